"""Decides when a search may rest: in silence, and on a signal that holds no frame of the link."""

import sys
from dataclasses import replace

from ..acquisition.located import Located
from ..antennas.history import History
from ..decoding.crc import PacketReader
from ..detection.result import Detection
from ..diagnosis.finding import Finding
from ..link import Link
from ..senders.follower import BLOCK
from .background import LEARNT_STEPS, Background
from .states import Waiting

# Senders are sought for so many symbols of silence, and for so many after a rest. It lasts that
# many times as long as the silence has, up to a limit, unless the background changes.
FIRST_SYMBOLS, LATER_SYMBOLS = 8 * BLOCK, 2 * BLOCK
RESTING, LONGEST_SYMBOLS = 4, 2**21
DOUBT_FRAMES = 16  # with no proof of a user, after which a signal is watched
FIRST_FRAMES, LATER_FRAMES = 64, 24  # that it is then searched for, at first and after each rest
STRANGER_RESTING = 8  # as RESTING
LEAST_FRAME = 240  # symbols: shorter frames count as so long
PROVEN_FRAMES = 64  # chance holds no lock for so long


class Silence:
    """No sender with its own clock has been found from snapshot `since` on."""

    def __init__(self, since: int, sps: int) -> None:
        self.since, self._sps = since, sps
        self._search_until = since + FIRST_SYMBOLS * sps  # the search goes on up to here

    def resume(self, snapshot: int) -> None:
        """The search goes on from there."""
        self._search_until = snapshot + LATER_SYMBOLS * self._sps

    def background(self, history: History, first: int, end: int) -> Background | None:
        """For a rest from `first` on, if it is time. The search has read up to `end`."""
        if first < self._search_until:
            return None
        rest = min(RESTING * (first - self.since), LONGEST_SYMBOLS * self._sps)
        return Background.of(history, first, end, BLOCK * self._sps, self._sps, rest)


class Strangers:
    """Watches a signal in which no user is found, for whether it stays the same.

    A packet proves a user, and so does a lock that lasts. Without packets, any frame does.
    """

    def __init__(self, link: Link, history: History, reader: PacketReader | None) -> None:
        self._link, self._history, self._reader = link, history, reader
        self._step, self._frame = BLOCK * link.sps, max(link.frame_len, LEAST_FRAME) * link.sps
        self._is_told = False
        self.forget(0)

    def forget(self, snapshot: float) -> None:
        """Doubt begins anew from there."""
        self._doubt_from = snapshot + DOUBT_FRAMES * self._frame
        self._checked: int | None = None  # the signal has been like the background up to here
        self._background: Background | None = None
        self._since = self._search_until = 0

    def note(self, batch: Located, locked_at: float) -> None:
        end, reader = float(batch.starts[-1]), self._reader
        lasts = batch.tracked or end - locked_at > PROVEN_FRAMES * self._link.frame_snapshots
        if lasts or not reader or end > self._doubt_from and self._has_a_packet(batch, reader):
            self.forget(end)

    def _has_a_packet(self, batch: Located, reader: PacketReader) -> bool:
        return bool(reader.read(Detection.of(batch.streams, self._link.layout)))

    def first_needed(self, needed: float, depth: int) -> float:
        """The first snapshot to keep, if others need them from `needed` on."""
        if self._checked is None or self._checked < needed - depth:
            return needed
        return min(needed, self._checked)

    def rest(self, floor: int, now: int) -> Waiting | None:
        """If one is due. The search has read up to `now`, and put out all before `floor`."""
        history, step, first = self._history, self._step, self._checked
        if now < self._doubt_from:
            return None
        if first is None or first < history.first:
            self._checked, self._background = now, None
        elif not self._background:
            if now - first >= LEARNT_STEPS * step:
                given = first, now, step, self._link.sps, sys.maxsize
                self._checked, self._background = now, Background.of(history, *given)
                self._since, self._search_until = first, now + FIRST_FRAMES * self._frame
        elif self._background.lasts(history, first, now) + step <= now - first:
            self._checked, self._background = now, None
        else:
            self._checked = end = first + max(now - first, 0) // step * step
            if end >= self._search_until:
                rest = min(STRANGER_RESTING * (end - self._since), LONGEST_SYMBOLS * self._link.sps)
                self._checked = None
                return Waiting(floor, end, replace(self._background, due=end + rest))
        return None

    def resume(self, snapshot: int) -> None:
        """The search goes on from there."""
        if self._background:
            self._checked, self._search_until = snapshot, snapshot + LATER_FRAMES * self._frame

    def finding(self) -> tuple[int, Finding] | None:
        """Of the first rest."""
        told, self._is_told = self._is_told, True
        message = (
            "A steady signal holds no frame of this link, so it is searched only now and then, and "
            "when it changes. Check the link's settings. --no-track searches all of it."
        )
        return None if told else (self._since, Finding("no-frames", message))
