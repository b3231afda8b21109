"""MATLAB's .mat files of version 7.3, which are HDF5.

The HDF5 library crashes on some damaged files, so it runs in a process of its own.
"""

import importlib.util
import json
import math
import subprocess
import sys
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from .storage import WINDOW_BYTES, Blob, pieces_of
from .stored_arrays import Index, PlainArray, Variable


@dataclass(frozen=True)
class _Reordered:
    """An array that is stored with its axes in another order."""

    stored: PlainArray
    order: list[int]

    @property
    def blob(self) -> Blob:
        return self.stored.blob

    def read(self, index: Index, out: np.ndarray) -> None:
        self.stored.read(tuple(index[axis] for axis in self.order), out.transpose(self.order))


def _ask(blob: Blob, *request: str) -> Generator[bytes, None, None]:
    """What hdf5_dump.py writes."""
    command = [sys.executable, str(Path(__file__).with_name("hdf5_dump.py")), str(blob.path)]
    with subprocess.Popen(
        [*command, *request], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as child:
        assert child.stdout is not None
        try:
            yield from pieces_of(child.stdout)
            if child.wait():
                raise ValueError("the HDF5 library cannot read it")
        finally:
            child.kill()


def _open(blob: Blob, name: str, shape: tuple[int, ...], dtype: np.dtype) -> _Reordered:
    """Slabs across the longest axis are small, and cut few of the file's compressed chunks."""
    longest = shape.index(max(shape))
    order = [longest, *(axis for axis in range(len(shape)) if axis != longest)]
    size = math.prod(shape) * dtype.itemsize
    step = max(1, WINDOW_BYTES * shape[longest] // size)
    with closing(_ask(blob, json.dumps([name, longest, step]))) as pieces:
        unpacked = Blob.unpacked(blob.name, pieces, size)
    stored_shape = tuple(shape[axis] for axis in order)
    return _Reordered(PlainArray(unpacked, dtype, stored_shape, fortran=False), order)


def hdf5_variables(blob: Blob) -> dict[str, Variable]:
    if importlib.util.find_spec("h5py") is None:
        raise InputError(
            "It is a MAT-file of version 7.3, which needs h5py. Install that "
            "(apt install python3-h5py), or save the file with -v7."
        )
    return {
        name: Variable(
            tuple(shape), is_complex, partial(_open, blob, name, tuple(shape), np.dtype(kind))
        )
        for name, shape, is_complex, kind in json.loads(b"".join(_ask(blob)))
    }
