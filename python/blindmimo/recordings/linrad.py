"""Linrad's raw files: one or two antennas, with samples of 16 bits or of 18 bits packed.

The header has no padding. Newer files open with a negative number, a receiver's own chunk if that
says so, the time, the centre frequency and the direction of the spectrum. All have the mode, the
channels, the rate, and a byte that tells which calibration tables lie before the samples.
"""

import struct
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..limits import checked_frequency
from .datatypes import Datatype, swap_parts
from .source import Mark, Source, Tuning
from .storage import Blob

MAX_CHUNK_BYTES = 2048  # a receiver's own; those that Linrad copies have under 200
RATES = range(1000, 10**9)  # Hz. With the other fields, they tell a header from samples.
DAY = 86_400  # a recording that was made from another has only the time of day

_PLAIN, _WITH_CHUNK = (-1, -2), (-3, -4)
_18_BITS, _IQ, _MODES = 1, 4, range(256)
_TUNING, _FORM, _TABLE = struct.Struct("<ddi"), struct.Struct("<4iB"), struct.Struct("<10i")
_SHORTS = Datatype.named("ci16_le")
_GROUP_BYTES = 9  # the upper 16 bits of four values, and a byte with the lower two of each


class _Header(NamedTuple):
    time: float
    megahertz: float
    direction: int  # -1 if the spectrum is mirrored
    mode: int
    antennas: int
    tracks: int
    sample_rate: int
    tables: int
    size: int


def _header(opening: bytes) -> _Header | None:
    """None unless every field has a value that Linrad writes."""
    try:
        (marker,), at, tuning = struct.unpack_from("<i", opening), 0, (0.0, 0.0, 1)
        if marker in _PLAIN + _WITH_CHUNK:
            at = 4
            if marker in _WITH_CHUNK:
                (size,) = struct.unpack_from("<I", opening, at)
                if size > MAX_CHUNK_BYTES:
                    return None
                at += 4 + size
            tuning, at = _TUNING.unpack_from(opening, at), at + _TUNING.size
        header = _Header._make((*tuning, *_FORM.unpack_from(opening, at), at + _FORM.size))
    except struct.error:
        return None
    channels = header.antennas in (1, 2) and header.tracks / header.antennas in (1, 2)
    form = header.mode in _MODES and header.sample_rate in RATES and header.tables < 4
    return header if channels and form and abs(header.direction) == 1 else None


def is_linrad(opening: bytes) -> bool:
    return _header(opening) is not None


def _after_tables(blob: Blob, header: _Header) -> int:
    """Where the samples start. Each table lies between two copies of ten numbers that size it."""
    at = header.size
    for table in (1, 2):  # the filter's response, and the balance of I and Q
        if header.tables & table:
            head = blob.read(at, _TABLE.size)
            sizes = _TABLE.unpack(head)
            if table == 1:
                floats = (sizes[7] or sizes[1]) * (2 * sizes[6] + 1)
            else:
                floats = 8 * sizes[0] * sizes[3]
            at += _TABLE.size + 4 * floats
            if floats < 0 or blob.read(at, _TABLE.size) != head:
                raise ValueError("a calibration table does not end where it should")
            at += _TABLE.size
    return at


class _Samples:
    def __init__(self, blob: Blob, header: _Header, start: int) -> None:
        self.blob, self.channels = blob, header.antennas
        self._header, self._start = header, start
        self._is_packed = bool(header.mode & _18_BITS)
        # The fewest bytes that hold whole snapshots, and how many they hold
        self._bytes, self._held = (4 * self.channels, 1)
        if self._is_packed:
            self._bytes, self._held = _GROUP_BYTES, 2 // self.channels
        groups, self.leftover_bytes = divmod(blob.size - start, self._bytes)
        self.snapshots = groups * self._held

    def read(self, start: int, out: np.ndarray) -> None:
        first, skip = divmod(start, self._held)
        groups = -(-(skip + len(out)) // self._held)
        stored = self.blob.map(self._start + first * self._bytes, groups * self._bytes)
        if self._is_packed:
            out[:] = _unpacked(stored).reshape(-1, self.channels)[skip : skip + len(out)]
        else:
            _SHORTS.decode(stored, out)
        if self._header.direction < 0:
            swap_parts(out)


def _unpacked(stored: np.ndarray) -> np.ndarray:
    """Linrad truncates to 18 bits, so each value stands for the middle of its step."""
    groups = stored.reshape(-1, _GROUP_BYTES)
    upper = np.ascontiguousarray(groups[:, :8]).view("<i2").astype(np.float32)
    lower = groups[:, 8:] >> np.arange(0, 8, 2, dtype=np.uint8) & 3
    return ((4 * upper + lower + 0.5) / 2**17).astype(np.float32).view(np.complex64)


def open_linrad(blob: Blob, opening: bytes) -> Source:
    """Of a file that `is_linrad`."""
    header = _header(opening)
    assert header is not None
    if not header.mode & _IQ or header.tracks != 2 * header.antennas:
        raise InputError(
            "Its samples are real-valued, but the receiver needs complex ones. Record I and Q."
        )
    samples = _Samples(blob, header, _after_tables(blob, header))
    frequency = checked_frequency("Its centre frequency", round(header.megahertz * 1e6, 3))
    time = Fraction(header.time) if DAY < header.time < 2**33 else None
    return Source(
        blob.name,
        samples,
        [Mark(0, None, time)],
        time_step=1.0,
        jitter=1.0,
        sample_rate=float(header.sample_rate),
        tunings=[Tuning(0, frequency or None)],
        leftover_bytes=samples.leftover_bytes,
    )
