"""The frames of Heimdall, the KrakenSDR's firmware, wherever their bytes come from.

A frame is a header of 1024 bytes, and then all its samples of each antenna in turn. The header is
a C struct, little-endian and with the padding of a 64-bit system.
"""

import struct
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..errors import InputError, whole_number
from ..limits import checked_frequency
from .datatypes import Datatype
from .source import checked_rate

HEADER_BYTES = 1024
SYNC_WORD = struct.pack("<I", 0x2BF7B95A)
MAX_FRAME_ANTENNAS = 32  # the header has room for so many gains
MAX_FRAME_SNAPSHOTS = 2**24  # 7 s of an RTL-SDR; the usual frame has 2**20
# A frame that was dropped before it was counted makes the next one a whole frame late.
LATE_FRAMES = 1.5
STAMP_STEP = Fraction(1, 1000)  # seconds

DATA, DUMMY = 0, 1  # the others are ramp, calibration and trigger frames
_DATATYPES = {8: Datatype.named("cu8"), 32: Datatype.named("cf32_le")}
# kind, antennas, frequency, rate, snapshots, stamp, block, count, bits, overdriven, in step, noise
_FIELDS = struct.Struct("<4xI20xI8xQ8xQI4xQII12xII128xI8xI")

Payload = Callable[[int, int], np.ndarray]  # so many of the bytes after a header, from an offset


class FrameHeader(NamedTuple):
    kind: int
    antennas: int
    frequency: int  # Hz
    sample_rate: int  # Hz, after decimation
    snapshots: int
    stamp: int  # the host's clock at the frame's end, in milliseconds since 1970
    block: int  # counts the blocks that the radios have delivered
    count_of_frames: int  # of all kinds; 0 before the decimator
    bits: int  # of I, and of Q
    overdriven: int  # a bit for each antenna
    in_step: int  # whether the antennas' delays have been measured and removed
    noise_source: int  # whether it is switched in, in place of the antennas

    @classmethod
    def parse(cls, stored: bytes) -> "FrameHeader":
        """From the first HEADER_BYTES of a frame."""
        if len(stored) < HEADER_BYTES or not stored.startswith(SYNC_WORD):
            raise InputError("A frame does not open with Heimdall's header.")
        header = cls(*_FIELDS.unpack_from(stored))
        if header.snapshots:
            whole_number("A frame's number of antennas", header.antennas, 1, MAX_FRAME_ANTENNAS)
            whole_number("A frame's length", header.snapshots, 1, MAX_FRAME_SNAPSHOTS)
            if header.bits not in _DATATYPES:
                raise InputError(f"A frame has samples of {header.bits} bits, not of 8 or 32.")
        if header.is_from_antennas:
            checked_rate("A frame's sample rate", header.sample_rate)
            checked_frequency("A frame's frequency", header.frequency)
        return header

    @property
    def datatype(self) -> Datatype:
        return _DATATYPES[self.bits]

    @property
    def payload_bytes(self) -> int:
        return self.snapshots and self.snapshots * self.antennas * self.datatype.sample_bytes

    @property
    def is_from_antennas(self) -> bool:
        return self.kind == DATA and not self.noise_source and self.snapshots > 0

    @property
    def duration(self) -> float:
        return self.snapshots / self.sample_rate

    @property
    def time(self) -> Fraction | None:
        """Of its first snapshot, in seconds."""
        duration = Fraction(self.snapshots, self.sample_rate)
        return self.stamp * STAMP_STEP - duration if self.stamp else None

    def decode(self, payload: Payload, start: int, out: np.ndarray) -> None:
        """Fills `out`, (n, antennas) and complex, with the frame's snapshots from `start`."""
        width, rows = self.datatype.sample_bytes, np.empty(out.shape[::-1], out.dtype)
        for antenna, row in enumerate(rows):
            first = antenna * self.snapshots + start
            self.datatype.decode(payload(first * width, len(out) * width), row)
        out[:] = rows.T

    def lost_since(self, before: "FrameHeader", times: bool = True) -> int | None:
        """The snapshots that are missing between two frames from the antennas; None if unknown.

        Calibration frames have another length, so the count of frames tells how many only where
        the time stamps bear it out.
        """
        blocks = (self.block - before.block) % 2**32
        frames = (self.count_of_frames - before.count_of_frames) % 2**32
        if not (self.count_of_frames or before.count_of_frames):
            frames = blocks or 1
        if not (times and self.stamp and before.stamp):
            return 0 if frames == 1 else None
        duration, elapsed = self.duration, float((self.stamp - before.stamp) * STAMP_STEP)
        if frames == 1:
            return None if blocks > 1 and elapsed > LATE_FRAMES * duration + STAMP_STEP else 0
        if frames and abs(elapsed - frames * duration) < duration / 2:
            return (frames - 1) * self.snapshots
        return None
