"""MATLAB's .mat files.

Versions 5 to 7 are read here, because a recording may be larger than the memory, and
`scipy.io.loadmat` holds a whole variable there. Version 4 is left to scipy, up to a limit.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import InputError
from .hdf5_files import hdf5_variables
from .storage import WINDOW_BYTES, Blob
from .stored_arrays import Index, PlainArray, StoredArray, Variable

MAT_MAGIC = b"MATLAB "
MAX_VERSION_4_BYTES = 2**27
_HEADER_BYTES = 128
_HDF5_VERSION = 0x0200
_OPENING_BYTES = 1024  # holds a variable's flags, its shape and a name of 63 characters
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}


@dataclass(frozen=True)
class _SplitArray:
    """All the real parts, then all the imaginary parts."""

    real: PlainArray
    imag: PlainArray

    @property
    def blob(self) -> Blob:
        return self.real.blob

    def read(self, index: Index, out: np.ndarray) -> None:
        self.real.read(index, out.real)
        self.imag.read(index, out.imag)


def _tag(stored: bytes, at: int, order: str) -> tuple[int, int, int, int]:
    """An element's type, the start and the size of its data, and where the next one starts."""
    kind, size = struct.unpack_from(f"{order}II", stored, at)
    if kind >> 16:  # up to four bytes share the tag's eight
        return kind & 0xFFFF, at + 4, kind >> 16, at + 8
    return kind, at + 8, size, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _inflated(blob: Blob, piece_bytes: int) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for packed in blob.pieces(piece_bytes):
        while piece := inflater.decompress(packed, piece_bytes):
            yield piece
            packed = inflater.unconsumed_tail
        if inflater.eof:
            return
    raise EOFError("compressed data end early")


def _open(
    element: Blob, unpacked_size: int, at: int, order: str, shape: tuple[int, ...], parts: int
) -> StoredArray:
    """The array whose values start at byte `at` of an element, once that is unpacked."""
    if unpacked_size:
        element = Blob.unpacked(element.name, _inflated(element, WINDOW_BYTES), unpacked_size)
    arrays = []
    for _ in range(parts):
        kind, start, size, length = _tag(element.read(at, 8), 0, order)
        if kind not in _TYPES:
            raise ValueError(f"unknown number type {kind}")
        dtype = np.dtype(order + _TYPES[kind])
        arrays.append(PlainArray(element.part(at + start, size), dtype, shape, fortran=True))
        at += length
    return _SplitArray(*arrays) if parts == 2 else arrays[0]


def _variable(element: Blob, compressed: bool, order: str) -> tuple[str, Variable] | None:
    """The name and the array in a top-level element, if it is numeric."""
    if compressed:
        opening = next(_inflated(element, 64 * _OPENING_BYTES), b"")
    else:
        opening = element.read(0, _OPENING_BYTES)
    kind, at, size, unpacked_size = _tag(opening, 0, order)
    if kind != _MATRIX or size == 0:
        return None
    _, start, _, at = _tag(opening, at, order)
    (flags,) = struct.unpack_from(f"{order}I", opening, start)
    if flags & 0xFF not in _NUMERIC_CLASSES:
        return None
    _, start, size, at = _tag(opening, at, order)
    shape = struct.unpack_from(f"{order}{size // 4}I", opening, start)
    _, start, size, at = _tag(opening, at, order)
    name, is_complex = opening[start : start + size].decode("latin-1"), bool(flags & _COMPLEX_FLAG)
    open_array = partial(
        _open, element, compressed * unpacked_size, at, order, shape, 1 + is_complex
    )
    return name, Variable(shape, is_complex, open_array)


def _stored(name: str, array: np.ndarray) -> StoredArray:
    unpacked = Blob.unpacked(name, [array.tobytes("F")])
    return PlainArray(unpacked, array.dtype, array.shape, fortran=True)


def _version_4_variables(blob: Blob) -> dict[str, Variable]:
    import scipy.io  # few runs need it, and it is slow to import

    if blob.size > MAX_VERSION_4_BYTES:
        raise InputError(
            f"It takes {blob.size} bytes, but the limit for a MAT-file of version 4 is "
            f"{MAX_VERSION_4_BYTES}. Save it with -v7 or -v7.3."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # of a byte order that it cannot read
            warnings.simplefilter("ignore", RuntimeWarning)
            held = scipy.io.loadmat(io.BytesIO(blob.read(0, blob.size)))
    except (KeyError, IndexError, TypeError, UserWarning, scipy.io.matlab.MatReadError) as error:
        raise ValueError(error) from None
    return {
        name: Variable(array.shape, array.dtype.kind == "c", partial(_stored, blob.name, array))
        for name, array in held.items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "iufc"
    }


def mat_variables(blob: Blob) -> dict[str, Variable]:
    header = blob.read(0, _HEADER_BYTES)
    if 0 in header[:4]:  # later versions open with text
        return _version_4_variables(blob)
    order = {b"IM": "<", b"MI": ">"}.get(header[-2:])
    if order is None or len(header) < _HEADER_BYTES:
        raise InputError("It is no MAT-file. Save it with -v7 or -v7.3.")
    if struct.unpack(f"{order}H", header[-4:-2])[0] == _HDF5_VERSION:
        return hdf5_variables(blob)
    variables, at = {}, _HEADER_BYTES
    while at + 8 <= blob.size:
        kind, start, size, length = _tag(blob.read(at, 8), 0, order)
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"unknown element type {kind}")
        compressed = kind == _COMPRESSED
        element = blob.part(at + start, size) if compressed else blob.part(at, start + size)
        if (found := _variable(element, compressed, order)) and found[0]:
            variables[found[0]] = found[1]
        at += length
    return variables
