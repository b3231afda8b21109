"""Matrices in .npy, .npz and .mat files: choosing the variable, and reading it as snapshots."""

import math

import numpy as np

from ..errors import InputError, whole_number
from ..limits import MAX_ANTENNAS
from .matlab_files import MAT_MAGIC, mat_variables
from .numpy_files import NPY_MAGIC, npy_variables, npz_variables
from .source import Source
from .storage import Blob, reading
from .stored_arrays import StoredArray, Variable

SUFFIXES = (".npy", ".npz", ".mat")


def is_matlab(blob: Blob) -> bool:
    return blob.path.suffix.lower() == ".mat" or blob.read(0, len(MAT_MAGIC)) == MAT_MAGIC


def variables_in(blob: Blob) -> dict[str, Variable]:
    """The numeric arrays by name. That of a .npy file is named ""."""
    opening = blob.read(0, len(NPY_MAGIC))
    if opening == NPY_MAGIC:
        return npy_variables(blob)
    if opening.startswith(b"PK"):
        return npz_variables(blob)
    if is_matlab(blob):
        return mat_variables(blob)
    raise InputError("It is no .npy, .npz or .mat file. Save it with numpy.save or MATLAB.")


def find_variable(blob: Blob, wanted: str | None, usual: str) -> Variable:
    """The variable `wanted`; without it the one named `usual`, or else the only likely one."""
    variables = variables_in(blob)
    if variables.keys() == {""}:
        return variables[""]
    if not variables:
        raise InputError("It holds no array of numbers. Objects, cells and structs are not read.")
    if (wanted or usual) in variables:
        return variables[wanted or usual]
    arrays = [variable for variable in variables.values() if math.prod(variable.shape) > 1]
    likely = [variable for variable in arrays if variable.is_complex] or arrays
    if len(likely) == 1 and not wanted:
        return likely[0]
    held = ", ".join(f"{name!r} {variable.shape}" for name, variable in variables.items())
    cause = f"It has no variable {wanted!r}" if wanted else "It is unclear which variable to read"
    raise InputError(
        f"{cause}: it holds {held:.300}. Choose one with --variable, or name it {usual}."
    )


class _MatrixSamples:
    """An array as snapshots. `axes` names its axes: m for antenna, t for time, n for frame."""

    def __init__(self, array: StoredArray, shape: tuple[int, ...], axes: str) -> None:
        self._array, self._axes, self.blob = array, axes, array.blob
        lengths = {"n": 1, "m": 1} | dict(zip(axes, shape, strict=True))
        self.channels, self._frame_len = lengths["m"], lengths["t"]
        self.snapshots = lengths["n"] * lengths["t"]

    def read(self, start: int, out: np.ndarray) -> None:
        while len(out):  # whole frames, or else part of one
            frame, skip = divmod(start, self._frame_len)
            count = min(len(out), self._frame_len - skip)
            frames = 1 if skip else len(out) // count
            spans = {"n": (frame, frames), "t": (skip, count), "m": (0, self.channels)}
            index = tuple(slice(spans[axis][0], sum(spans[axis])) for axis in self._axes)
            cube = out[: frames * count].reshape(frames, count, self.channels)
            present = [axis for axis in "ntm" if axis in self._axes]
            view = cube.reshape([spans[axis][1] for axis in present])
            self._array.read(index, view.transpose([present.index(axis) for axis in self._axes]))
            start, out = start + frames * count, out[frames * count :]


def _layouts(shape: tuple[int, ...], antennas: int | None, matlab: bool) -> list[str]:
    """The readings of a shape that give so many antennas, or else the likeliest one."""
    if len(shape) == 1:
        return ["t"]
    if len(shape) == 2:
        choices = ["mt", "tm"] if shape[0] <= shape[1] else ["tm", "mt"]
    elif len(shape) == 3:
        choices = ["mtn", "nmt"] if matlab else ["nmt", "ntm"]
    else:
        raise InputError(
            f"Its shape is {shape}. Save (antennas, snapshots), (snapshots, antennas) or "
            "(frames, antennas, snapshots)."
        )
    fitting = [axes for axes in choices if shape[axes.index("m")] == antennas]
    if not fitting and antennas in shape:
        raise InputError(
            f"Its shape is {shape}, which has the {antennas} antennas in a place where they are "
            "not read. Save (frames, antennas, snapshots)."
        )
    return fitting or choices[:1]


def open_matrix(blob: Blob, antennas: int | None, wanted: str | None) -> Source:
    with reading(blob.name):
        variable = find_variable(blob, wanted, usual="Y")
        shape = variable.shape
        if not variable.is_complex:
            raise InputError(
                "Its samples are real-valued, but the receiver needs complex ones. Save I + 1j*Q."
            )
        if 0 in shape:
            raise InputError(f"It is empty: its shape is {shape}. Save the samples again.")
        layouts = _layouts(shape, antennas, is_matlab(blob))
        channels = shape[layouts[0].index("m")] if "m" in layouts[0] else 1
        whole_number("The number of channels", channels, 1, MAX_ANTENNAS)  # before it is unpacked
        source = Source(blob.name, _MatrixSamples(variable.open(), shape, layouts[0]))
    if len(layouts) > 1:
        source.warnings.append(
            f"{blob.name} has the shape {shape}, where two axes could be the antennas. "
            f"Axis {layouts[0].index('m')}, counted from 0, is taken."
        )
    return source
