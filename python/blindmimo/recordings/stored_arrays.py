"""Arrays in files, read a piece at a time. Nothing is unpickled."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .storage import WINDOW_BYTES, Blob

Index = tuple[slice, ...]  # one slice an axis, each with a start and a stop inside the array


class StoredArray(Protocol):
    @property
    def blob(self) -> Blob: ...

    def read(self, index: Index, out: np.ndarray) -> None:
        """`out[...] = array[index]`."""


class Variable(NamedTuple):
    """A numeric array in a file. Opening it may have to unpack it."""

    shape: tuple[int, ...]
    is_complex: bool
    open: Callable[[], StoredArray]


@dataclass(frozen=True)
class PlainArray:
    """Values one after the other, with the last axis fastest, or the first in Fortran order."""

    blob: Blob
    dtype: np.dtype
    shape: tuple[int, ...]
    fortran: bool

    def __post_init__(self) -> None:
        self.blob.part(0, math.prod(self.shape) * self.dtype.itemsize)

    def read(self, index: Index, out: np.ndarray) -> None:
        shape = self.shape
        if self.fortran:
            shape, index, out = shape[::-1], index[::-1], out.T
        strides = [math.prod(shape[n + 1 :]) * self.dtype.itemsize for n in range(len(shape))]
        offset = sum(part.start * stride for part, stride in zip(index, strides, strict=True))
        self._copy(offset, strides, out)

    def _copy(self, offset: int, strides: list[int], out: np.ndarray) -> None:
        """Halves the piece along its slowest axis until its bytes fit one window."""
        span = self.dtype.itemsize + sum(map(operator.mul, out.shape, strides)) - sum(strides)
        if span <= WINDOW_BYTES:
            stored: np.ndarray = np.ndarray(
                out.shape, self.dtype, self.blob.map(offset, span), 0, strides
            )
            with np.errstate(all="ignore"):
                out[...] = stored
            return
        axis = next(n for n, length in enumerate(out.shape) if length > 1)
        half = out.shape[axis] // 2
        before = (slice(None),) * axis
        self._copy(offset, strides, out[(*before, slice(half))])
        self._copy(offset + half * strides[axis], strides, out[(*before, slice(half, None))])
