"""Brings frames of any scale and type to complex64 near unit size, and results back again."""

import numpy as np

from .result import Detection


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


def restore(result: Detection, exponents: np.ndarray, scaled_trace: bool) -> None:
    """Returns a batch's figures to the input's units. What a type cannot hold is clipped."""
    figures = [(result.channel.view(np.float32), 1), (result.noise_power, 2)]
    if scaled_trace and result.objective is not None and result.optimality is not None:
        figures += [(result.objective, 3), (result.optimality, 3)]
    with np.errstate(over="ignore"):
        for values, power in figures:
            most = np.finfo(values.dtype).max
            values.T[...] = np.clip(np.ldexp(values.T, power * exponents), -most, most)
