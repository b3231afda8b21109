"""Undoes the echoes of a signal with a constant envelope, such as FM, behind the combiner.

Combining leaves one filter on the signal that the antennas cannot see. The envelope shows it: this
is the constant modulus algorithm, in Gauss-Newton steps.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...dsp.linalg import TINY, phases, squared

REACH = 16  # taps on each side
SAMPLES, SEARCH_STEPS = 4096, 12
LEAK = 3e-5  # pulls the taps to those of no filter, along changes that no envelope shows
BINS = 64
MOSTLY_CARRIER = 0.6  # with more of the power in three bins, steadying would strip AM's sidebands
# It is used if the envelope then varies by no more than so many times the noise and this floor,
# and did by this factor more.
STEADY_NOISE, STEADY_FLOOR, GAIN = 2.0, 0.002, 2.0
MAX_VARIANCE = 0.24  # of an envelope over its mean squared. A Gaussian signal has 0.27.
MAX_BEND = 6.0  # of its gain within the signal's band, which echoes can account for
IN_BAND = 0.03  # of the strongest bin's power
PLAIN = np.eye(1, 2 * REACH + 1, REACH, dtype=np.complex64)[0]


class Equaliser:
    def __init__(self) -> None:
        self.taps: np.ndarray | None = None
        self.distortion = 0.0  # that is left with the noise, as a share of the signal

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """Gives REACH samples fewer on each side."""
        if self.taps is None:
            return samples[REACH:-REACH]
        return np.convolve(samples, self.taps[::-1], "valid")

    def adapt(self, samples: np.ndarray, noise: float, may_start: bool) -> None:
        """`noise` is its share of their power."""
        if self.taps is None and not may_start or len(samples) < SAMPLES // 4:
            return
        samples = samples / np.float32(np.sqrt(squared(samples.astype(complex)).mean()) + TINY**2)
        frames = samples[: len(samples) // BINS * BINS].reshape(-1, BINS)[
            :: 1 + len(samples) // 2**14
        ]
        powers = squared(scipy.fft.fft(frames * np.hanning(BINS).astype(np.float32))).sum(axis=0)
        if np.sort(powers)[-3:].sum() >= MOSTLY_CARRIER * powers.sum():
            return
        rows = sliding_window_view(samples, len(PLAIN))
        rows = rows[np.random.default_rng(0).integers(len(rows), size=min(SAMPLES, len(rows)))]
        before, allowed = _variance(rows[:, REACH]), STEADY_NOISE * noise / 2 + STEADY_FLOOR
        taps, is_known = PLAIN if self.taps is None else self.taps, self.taps is not None
        if not is_known and not GAIN * noise / 2 < before < MAX_VARIANCE:
            return
        for _ in range(1 if is_known else SEARCH_STEPS):
            taps = _steadied(taps, rows, LEAK + noise / 100)
        after = _variance(rows @ taps)
        gains = abs(scipy.fft.fft(taps[::-1], BINS))[powers > IN_BAND * powers.max()]
        is_good = after < before if is_known else after < min(allowed, before / GAIN)
        self.taps = taps if is_good and gains.max() < MAX_BEND * gains.min() else None
        self.distortion = 2 * after


def _variance(samples: np.ndarray) -> float:
    sizes = abs(samples)
    return float(sizes.var() / (sizes.mean() ** 2 + TINY))


def _steadied(taps: np.ndarray, rows: np.ndarray, leak: float) -> np.ndarray:
    outputs = rows @ taps
    slopes = (rows * phases(outputs).conj()[:, None]).conj().view(np.float32)
    gram = (slopes.T @ slopes).astype(float) / len(rows) + leak * np.eye(2 * len(taps))
    pull = slopes.T @ (1 - abs(outputs)) / len(rows) + leak * (PLAIN - taps).view(np.float32)
    return (taps + np.linalg.solve(gram, pull).view(complex)).astype(np.complex64)
