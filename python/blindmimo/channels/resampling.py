"""Reads a band-limited signal between its samples."""

from functools import cache

import numpy as np

REACH = 12  # samples on each side; errors are 70 dB down for signals within ±0.4 of the rate
KAISER_BETA = 7.0
PHASES = 4096  # positions are rounded to this share of a sample
BLOCK_VALUES = 2**18  # gathered at a time, to stay in the cache


@cache
def _taps() -> np.ndarray:
    """Row p weighs the 2 · REACH samples around a position p / PHASES past a sample."""
    distance = np.arange(1 - REACH, REACH + 1) - np.arange(PHASES)[:, None] / PHASES
    window = np.i0(KAISER_BETA * np.sqrt(1 - (distance / REACH) ** 2)) / np.i0(KAISER_BETA)
    return (np.sinc(distance) * window).astype(np.float32)


def interpolate(samples: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """(n, C) complex64 samples at positions that lie at least REACH from both ends."""
    whole, phase = np.divmod(np.rint(positions * PHASES).astype(np.int64), PHASES)
    parts = np.ascontiguousarray(samples).view(np.float32)
    result = np.empty((len(positions), 1, parts.shape[1]), np.float32)
    step = max(BLOCK_VALUES // (2 * REACH * parts.shape[1]), 1)
    for first in range(0, len(positions), step):
        block = slice(first, first + step)
        around = parts[whole[block, None] + np.arange(1 - REACH, REACH + 1)]
        np.matmul(_taps()[phase[block], None], around, out=result[block])
    return result[:, 0].view(np.complex64)
