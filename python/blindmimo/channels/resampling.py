"""Reads a band-limited signal between its samples."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

REACH = 12  # samples on each side; errors are 70 dB down for signals within ±0.4 of the rate
KAISER_BETA = 7.0
PHASES = 4096  # positions are rounded to this share of a sample
RUN = 32  # a clock 120 ppm off moves ±0.002 sample in this many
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


def stretch_by(samples: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """`interpolate` at first + step · n, for a step so near one that a RUN shares its phase.

    Each run is then one matrix product. The samples must reach RUN further than the positions.
    """
    positions = first + step * np.arange(0, count, RUN) + (step - 1) * (RUN - 1) / 2
    whole, phase = np.divmod(np.rint(positions * PHASES).astype(np.int64), PHASES)
    taps = np.pad(_taps()[phase], ((0, 0), (RUN - 1, RUN - 1)))
    width = RUN + 2 * REACH - 1
    bands = np.ascontiguousarray(sliding_window_view(taps, width, axis=1)[:, ::-1])
    around = samples.view(np.float32)[whole[:, None] + np.arange(width) + 1 - REACH]
    return (bands @ around).view(np.complex64).reshape(-1, samples.shape[1])[:count]
