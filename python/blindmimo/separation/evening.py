"""Finds antennas whose noise is unequal, which would otherwise pass for sources.

It is factor analysis: the covariance is that of K sources, plus a noise power for each antenna.
"""

import numpy as np

from ..dsp.linalg import Matrix, adjoint, squared

MAX_RATIO = 60.0  # between two antennas' noise. A stronger direction is a source's.
EVEN, FITTED = 1.5, 1.15  # the spread of the noise's directions that needs no fit, and after one
MAX_ANTENNAS = 64  # the work grows with their cube, and one antenna matters ever less
TRIALS, STEPS = 3, 6


def noise_levels(covariance: Matrix, chance: float) -> np.ndarray | None:
    """Each antenna's rms noise over the median's. None if they are alike, or cannot be known.

    `chance` is the ratio by which white noise's directions may differ.
    """
    size = len(covariance)
    if size > MAX_ANTENNAS:
        return None
    powers = np.linalg.eigvalsh(covariance)[::-1]
    clear = int(np.sum(powers > MAX_RATIO * powers[-1]))
    for sources in range(clear, clear + TRIALS):
        spare = size - sources
        if spare < 1 or spare**2 < size + sources or powers[sources] <= EVEN * chance * powers[-1]:
            break
        levels = np.full(size, np.sqrt(powers[sources:].mean()))
        for _ in range(STEPS):  # Fisher's scoring
            left, axes = np.linalg.eigh(covariance / np.outer(levels, levels))
            left, axes = left[:spare], axes[:, :spare]
            if left[-1] < FITTED * chance * left[0] and np.ptp(np.log(levels**2)) < np.log(
                MAX_RATIO
            ):
                return levels / np.median(levels)
            step = np.linalg.lstsq(squared(axes @ adjoint(axes)), squared(axes) @ (left - 1), 1e-3)
            levels *= np.sqrt(np.clip(1 + step[0], 0.25, 4))
    return None
