"""Remembers an input's tags until the frames that they belong to come out."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..errors import real_number
from ..limits import MAX_SAMPLE_RATE
from ..link import Link
from .shell import native

TIME_KEY = pmt.intern("rx_time")
FREQUENCY_KEY = pmt.intern("rx_freq")

_NO_RATE = (
    "A new rx_time tag may mean lost samples, but the sample rate is unknown, so the stream goes "
    "on as if none were lost. Set sample_rate."
)


def checked_rate(sample_rate: float | None) -> float:
    """A block's `sample_rate` setting, where 0 or None stands for unknown."""
    return real_number("sample_rate", sample_rate or 0, 0, MAX_SAMPLE_RATE)


class _Anchor(NamedTuple):
    snapshot: int
    seconds: float
    rate: float

    def time_of(self, snapshot: float) -> float:
        return self.seconds + (snapshot - self.snapshot) / (self.rate or 1)


class Timeline:
    """The gaps, times and tags of a stream, by the count of snapshots that have arrived."""

    def __init__(self, sample_rate: float, warn: Callable[[str], object]) -> None:
        self._warn = warn
        self._timed = self._warned = False
        self._clock = native.StreamClock(sample_rate)
        self._anchors = [_Anchor(0, 0.0, sample_rate)]
        self._tags: deque[tuple[int, Any]] = deque()

    @property
    def rate(self) -> float:
        """Snapshots a second, or 0 if unknown."""
        return self._clock.rate

    def add(self, tags: Sequence[Any]) -> list[tuple[int, int | None]]:
        """Takes the tags of the snapshots that come next.

        Returns the gaps: the snapshot after each, and how many were lost (None if unknown).
        """
        gaps = []
        offset_of = attrgetter("offset")
        for snapshot, group in groupby(sorted(tags, key=offset_of), offset_of):
            together = list(group)
            self._tags.extend((snapshot, tag) for tag in together)
            lost = self._clock.observe(together)
            self._check_times(together, lost)
            if lost:
                gaps.append((snapshot, None if lost == native.UNKNOWN_LOSS else lost))
            seconds = self._clock.seconds_at(snapshot)
            if seconds is None:
                seconds = self._anchors[-1].time_of(snapshot + max(lost, 0))
            self._anchors.append(_Anchor(snapshot, seconds, self.rate))
        return gaps

    def time_of(self, snapshot: float) -> float:
        """Seconds by `rx_time`, or else from the stream's start. An unknown rate counts as 1."""
        return self._anchors[self._anchor_of(snapshot)].time_of(snapshot)

    def place(self, starts: np.ndarray, link: Link) -> Iterator[tuple[int, int, Any]]:
        """(frame, symbol, tag) for the tags in the frames that begin at the snapshots `starts`.

        In OFDM the symbol is the first of those that are sent together. A tuning holds until the
        next, so one that is in no frame goes to the frame after it.
        """
        if not self._tags:
            return
        # A pulse lies on both sides of its peak, and echoes make a prefix seem to begin later.
        span, steps, step, early = link.frame_snapshots, link.frame_len, link.sps, link.sps // 2
        if link.is_ofdm:
            steps, step = link.symbols, link.ofdm.step * link.oversampling
            early = link.prefix * link.oversampling // 2
        edges = np.rint(starts).astype(np.int64) - int(early)
        tunings = {}
        while self._tags and self._tags[0][0] < edges[-1] + span:
            snapshot, tag = self._tags.popleft()
            frame = max(int(np.searchsorted(edges, snapshot, "right")) - 1, 0)
            inside = int(snapshot - edges[frame])
            slack = step // 2  # a drifting clock leaves the odd snapshot between two frames
            symbol = min(max(int(inside // step), 0), steps - 1) * (link.frame_len // steps)
            after = inside >= span + slack
            if pmt.eq(tag.key, FREQUENCY_KEY):
                tunings[(frame + 1, 0) if after else (frame, symbol)] = tag
            elif inside >= -slack and not after:
                yield frame, symbol, tag
        for (frame, symbol), tag in tunings.items():
            yield frame, symbol, tag

    def take(self, stop: float) -> Iterator[tuple[int, Any]]:
        """(snapshot, tag) for the tags before snapshot `stop`, once each."""
        while self._tags and self._tags[0][0] < stop:
            yield self._tags.popleft()

    def forget(self, snapshot: int) -> None:
        """Drops what no frame from `snapshot` on can need."""
        del self._anchors[: self._anchor_of(snapshot)]
        tuning = []
        while self._tags and self._tags[0][0] < snapshot:
            if pmt.eq((oldest := self._tags.popleft())[1].key, FREQUENCY_KEY):
                tuning = [oldest]
        self._tags.extendleft(tuning)

    def _check_times(self, together: list[Any], lost: int) -> None:
        """Warns, once, of a time tag that cannot be followed."""
        if any(pmt.eq(tag.key, TIME_KEY) for tag in together):
            if self._timed and not (self.rate or lost or self._warned):
                self._warned = True
                self._warn(_NO_RATE)
            self._timed = True

    def _anchor_of(self, snapshot: float) -> int:
        return max(bisect_right(self._anchors, snapshot, key=attrgetter("snapshot")) - 1, 0)
