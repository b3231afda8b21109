"""The program that hdf5_files.py runs. Axes are MATLAB's, the reverse of HDF5's.

hdf5_dump.py FILE                        lists [name, shape, is complex, type] as JSON
hdf5_dump.py FILE '[name, axis, step]'   writes that array in that type, with `axis` slowest
"""

import json
import signal
import sys

import h5py
import numpy as np

STALL_SECONDS = 30  # a step takes well under one; a damaged file can make the library loop


def _type(item: h5py.Dataset) -> str:
    """Complex doubles stay so, since they may lie beyond the range of complex64."""
    return "c16" if item.dtype.itemsize > np.dtype("c8").itemsize else "c8"


def _list(file: h5py.File) -> None:
    found = []
    for name in file:
        # Links, and data sets that are stored elsewhere, could read any file.
        if not isinstance(file.get(name, getlink=True), h5py.HardLink):
            continue
        item = file[name]
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            continue
        is_complex = item.dtype.names == ("real", "imag") or item.dtype.kind == "c"
        if item.shape and (is_complex or item.dtype.kind in "iuf"):
            found.append([name, item.shape[::-1], is_complex, _type(item)])
    json.dump(found, sys.stdout)


def _dump(file: h5py.File, name: str, axis: int, step: int) -> None:
    item = file[name]
    before = (slice(None),) * (item.ndim - 1 - axis)
    for first in range(0, item.shape[len(before)], step):
        signal.alarm(STALL_SECONDS)
        values = np.moveaxis(item[(*before, slice(first, first + step))].T, axis, 0)
        slab = np.empty(values.shape, _type(item))
        if values.dtype.names:
            slab.real, slab.imag = values["real"], values["imag"]
        else:
            slab[...] = values
        signal.alarm(0)
        sys.stdout.buffer.write(slab.data)


if __name__ == "__main__":
    signal.alarm(STALL_SECONDS)
    with h5py.File(sys.argv[1], "r") as opened:
        if len(sys.argv) > 2:
            _dump(opened, *json.loads(sys.argv[2]))
        else:
            _list(opened)
