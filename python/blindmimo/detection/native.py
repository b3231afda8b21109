"""The native back end: the C++ kernel's detector and its polar factor."""

from types import ModuleType
from typing import Any

import numpy as np

from ..errors import InputError, as_array
from ..loading import load_extension
from .settings import Settings
from .streams import Streams


def kernel() -> ModuleType:
    """The extension. It is loaded on first use, so that the numpy back end can do without it."""
    return load_extension("_kernel")


def polar(matrix: np.ndarray) -> np.ndarray:
    """The polar factor U Vᴴ of matrix = U Σ Vᴴ: the nearest matrix with orthonormal columns.

    A wide matrix gets orthonormal rows. They are orthonormal whatever the rank or conditioning.
    The result is complex64 for single-precision input, and complex128 otherwise.
    """
    given = as_array("The matrix", matrix)
    if given.ndim != 2 or not given.size or given.dtype.kind not in "cfiu":
        raise InputError(f"polar needs a matrix of numbers, not {given.dtype} of {given.shape}.")
    factor = np.array(given, np.complex128, order="C")
    parts = factor.view(np.float64)
    if not np.isfinite(parts).all():
        raise InputError("polar needs finite entries, but the matrix holds a NaN or an infinity.")
    np.ldexp(parts, -np.frexp(abs(parts).max())[1], out=parts)
    kernel().polar_in_place(factor)
    single = given.dtype.type in (np.float32, np.complex64)
    return factor.astype(np.complex64) if single else factor


class NativeBackend:
    """Hands a whole batch to the kernel in one call, which releases the GIL."""

    def __init__(self, settings: Settings, threads: int) -> None:
        self._settings = settings
        self._threads = threads
        self._method = getattr(kernel().Method, settings.method)(settings)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return NativeBackend, (self._settings, self._threads)

    def reads(self, frames: np.ndarray) -> bool:
        """Whether `detect` takes these frames in place, at whatever scale they have."""
        whole = all(stride % frames.itemsize == 0 for stride in frames.strides)
        return frames.dtype == np.complex64 and frames.flags.aligned and whole

    def detect(self, frames: np.ndarray, blank: dict[str, Any]) -> Streams:
        """Separates (N, M, T) frames and names the streams, into the `blank_arrays`."""
        self._method.detect(frames, blank, self._threads)
        return Streams(self._settings.layout.constellation, **blank)
