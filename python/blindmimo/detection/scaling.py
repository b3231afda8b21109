"""Brings frames of any scale and type to complex64 near unit size, and results back again."""

from dataclasses import replace
from typing import Any

import numpy as np

from .streams import Streams


def normalize(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(N, M, T) frames as complex64 with peaks below one, and the power of two taken out of each.

    A frame with a NaN or an infinity becomes zeros.
    """
    scaled = np.zeros(frames.shape, np.complex64)
    exponents = np.zeros(len(frames), int)
    for index, frame in enumerate(frames):
        parts = np.array([frame.real, frame.imag], np.promote_types(frame.real.dtype, np.float32))
        peak = abs(parts).max()
        if np.isfinite(peak):
            exponents[index] = np.frexp(peak)[1]
            scaled[index].real, scaled[index].imag = np.ldexp(parts, -exponents[index])
    return scaled, exponents


def restore(streams: Streams, exponents: np.ndarray, scaled_trace: bool) -> Streams:
    """A batch's streams in the input's units. What a type cannot hold is clipped."""
    powers = {"channel": 1, "filters": -1, "noise_power": 2}
    if scaled_trace:
        powers |= {"objective": 3, "optimality": 3}
    restored: dict[str, Any] = {}
    for name, power in powers.items():
        if (array := getattr(streams, name)) is not None:
            parts = np.ascontiguousarray(array).view(array.real.dtype)
            most = np.finfo(parts.dtype).max
            with np.errstate(over="ignore"):
                parts = np.clip(np.ldexp(parts.T, power * exponents), -most, most).T
            restored[name] = np.ascontiguousarray(parts).view(array.dtype)
    return replace(streams, **restored)
