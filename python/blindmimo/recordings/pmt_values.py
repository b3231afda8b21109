"""GNU Radio's serialised PMTs.

They are parsed here, not by `pmt`, which needs GNU Radio and trusts the sizes that it reads.
"""

import io
import struct
from collections.abc import Iterator
from typing import Any

# The tags, from pmt_serial_tags.h. A dictionary is a chain of pairs, or of _DICT since 3.9.
_TRUE, _FALSE, _SYMBOL, _COMPLEX, _NULL, _PAIR = 0x00, 0x01, 0x02, 0x05, 0x06, 0x07
_VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 0x08, 0x09, 0x0A, 0x0C
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_ITEM_BYTES = dict(enumerate([1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16]))  # from u8 to c64

DICTIONARY_OPENINGS = (bytes([_DICT, _PAIR, _SYMBOL]), bytes([_PAIR, _PAIR, _SYMBOL]))


def _unpack(stream: io.BytesIO, layout: str) -> Any:
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))[0]


def _value(stream: io.BytesIO) -> Any:
    """One PMT; a uniform vector as its bytes. The stream's size bounds the work."""
    tag = _unpack(stream, "B")
    if tag in (_TRUE, _FALSE, _NULL):
        return None if tag == _NULL else tag == _TRUE
    if tag in _NUMBERS:
        return _unpack(stream, _NUMBERS[tag])
    if tag == _COMPLEX:
        return complex(_unpack(stream, ">d"), _unpack(stream, ">d"))
    if tag == _SYMBOL:
        return stream.read(_unpack(stream, ">H")).decode("latin-1")
    if tag in (_PAIR, _DICT):
        return _value(stream), _value(stream)
    if tag in (_TUPLE, _VECTOR):
        return [_value(stream) for _ in range(_unpack(stream, ">I"))]
    if tag == _UNIFORM_VECTOR and (width := _ITEM_BYTES.get(_unpack(stream, "B"))):
        count = _unpack(stream, ">I")
        stream.read(_unpack(stream, "B"))  # padding
        return stream.read(count * width)
    raise ValueError(f"unknown tag {tag} in a header")


def entries(stored: bytes) -> Iterator[tuple[Any, Any]]:
    """A dictionary's keys and values. Damage raises ValueError, struct.error or RecursionError."""
    stream = io.BytesIO(stored)
    while (tag := _unpack(stream, "B")) != _NULL:
        entry = _value(stream) if tag in (_PAIR, _DICT) else None
        if not isinstance(entry, tuple):
            raise ValueError("a header is no dictionary")
        yield entry
