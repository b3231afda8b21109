"""NumPy's .npy and .npz files."""

import io
import tokenize
import warnings
import zipfile
from functools import partial

import numpy as np

from ..errors import InputError
from .folders import unzipped
from .storage import Blob
from .stored_arrays import PlainArray, Variable

NPY_MAGIC = np.lib.format.MAGIC_PREFIX
MAX_HEADER_BYTES = 10_000  # numpy's own limit
_NUMERIC = "iufc"


def _header(opening: bytes) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The shape, whether it is in Fortran order, the type, and where the values start."""
    stream, npy = io.BytesIO(opening), np.lib.format
    major, _ = npy.read_magic(stream)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the syntax of a damaged header
            read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
            shape, fortran, dtype = read(stream)
    except (SyntaxError, TypeError, IndexError, MemoryError, tokenize.TokenError) as error:
        raise ValueError(f"bad header: {error}") from None
    if min(shape, default=0) < 0:
        raise ValueError(f"bad shape {shape}")
    return tuple(map(int, shape)), fortran, dtype, stream.tell()


def _open(blob: Blob) -> PlainArray:
    shape, fortran, dtype, start = _header(blob.read(0, MAX_HEADER_BYTES))
    if dtype.kind not in _NUMERIC:
        held = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise InputError(f"It holds {held}. Save a plain array of complex numbers.")
    return PlainArray(blob.part(start, blob.size - start), dtype, shape, fortran)


def npy_variables(blob: Blob) -> dict[str, Variable]:
    array = _open(blob)
    return {"": Variable(array.shape, array.dtype.kind == "c", lambda: array)}


def _open_member(blob: Blob, member: zipfile.ZipInfo) -> PlainArray:
    with zipfile.ZipFile(blob.path) as archive:
        return _open(unzipped(archive, member, blob.name))


def npz_variables(blob: Blob) -> dict[str, Variable]:
    variables = {}
    with zipfile.ZipFile(blob.path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as stream:
                    shape, _, dtype, _ = _header(stream.read(MAX_HEADER_BYTES))
                if dtype.kind in _NUMERIC:
                    variables[member.filename.removesuffix(".npy")] = Variable(
                        shape, dtype.kind == "c", partial(_open_member, blob, member)
                    )
    return variables
