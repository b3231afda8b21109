"""Files from GNU Radio's File Meta Sink, with their headers inline or detached.

Each segment has a header, a serialised PMT dictionary of fixed size, followed by extra fields that
are skipped. It is parsed here, not by `pmt`, which needs GNU Radio and trusts the sizes it reads.
"""

import io
import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from ..errors import InputError, real_number, whole_number
from ..limits import MAX_ANTENNAS
from .datatypes import Datatype
from .source import Interleaved, Mark, Source, checked_rate
from .storage import Blob, reading

DETACHED = ".hdr"
HEADER_BYTES = 149
MAX_TIME = 2.0**64  # seconds

# The sink starts at time 0 unless it is told better. A first tag further than this from 0 (a
# year, in seconds) sets the clock, and is no gap.
CLOCK_SET = 365 * 86400

# PMT's tags, from pmt_serial_tags.h. A dictionary is a chain of pairs, or of _DICT since 3.9.
_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _DICT, _TUPLE = 0x00, 0x01, 0x02, 0x06, 0x07, 0x09, 0x0C
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}

# gr_file_types. A long is 4 or 8 bytes, by the system, and SigMF has no 64-bit integers.
_DATATYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 5: "cf32_le", 6: "cf64_le"}


class _Header(NamedTuple):
    length: int  # with the extra fields
    data_bytes: int
    item_bytes: int
    datatype: Datatype
    rate: float
    time: Fraction


def _unpack(stream: io.BytesIO, layout: str) -> Any:
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))[0]


def _value(stream: io.BytesIO) -> Any:
    """One PMT of the kinds that a header holds. The header's size bounds the work."""
    tag = _unpack(stream, "B")
    if tag in (_TRUE, _FALSE, _NULL):
        return None if tag == _NULL else tag == _TRUE
    if tag in _NUMBERS:
        return _unpack(stream, _NUMBERS[tag])
    if tag == _SYMBOL:
        return stream.read(_unpack(stream, ">H")).decode("latin-1")
    if tag in (_PAIR, _DICT):
        return _value(stream), _value(stream)
    if tag == _TUPLE:
        return [_value(stream) for _ in range(_unpack(stream, ">I"))]
    raise ValueError(f"unknown tag {tag} in a header")


def _parse(stored: bytes) -> _Header:
    try:
        fields, chain = {}, _value(io.BytesIO(stored))
        while chain is not None:
            (key, value), chain = chain
            fields[key] = value
        seconds, fraction = fields["rx_time"]
        version, length, size, item = (fields[k] for k in ("version", "strt", "bytes", "size"))
        kind, is_complex, rate = _DATATYPES.get(fields["type"]), fields["cplx"], fields["rx_rate"]
    except (KeyError, TypeError) as error:
        raise ValueError(f"a header lacks a field: {error}") from None
    whole_number("The header's version", version, 0, 0)
    if not is_complex:
        raise InputError(
            "Its samples are real-valued, but the receiver needs complex ones. "
            "Record I and Q, with the File Meta Sink's type set to complex."
        )
    if kind is None:
        raise InputError("Its sample type is not supported. Record complex floats or shorts.")
    time = whole_number("rx_time", seconds, 0) + Fraction(
        real_number("rx_time", fraction, -MAX_TIME, MAX_TIME)
    )
    return _Header(
        whole_number("The header's length", length, HEADER_BYTES),
        whole_number("The segment's length", size, 0),
        whole_number("The item size", item, 1),
        Datatype.named(kind),
        checked_rate("rx_rate", rate),
        time,
    )


def starts_with_header(blob: Blob, offset: int = 0) -> bool:
    stored = blob.read(offset, HEADER_BYTES)
    opening = stored[:3] in (bytes([_DICT, _PAIR, _SYMBOL]), bytes([_PAIR, _PAIR, _SYMBOL]))
    return opening and any(key in stored for key in (b"strt", b"rx_rate", b"version"))


def _segments(data: Blob, headers: Blob) -> Iterator[tuple[_Header, int, int]]:
    """Each header, with the offset and the size of the samples that are really there."""
    inline, at, offset = headers is data, 0, 0
    while at + HEADER_BYTES <= headers.size:
        header = _parse(headers.read(at, HEADER_BYTES))
        at += header.length
        offset, size = at if inline else offset, header.data_bytes
        is_last = not starts_with_header(headers, at) if size == 0 else False
        if is_last:  # the sink fills in the size at the end, so not if it was killed
            size = data.size
        size = min(size, data.size - offset)
        if size > 0:
            yield header, offset, size
        if is_last or size < header.data_bytes:
            return
        offset += size
        at = offset if inline else at


def open_meta_sink(data: Blob, headers: Blob | None = None) -> Source:
    """A file of samples, and the file of its headers if they are detached."""
    with reading((headers or data).name):
        first, stretches, marks, stored = None, list[tuple[int, int]](), list[Mark](), 0
        for header, offset, size in _segments(data, headers or data):
            first = first or header
            if header[2:5] != first[2:5]:
                raise InputError(
                    f"Its sample rate or type changes after {stored} samples. "
                    "Record each setting to a file of its own."
                )
            marks.append(Mark(stored, None, header.time))
            stretches.append((offset, size))
            stored += size // header.item_bytes
        if first is None:
            raise InputError("It holds no samples, so it is shorter than a frame. Record again.")
        channels, odd = divmod(first.item_bytes, first.datatype.sample_bytes)
        if odd:
            raise InputError(
                f"Its items of {first.item_bytes} bytes are not whole {first.datatype.name} "
                "samples. Check the File Meta Sink's type and vector length."
            )
        whole_number("The vector length", channels, 1, MAX_ANTENNAS)
    samples = Interleaved(data, first.datatype, channels, stretches)
    source = Source(data.name, samples, _from_clock_set(marks, first.rate), sample_rate=first.rate)
    source.leftover_bytes = samples.leftover_bytes
    if headers and (unknown := data.size - sum(stretches[-1])):
        source.warnings.append(
            f"{headers.name} ends early: the last {unknown} bytes of {data.name} are not used."
        )
    return source


def _from_clock_set(marks: list[Mark], rate: float) -> list[Mark]:
    """The marks, with the sink's made-up times before a late first tag put right."""
    if marks[0].time == 0:
        for n, mark in enumerate(marks):
            if mark.time and (origin := mark.time - mark.start / Fraction(rate)) > CLOCK_SET:
                return [Mark(0, None, origin), *marks[n:]]
    return marks
