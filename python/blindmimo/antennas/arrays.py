"""Antenna arrays: their shape, their response to a plane wave, and their beamspace."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft

from ..errors import InputError, as_array, whole_number
from ..limits import MAX_ANTENNAS
from .geometry import Geometry, responses

Shape = tuple[int, int]


def array_shape(array: Sequence[int] | int | None) -> Shape:
    """(rows, cols) of an array given as such a pair, or as the length of a line."""
    sides = (1, array) if isinstance(array, numbers.Real) else array
    if not isinstance(sides, tuple | list | np.ndarray) or as_array("array", sides).shape != (2,):
        raise InputError(f"array must be (rows, cols), such as (1, 16) for a line, not {array!r}.")
    rows = whole_number("array rows", sides[0], 1)
    cols = whole_number("array cols", sides[1], 1)
    if rows * cols > MAX_ANTENNAS:
        raise InputError(
            f"A {rows}x{cols} array has {rows * cols} antennas, but the limit is {MAX_ANTENNAS}."
        )
    return rows, cols


def geometry_or_shape(array: Any) -> Shape:
    """Likewise, but also circle:M:RADIUS or a file of positions, which give a `Geometry`."""
    return Geometry.of(array) or array_shape(array)


def steering(
    array: Shape, azimuth: np.ndarray, zenith: np.ndarray, spacing: float = 0.5
) -> np.ndarray:
    """The response, of unit modulus, to plane waves from the given angles: (M, *angles.shape).

    The phase at row r and column c is 2π · spacing · (r sin φ sin θ + c cos θ), with the
    spacing in wavelengths. To a `Geometry` the waves come level, with the azimuth as their bearing.
    """
    if isinstance(array, Geometry):
        if (positions := array.in_wavelengths(None)) is None:
            raise InputError("A simulation has no frequency. Give the array in wavelengths.")
        return responses(positions, azimuth)
    rows, cols = np.divmod(np.arange(array[0] * array[1]), array[1])
    cycles = np.multiply.outer(rows, np.sin(azimuth) * np.sin(zenith))
    cycles += np.multiply.outer(cols, np.cos(zenith))
    return np.exp(2j * np.pi * spacing * cycles)


def beamspace(matrix: np.ndarray, array: Shape) -> np.ndarray:
    """The array's unitary 2-D DFT of each column of an (M, n) matrix."""
    grid = matrix.reshape(*array, -1)
    return scipy.fft.fft2(grid, axes=(0, 1), norm="ortho").reshape(matrix.shape)


def antenna_space(beams: np.ndarray, array: Shape) -> np.ndarray:
    """The inverse of `beamspace`."""
    return beamspace(beams.conj(), array).conj()
