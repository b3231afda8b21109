"""Reads a band-limited signal between its samples."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import correlate1d

REACH = 12  # samples on each side; errors are 70 dB down for signals within ±0.4 of the rate
TRANSITION = 0.2  # cycles a sample, from there to where the images begin
KAISER_BETA = 7.0
PHASES = 4096  # positions are rounded to this share of a sample
RUN = 32  # a clock 120 ppm off moves ±0.002 sample in this many
BLOCK_VALUES = 2**18  # gathered at a time, to stay in the cache


@lru_cache(maxsize=8)
def _table(reach: int, cutoff: float, phases: int) -> np.ndarray:
    """Row p weighs the 2 · reach samples around a position p / phases past a sample."""
    distance = np.arange(1 - reach, reach + 1) - np.arange(phases)[:, None] / phases
    window = np.i0(KAISER_BETA * np.sqrt(1 - (distance / reach) ** 2)) / np.i0(KAISER_BETA)
    return (2 * cutoff * np.sinc(2 * cutoff * distance) * window).astype(np.float32)


class Lowpass:
    """Keeps what is within ±`passed` cycles a sample, and stops what is beyond ±`stopped`."""

    def __init__(self, passed: float, stopped: float) -> None:
        self.reach = math.ceil(round(REACH * TRANSITION / (stopped - passed), 6))
        phases = math.ceil(PHASES * (passed + stopped))
        self.taps = _table(self.reach, (passed + stopped) / 2, phases + phases % 2)

    def at(self, samples: np.ndarray, positions: np.ndarray, first: int = 0) -> np.ndarray:
        """(n, C) complex64 samples, numbered from `first`, at least `reach` from both ends."""
        phases, width = self.taps.shape
        whole, phase = np.divmod(np.rint(positions * phases).astype(np.int64), phases)
        parts = np.ascontiguousarray(samples).view(np.float32)
        result = np.empty((len(positions), 1, parts.shape[1]), np.float32)
        step = max(BLOCK_VALUES // (width * parts.shape[1]), 1)
        for start in range(0, len(positions), step):
            block = slice(start, start + step)
            around = sliding_window_view(parts, width, axis=0).swapaxes(1, 2)
            around = around[whole[block] + 1 - self.reach - first]
            np.matmul(self.taps[phase[block], None], around, out=result[block])
        return result[:, 0].view(np.complex64)


def _interpolator() -> Lowpass:
    return Lowpass(0.5 - TRANSITION / 2, 0.5 + TRANSITION / 2)


def interpolate(samples: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """(n, C) complex64 samples at positions that lie at least REACH from both ends."""
    return _interpolator().at(samples, positions)


def advanced(samples: np.ndarray, share: float) -> np.ndarray:
    """(n, C) complex64 samples, read that share of a sample later, without REACH at each end."""
    taps = _interpolator().taps[min(round(share * PHASES), PHASES - 1)]
    parts = np.ascontiguousarray(samples).view(np.float32)
    result = correlate1d(parts, taps, axis=0, origin=-1)
    return result[REACH : len(result) - REACH].view(np.complex64)


def stretch_by(samples: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """`interpolate` at first + step · n, for a step so near one that a RUN shares its phase.

    Each run is then one matrix product. The samples must reach RUN further than the positions.
    """
    positions = first + step * np.arange(0, count, RUN) + (step - 1) * (RUN - 1) / 2
    whole, phase = np.divmod(np.rint(positions * PHASES).astype(np.int64), PHASES)
    taps = np.pad(_interpolator().taps[phase], ((0, 0), (RUN - 1, RUN - 1)))
    width = RUN + 2 * REACH - 1
    bands = np.ascontiguousarray(sliding_window_view(taps, width, axis=1)[:, ::-1])
    around = samples.view(np.float32)[whole[:, None] + np.arange(width) + 1 - REACH]
    return (bands @ around).view(np.complex64).reshape(-1, samples.shape[1])[:count]
