"""Files from GNU Radio's File Meta Sink, with their headers inline or detached.

Each segment has a header, a serialised PMT dictionary of fixed size. A second one follows, with
the latest value of every other tag.
"""

import itertools
import struct
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from ..errors import InputError, real_number, whole_number
from ..limits import MAX_ANTENNAS, checked_frequency
from .datatypes import Datatype
from .pmt_values import DICTIONARY_OPENINGS, entries
from .source import Interleaved, Mark, Source, Tuning, checked_rate
from .storage import WINDOW_BYTES, Blob, reading

DETACHED = ".hdr"
HEADER_BYTES = 149
MAX_TIME = 2.0**64  # seconds

# The sink starts at time 0 unless it is told better. A first tag further than this from 0 (a
# year, in seconds) sets the clock, and is no gap.
CLOCK_SET = 365 * 86400

# gr_file_types. A long is 4 or 8 bytes, by the system, and SigMF has no 64-bit integers.
_DATATYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 5: "cf32_le", 6: "cf64_le"}


class _Header(NamedTuple):
    length: int  # with the extra fields
    data_bytes: int
    item_bytes: int
    datatype: Datatype
    is_complex: bool
    rate: float
    time: Fraction
    frequency: float | None = None  # from the extra fields

    @property
    def form(self) -> tuple[object, ...]:
        return self.item_bytes, self.datatype, self.rate


def _parse(stored: bytes) -> _Header:
    try:
        fields = dict(entries(stored))
        seconds, fraction = fields["rx_time"]
        version, length, size, item = (fields[k] for k in ("version", "strt", "bytes", "size"))
        kind, is_complex, rate = _DATATYPES.get(fields["type"]), fields["cplx"], fields["rx_rate"]
    except (KeyError, TypeError) as error:
        raise ValueError(f"a header lacks a field: {error}") from None
    whole_number("The header's version", version, 0, 0)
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
        bool(is_complex),
        checked_rate("rx_rate", rate),
        time,
    )


def _frequency(extras: bytes) -> float | None:
    """The `rx_freq` among the extra fields. Damage there is no reason to refuse the samples."""
    with suppress(ValueError, struct.error, RecursionError):
        for key, value in entries(extras):
            if key == "rx_freq":
                return checked_frequency(key, value)
    return None


def opens_header(stored: bytes) -> bool:
    keys = (b"strt", b"rx_rate", b"version")
    return stored[:3] in DICTIONARY_OPENINGS and any(key in stored[:HEADER_BYTES] for key in keys)


def starts_with_header(blob: Blob, offset: int = 0) -> bool:
    return opens_header(blob.read(offset, HEADER_BYTES))


def _segments(data: Blob, headers: Blob) -> Iterator[tuple[_Header, int, int]]:
    """Each header, with the offset and the size of the samples that are really there."""
    inline, at, offset = headers is data, 0, 0
    while at + HEADER_BYTES <= headers.size:
        header = _parse(headers.read(at, HEADER_BYTES))
        extras = headers.read(at + HEADER_BYTES, min(header.length - HEADER_BYTES, WINDOW_BYTES))
        header = header._replace(frequency=_frequency(extras))
        at += header.length
        offset, size = at if inline else offset, header.data_bytes
        is_last = size == 0 and not starts_with_header(headers, at)
        if is_last:  # the sink fills in the size at the end, so not if it was killed
            size = data.size
        size = min(size, data.size - offset)
        if size > 0:
            yield header, offset, size
        if is_last or size < header.data_bytes:
            return
        offset += size
        at = offset if inline else at


def open_meta_sink(data: Blob, headers: Blob | None, stated: Datatype | None) -> Source:
    """A file of samples, and the file of its headers if they are detached.

    GRC has no type for complex integers, and marks pairs of them as real. They are taken as I and
    Q if the user has `stated` so, which also gives their sign and byte order.
    """
    with reading((headers or data).name):
        first, stretches, marks, stored = None, list[tuple[int, int]](), list[Mark](), 0
        tunings: list[Tuning] = []
        for header, offset, size in _segments(data, headers or data):
            first = first or header
            if header.form != first.form:
                raise InputError(
                    f"Its sample rate or type changes after {stored} samples. "
                    "Record each setting to a file of its own."
                )
            marks.append(Mark(stored, None, header.time))
            if not tunings or header.frequency != tunings[-1].frequency:
                tunings.append(Tuning(stored, header.frequency))
            stretches.append((offset, size))
            stored += size // header.item_bytes
        if first is None:
            raise InputError("It holds no samples, so it is shorter than a frame. Record again.")
        datatype = stated if stated and stated.has_form_of(first.datatype) else first.datatype
        if not first.is_complex and stated != datatype:
            raise InputError(
                "Its samples are real-valued, but the receiver needs complex ones. Record I and "
                f"Q; or if its items are such pairs, give --format {first.datatype.name}."
            )
        channels, odd = divmod(first.item_bytes, first.datatype.sample_bytes)
        if odd:
            raise InputError(
                f"Its items of {first.item_bytes} bytes are not whole {first.datatype.name} "
                "samples. Check the File Meta Sink's type and vector length."
            )
        whole_number("The vector length", channels, 1, MAX_ANTENNAS)
    samples = Interleaved(data, datatype, channels, stretches)
    source = Source(data.name, samples, _from_radio(marks, first.rate), sample_rate=first.rate)
    source.tunings, source.leftover_bytes = tunings, samples.leftover_bytes
    if size < header.data_bytes:
        source.warnings.append(f"{data.name} is cut short: it ends inside a segment.")
    elif headers and (unknown := data.size - sum(stretches[-1])):
        source.warnings.append(
            f"{headers.name} ends early: the last {unknown} bytes of {data.name} are not used."
        )
    return source


def _from_radio(marks: list[Mark], rate: float) -> list[Mark]:
    """The first mark, and those whose times come from `rx_time` tags.

    The sink makes up the others: it adds the length of a full segment to the time before, and
    repeats that time after a segment that another tag ended. So they can lag without any gap.
    """
    kept = marks[:1]
    for before, mark in itertools.pairwise(marks):
        assert before.time is not None and mark.time is not None
        elapsed = (mark.time - before.time) * Fraction(rate)
        if elapsed and abs(elapsed - (mark.start - before.start)) >= 0.5:
            kept.append(mark)
    if len(kept) > 1 and kept[0].time == 0 and (time := kept[1].time) and time > CLOCK_SET:
        kept[0] = Mark(0, None, time - kept[1].start / Fraction(rate))
    return kept
