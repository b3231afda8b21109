"""How far a filter that is fitted to its own decisions flatters its output.

Least squares of r taps over T symbols has the leverage h = r / T. If the decisions were given, it
would pull each output y the share h towards its decision d. But decisions follow the outputs, with
a mean slope f. A change u in one decision then moves the outputs by P u / (1 − f), where P is the
fit's projector, and so the pull is

    p = h / (1 − f + f h).

Without it the symbol would be d + (y − d) / (1 − p), and its variance 1 / (1 − p)² times as large.
"""

from typing import Any

import numpy as np

from ..frames.constellations import Constellation

# Past this slope the points have blurred together, and the estimate of f no longer holds.
MAX_SLOPE = 0.5
PULL_STEPS = 3  # f and the variance depend on each other, and settle within a percent in these


def decision_slope(variance: np.ndarray | float, points: Constellation) -> np.ndarray:
    """f for hard decisions: each boundary's jump, times the density of outputs on it."""
    ratio = points.gap / variance
    slope = points.neighbours / 2 * np.sqrt(ratio / np.pi) * np.exp(-ratio / 4)
    return np.where(ratio < 2, MAX_SLOPE, np.minimum(slope, MAX_SLOPE))


def pull(leverage: np.ndarray | float, slope: np.ndarray | float) -> Any:
    """p."""
    return leverage / (1 - slope + slope * leverage)


def left_out_slope(error: np.ndarray, leverage: np.ndarray, points: Constellation) -> np.ndarray:
    """f for a stream whose error power is `error` with the pull, at the variance without it."""
    slope = np.zeros_like(error)
    for _ in range(PULL_STEPS):
        slope = decision_slope(error / (1 - pull(leverage, slope)) ** 2, points)
    return slope
