"""What every file format is reduced to: channels of samples, and marks that place them in time."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from fractions import Fraction
from itertools import accumulate
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..errors import real_number
from .datatypes import Datatype
from .storage import Blob

# Samples of about this size or its inverse leave complex64 room for 100 dB of peaks and fades.
MAX_LEVEL = 1e32
PROBES = 8  # the files, and the snapshots in each, whose level stands for the recording's


def checked_rate(name: str, value: object) -> float:
    """A sample rate in hertz, within the range that SigMF allows."""
    return real_number(name, value, 1e-6, 1e12)


class Samples(Protocol):
    """Random access to `snapshots` rows of `channels` samples."""

    @property
    def blob(self) -> Blob: ...

    @property
    def channels(self) -> int: ...

    @property
    def snapshots(self) -> int: ...

    def read(self, start: int, out: np.ndarray) -> None:
        """Fills `out`, contiguous (n, channels) and complex, with the rows from `start`."""


class Mark(NamedTuple):
    """What a file says about the snapshot at `start`."""

    start: int
    position: int | None = None  # its index in the stream that was recorded
    time: Fraction | None = None  # seconds
    breaks: bool = False  # a gap of unknown length lies before it, whatever the rest says


class Tuning(NamedTuple):
    """The centre frequency from the snapshot at `start` on."""

    start: int
    frequency: float | None  # Hz; None if it is not stated


class Authority(Enum):
    """What states a file's datatype and its number of channels."""

    USER = auto()  # by flags, or by the name of a raw file
    HEADER = auto()  # --format can correct the sign and the byte order
    METADATA = auto()  # SigMF's, which can be edited
    FORMAT = auto()  # it leaves no room for a mistake


@dataclass
class Source:
    """One file's share of a recording, or that of files that follow each other in time."""

    name: str
    samples: Samples
    marks: list[Mark] = field(default_factory=list)  # ascending
    time_step: float = 0.0  # the resolution of the marks' times, in seconds
    jitter: float = 0.0  # how far the stamps of files that start together may differ, in seconds
    named_start: float | None = None  # the time in its name, in seconds and in any time zone
    sample_rate: float | None = None
    tunings: list[Tuning] = field(default_factory=list)  # ascending
    settings: dict[str, Any] = field(default_factory=dict)
    sha512: str | None = None  # of samples.blob
    authority: Authority = Authority.HEADER
    leftover_bytes: int = 0
    warnings: list[str] = field(default_factory=list)
    files: list[Blob] = field(default_factory=list)  # where they are not just samples.blob
    parts: list["Source"] = field(default_factory=list)  # what it was joined from


def unjoined(sources: Sequence[Source]) -> list[Source]:
    """With those that were joined replaced by their parts."""
    return [part for source in sources for part in source.parts or [source]]


def gain_into_range(sources: Sequence[Source]) -> float:
    """The `gain_for` a few snapshots from all over the files."""
    rows = []
    for source in sources[:: -(-len(sources) // PROBES)]:
        for probe in range(PROBES):
            row = np.empty((1, source.samples.channels), np.complex128)
            source.samples.read(source.samples.snapshots * probe // PROBES, row)
            rows.append(row.ravel())
    return gain_for(np.concatenate(rows))


def gain_for(samples: np.ndarray) -> float:
    """1, or the power of two that brings doubles beyond the range of complex64 to about 1."""
    sizes = np.sort(abs(samples.view(float)), axis=None)
    sizes = sizes[np.isfinite(sizes) & (sizes >= np.finfo(float).tiny)]
    level = sizes[len(sizes) // 2] if len(sizes) else 1.0
    return 1.0 if 1 / MAX_LEVEL < level < MAX_LEVEL else 2.0 ** -math.frexp(level)[1]


class Interleaved:
    """Channels stored sample by sample, in stretches (offset, bytes) with anything between them."""

    def __init__(
        self, blob: Blob, datatype: Datatype, channels: int, stretches: Sequence[tuple[int, int]]
    ) -> None:
        self.blob, self.datatype, self.channels = blob, datatype, channels
        self._width = channels * datatype.sample_bytes
        self._offsets, sizes = np.array(stretches, np.int64).reshape(-1, 2).T
        self._starts = np.concatenate([[0], np.cumsum(sizes // self._width)])
        self.snapshots = int(self._starts[-1])
        self.leftover_bytes = int(np.sum(sizes % self._width))

    def as_one_channel(self) -> "Interleaved":
        """All samples in the order in which they are stored."""
        stretches = np.column_stack([self._offsets, np.diff(self._starts) * self._width])
        return Interleaved(self.blob, self.datatype, 1, stretches.tolist())

    def stored(self, start: int, count: int) -> Iterator[np.ndarray]:
        """The bytes of `count` snapshots from `start`, a stretch at a time."""
        while count > 0:
            n = int(np.searchsorted(self._starts, start, "right")) - 1
            taken = min(count, int(self._starts[n + 1]) - start)
            offset = int(self._offsets[n] + (start - self._starts[n]) * self._width)
            yield self.blob.map(offset, taken * self._width)
            start, count = start + taken, count - taken

    def read(self, start: int, out: np.ndarray) -> None:
        for stored in self.stored(start, len(out)):
            count = len(stored) // self._width
            self.datatype.decode(stored, out[:count])
            out = out[count:]


class Concatenated:
    """Samples of the same channels, one stretch after another. `blob` is that of the first."""

    def __init__(self, stretches: Sequence[Samples]) -> None:
        self._stretches, self.blob = stretches, stretches[0].blob
        self.channels = stretches[0].channels
        *self.starts, self.snapshots = accumulate((s.snapshots for s in stretches), initial=0)

    def read(self, start: int, out: np.ndarray) -> None:
        while len(out):
            n = bisect_right(self.starts, start) - 1
            skip = start - self.starts[n]
            count = min(len(out), self._stretches[n].snapshots - skip)
            self._stretches[n].read(skip, out[:count])
            start, out = start + count, out[count:]
