"""SDRangel's .sdriq files: a header of 32 bytes, and one antenna's samples of 16 or 24 bits."""

import struct
import zlib
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..limits import checked_frequency
from .datatypes import Datatype
from .source import Authority, Interleaved, Mark, Source, Tuning
from .storage import Blob

SUFFIX = ".sdriq"
HEADER_BYTES = 32
# Older versions stamp in seconds, and newer ones in milliseconds. In those, this lies in 1973.
MAX_SECONDS = 10**11
# Each stream's recorder reads the host's clock when its first samples reach it.
HOST_JITTER = 0.05  # seconds

_DATATYPES = {16: Datatype(np.dtype("<i2")), 24: Datatype(np.dtype("<i4"), spare_bits=8)}


class Header(NamedTuple):
    datatype: Datatype
    sample_rate: float | None
    frequency: float | None
    stamp: int


def is_sdriq(opening: bytes) -> bool:
    """Whether the header's CRC holds. That of -1 in every value holds by chance."""
    fields, crc = opening[: HEADER_BYTES - 4], opening[HEADER_BYTES - 4 : HEADER_BYTES]
    return crc == struct.pack("<I", zlib.crc32(fields)) and fields[21:24] == bytes(3)


def read_header(opening: bytes) -> Header:
    if not is_sdriq(opening):
        raise InputError(
            "The CRC of its header is wrong: it is damaged, or from an SDRangel that wrote none. "
            "SDRangel's rescuesdriq writes a new header."
        )
    rate, frequency, stamp, bits = struct.unpack_from("<IQQI", opening)
    if bits not in _DATATYPES:
        raise InputError(f"Its header gives samples of {bits} bits, but SDRangel's have 16 or 24.")
    centre = checked_frequency("Its centre frequency", frequency)
    return Header(_DATATYPES[bits], float(rate) or None, centre or None, stamp)


def open_sdriq(blob: Blob) -> Source:
    header = read_header(blob.read(0, HEADER_BYTES))
    samples = Interleaved(blob, header.datatype, 1, [(HEADER_BYTES, blob.size - HEADER_BYTES)])
    step = Fraction(1, 1 if header.stamp < MAX_SECONDS else 1000)
    return Source(
        blob.name,
        samples,
        [Mark(0, None, header.stamp * step or None)],
        float(step),
        jitter=float(step) + HOST_JITTER,
        sample_rate=header.sample_rate,
        tunings=[Tuning(0, header.frequency)],
        authority=Authority.FORMAT,
        leftover_bytes=samples.leftover_bytes,
    )
