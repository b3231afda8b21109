"""A recording: the snapshots of all antennas, whatever files they lie in."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import whole_number
from ..limits import MAX_ANTENNAS, SAMPLE_BYTES
from .agreement import common_rate, cut_snapshot, no_snapshot
from .datatypes import swap_parts
from .misreading import Misreading, misreadings_of
from .source import Source, Tuning, gain_into_range, unjoined
from .storage import WINDOW_BYTES
from .timeline import (
    RATE_TOLERANCE,
    Segment,
    common_segments,
    located,
    own_segments,
    rate_by_times,
    segment_at,
    segment_holding,
    start_offsets,
)
from .tunings import common_tunings, tuning_at


@dataclass(frozen=True)
class Chunk(Segment):
    """Part of a segment at one centre frequency, with its samples: (count, M) complex64."""

    frequency: float | None
    samples: np.ndarray


def _relies_on_times(source: Source) -> bool:
    """Whether only its time stamps could tell of a gap."""
    stamps = [mark for mark in source.marks if mark.time is not None]
    return any(mark.position is None and mark.time != stamps[0].time for mark in stamps)


class Recording:
    """Snapshots read on demand. Made by `open_recording`; keeps no file open, and can be pickled.

    Attributes: `name`, `antennas`, `snapshots`, `sample_rate` (Hz, or None), `tunings` (the centre
    frequency at the start and at each change), `settings` (from our SigMF extension), `segments`
    (the stretches between gaps), `warnings`, and `leftover_bytes` (of snapshots cut short).
    """

    def __init__(
        self,
        name: str,
        sources: list[Source],
        sample_rate: float | None = None,
        swap_iq: bool = False,
    ) -> None:
        self.name, self.swap_iq, self._sources = name, swap_iq, sources
        channels = sum(source.samples.channels for source in sources)
        self.antennas = whole_number("The number of channels", channels, 1, MAX_ANTENNAS)
        self.warnings = [warning for source in sources for warning in source.warnings]
        self.leftover_bytes = sum(source.leftover_bytes for source in sources)
        self.sample_rate = sample_rate or common_rate((s.name, s.sample_rate) for s in sources)
        self.settings: dict[str, Any] = {}
        for source in reversed(sources):
            self.settings.update(source.settings)
        self._check_sources()
        self._tracks = self._aligned_tracks()
        common = common_segments(self._tracks, self.sample_rate)
        self._origin = common[0].position
        self.segments = [replace(s, position=s.position - self._origin) for s in common]
        self.snapshots = common[-1].start + common[-1].count
        self.tunings: list[Tuning] = common_tunings(sources, self._tracks, common, self.warnings)
        if len(common) > 1:
            self._check_rate()

    def _check_rate(self) -> None:
        """A wrong sample rate makes every time stamp look like a gap."""
        stamped = rate_by_times(self._sources[0].marks)
        if (
            stamped
            and self.sample_rate
            and not math.isclose(stamped, self.sample_rate, rel_tol=RATE_TOLERANCE)
        ):
            self.warnings.append(
                f"The time stamps of {self.name} fit a sample rate of {stamped:.10g} Hz, not "
                f"{self.sample_rate:.10g} Hz, so they look like gaps. Unless it was recorded in "
                f"bursts, give --sample-rate {stamped:.10g} or --ignore-times."
            )

    def _check_sources(self) -> None:
        for source in self._sources:
            if source.samples.snapshots == 0:
                raise no_snapshot(source.name)
        if cut := [part.name for part in unjoined(self._sources) if part.leftover_bytes]:
            self.warnings.append(cut_snapshot(cut[0], self.leftover_bytes))
        stamped = [source.name for source in self._sources if _relies_on_times(source)]
        if stamped and not self.sample_rate:
            self.warnings.append(
                f"{stamped[0]} has time stamps that may mean lost samples, but no sample rate, so "
                "it is read as if none were lost. Give --sample-rate or --ignore-times."
            )

    def _aligned_tracks(self) -> list[list[Segment]]:
        """Each file's segments, with positions on one scale."""
        offsets = start_offsets(self._sources, self.sample_rate, self.warnings)
        tracks = [
            [replace(s, position=s.position + offset) for s in own_segments(one, self.sample_rate)]
            for one, offset in zip(self._sources, offsets, strict=True)
        ]
        if max(offsets):
            latest = self._sources[offsets.index(max(offsets))]
            self.warnings.append(
                f"The files start up to {max(offsets)} samples apart. They are aligned by their "
                f"start times or first indices, and begin with {latest.name}."
            )
        ends = [track[-1].end for track in tracks]
        if min(ends) < max(ends):
            self.warnings.append(
                f"The files are of unequal length. They run to the end of the shortest, "
                f"{self._sources[ends.index(min(ends))].name}, and up to "
                f"{max(ends) - min(ends)} samples of the others are not used."
            )
        return tracks

    @property
    def files(self) -> list[str]:
        """The files that hold the samples."""
        parts = unjoined(self._sources)
        return [str(blob.path) for part in parts for blob in part.files or [part.samples.blob]]

    @property
    def is_unpacked(self) -> bool:
        """Whether it was compressed or text, so that its samples now lie in a temporary file."""
        return any(part.samples.blob.scratch for part in unjoined(self._sources))

    @cached_property
    def misreadings(self) -> list[Misreading]:
        """Signs that the datatype or the layout is wrong. Each `snapshot` counts in its file."""
        return misreadings_of(unjoined(self._sources))

    @property
    def findings(self) -> list[Misreading]:
        """All faults that the reader has found."""
        return self.misreadings

    def longest_stretch(self, enough: int) -> int:
        """The most snapshots with no gap between them, counted up to `enough`."""
        return min(enough, max(segment.count for segment in self.segments))

    def locate(self, start: int) -> tuple[int, Fraction | None]:
        """The position and the time of the snapshot that `read(start, 1)` gives."""
        return located(self.segments, start, self.sample_rate)

    def read(self, start: int, count: int) -> np.ndarray:
        """Up to `count` snapshots from `start`, as (n, M) complex64. Lost ones take no index."""
        start, count = whole_number("start", start, 0), whole_number("count", count, 0)
        snapshots = np.empty((max(0, min(count, self.snapshots - start)), self.antennas), "c8")
        rest = snapshots
        while len(rest):
            segment = segment_holding(self.segments, start)
            skip = start - segment.start
            count = min(len(rest), segment.count - skip, self._chunk_size)
            self._fill(rest[:count], self._origin + segment.position + skip)
            start, rest = start + count, rest[count:]
        if self.swap_iq:
            swap_parts(snapshots)
        return snapshots

    def _fill(self, out: np.ndarray, position: int) -> None:
        """Reads the snapshots from `position`, which hold no gap."""
        several = len(self._sources) > 1
        rows = np.empty(out.shape[::-1], np.complex64) if several else out.T
        first = 0
        for source, track in zip(self._sources, self._tracks, strict=True):
            own, channels = segment_at(track, position), source.samples.channels
            share = rows[first : first + channels].T
            start = own.start + position - own.position
            if self._gain != 1:
                part = np.empty(share.shape, np.complex128)
                source.samples.read(start, part)
                with np.errstate(all="ignore"):
                    share[:] = part * self._gain
            elif share.flags.c_contiguous:
                source.samples.read(start, share)
            else:
                part = np.empty(share.shape, np.complex64)
                source.samples.read(start, part)
                share[:] = part
            first += channels
        if several:
            out[:] = rows.T

    @cached_property
    def _gain(self) -> float:
        return gain_into_range(self._sources)

    @property
    def _chunk_size(self) -> int:
        return max(1, WINDOW_BYTES // (SAMPLE_BYTES * self.antennas))

    def chunk(self, start: int, most: int) -> Chunk | None:
        """Up to `most` snapshots from `start`, to the next gap or retune. None at the end."""
        if start >= self.snapshots:
            return None
        segment, tuning = segment_holding(self.segments, start), tuning_at(self.tunings, start)
        if tuning + 1 < len(self.tunings):
            most = min(most, self.tunings[tuning + 1].start - start)
        part = segment.cut(start - segment.start, most, self.sample_rate)
        frequency = self.tunings[tuning].frequency
        return Chunk(**vars(part), frequency=frequency, samples=self.read(start, part.count))

    def chunks(self, size: int | None = None) -> Iterator[Chunk]:
        """All snapshots in order, at most `size` at a time."""
        size = self._chunk_size if size is None else whole_number("size", size, 1)
        done = 0
        while chunk := self.chunk(done, size):
            done += chunk.count
            yield chunk

    @property
    def checksum_bytes(self) -> int:
        """How many bytes `verify` reads."""
        return sum(part.samples.blob.size for part in unjoined(self._sources) if part.sha512)

    def verify(self, progress: Callable[[int], object] = int) -> list[str]:
        """A message for each file whose stated checksum is wrong. `progress` is told of bytes."""
        return [
            f"{source.samples.blob.name} does not match its checksum (core:sha512): "
            "it was changed or damaged after it was recorded."
            for source in unjoined(self._sources)
            if source.sha512 and source.samples.blob.sha512(progress) != source.sha512.lower()
        ]
