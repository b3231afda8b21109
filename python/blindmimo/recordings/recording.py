"""A recording: the snapshots of all antennas, whatever files they lie in."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from ..errors import whole_number
from ..limits import MAX_ANTENNAS, SAMPLE_BYTES
from .source import Source, gain_into_range
from .storage import WINDOW_BYTES, FileError
from .timeline import (
    RATE_TOLERANCE,
    Segment,
    common_segments,
    own_segments,
    rate_by_times,
    segment_at,
    start_offsets,
    time_after,
)


@dataclass(frozen=True)
class Chunk(Segment):
    """Part of a segment, with its samples: (count, M) complex64."""

    samples: np.ndarray


def _relies_on_times(source: Source) -> bool:
    """Whether only its time stamps could tell of a gap."""
    stamps = [mark for mark in source.marks if mark.time is not None]
    return any(mark.position is None and mark.time != stamps[0].time for mark in stamps)


class Recording:
    """Snapshots read on demand. Made by `open_recording`; keeps no file open, and can be pickled.

    Attributes: `name`, `antennas`, `snapshots`, `sample_rate` and `frequency` (Hz, or None),
    `settings` (from our SigMF extension), `segments` (the stretches between gaps), `warnings`,
    and `leftover_bytes` (of snapshots that are cut short).
    """

    def __init__(self, name: str, sources: list[Source], sample_rate: float | None = None) -> None:
        self.name, self._sources = name, sources
        channels = sum(source.samples.channels for source in sources)
        self.antennas = whole_number("The number of channels", channels, 1, MAX_ANTENNAS)
        self.warnings = [warning for source in sources for warning in source.warnings]
        self.leftover_bytes = sum(source.leftover_bytes for source in sources)
        self.sample_rate = sample_rate or self._stated_rate()
        self.frequency = next((s.frequency for s in sources if s.frequency is not None), None)
        self.settings: dict[str, Any] = {}
        for source in reversed(sources):
            self.settings.update(source.settings)
        self._check_sources()
        self._tracks = self._aligned_tracks()
        common = common_segments(self._tracks, self.sample_rate)
        self._origin = common[0].position
        self.segments = [replace(s, position=s.position - self._origin) for s in common]
        self.snapshots = common[-1].start + common[-1].count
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

    def _stated_rate(self) -> float | None:
        rates = [
            (source.sample_rate, source.name) for source in self._sources if source.sample_rate
        ]
        for rate, name in rates[1:]:
            if not math.isclose(rate, rates[0][0]):
                raise FileError(
                    f"{name} has a sample rate of {rate:.10g} Hz, but {rates[0][1]} has "
                    f"{rates[0][0]:.10g} Hz. Give files that were recorded together."
                )
        return rates[0][0] if rates else None

    def _check_sources(self) -> None:
        for source in self._sources:
            if source.samples.snapshots == 0:
                raise FileError(
                    f"{source.name} holds no whole snapshot, so it is shorter than a frame. "
                    "Record for longer."
                )
        cut = [source.name for source in self._sources if source.leftover_bytes]
        if cut:
            self.warnings.append(
                f"{cut[0]} ends inside a snapshot: {self.leftover_bytes} bytes are left over. "
                "It was cut short, or the datatype or the number of antennas is wrong."
            )
        stamped = [source.name for source in self._sources if _relies_on_times(source)]
        if stamped and not self.sample_rate:
            self.warnings.append(
                f"{stamped[0]} has time stamps that may mean lost samples, but no sample rate, so "
                "it is read as if none were lost. Give --sample-rate or --ignore-times."
            )
        if len({source.frequency for source in self._sources} - {None}) > 1:
            self.warnings.append("The files were recorded at different centre frequencies.")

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
                f"start times, and begin with {latest.name}."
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
        return [str(source.samples.blob.path) for source in self._sources]

    @property
    def is_unpacked(self) -> bool:
        """Whether it was compressed, so that its samples now lie in a temporary file."""
        return any(source.samples.blob.scratch for source in self._sources)

    def locate(self, start: int) -> tuple[int, Fraction | None]:
        """The position and the time of the snapshot that `read(start, 1)` gives."""
        segment = self.segments[self._segment_index(start)]
        skip = start - segment.start
        return segment.position + skip, time_after(segment.time, skip, self.sample_rate)

    def _segment_index(self, start: int) -> int:
        return max(bisect_right(self.segments, start, key=attrgetter("start")) - 1, 0)

    def read(self, start: int, count: int) -> np.ndarray:
        """Up to `count` snapshots from `start`, as (n, M) complex64. Lost ones take no index."""
        start, count = whole_number("start", start, 0), whole_number("count", count, 0)
        snapshots = np.empty((max(0, min(count, self.snapshots - start)), self.antennas), "c8")
        rest = snapshots
        while len(rest):
            segment = self.segments[self._segment_index(start)]
            skip = start - segment.start
            count = min(len(rest), segment.count - skip, self._chunk_size)
            self._fill(rest[:count], self._origin + segment.position + skip)
            start, rest = start + count, rest[count:]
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

    def chunks(self, size: int | None = None) -> Iterator[Chunk]:
        """All snapshots in order, at most `size` at a time, and never across a gap."""
        size = self._chunk_size if size is None else whole_number("size", size, 1)
        for segment in self.segments:
            for skip in range(0, segment.count, size):
                part = segment.cut(skip, size, self.sample_rate)
                yield Chunk(**vars(part), samples=self.read(part.start, part.count))

    @property
    def checksum_bytes(self) -> int:
        """How many bytes `verify` reads."""
        return sum(source.samples.blob.size for source in self._sources if source.sha512)

    def verify(self, progress: Callable[[int], object] = int) -> list[str]:
        """A message for each file whose stated checksum is wrong. `progress` is told of bytes."""
        return [
            f"{source.samples.blob.name} does not match its checksum (core:sha512): "
            "it was changed or damaged after it was recorded."
            for source in self._sources
            if source.sha512 and source.samples.blob.sha512(progress) != source.sha512.lower()
        ]
