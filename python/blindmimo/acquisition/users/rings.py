"""A second look for the carrier of a short stream of QAM, whose fourth power shows it only faintly.

Each ring of the constellation has a fourth power of its own. Weighting a symbol by that of the
rings near it gives a far stronger line, as long as the noise leaves the rings apart.
"""

import numpy as np
import scipy.fft

from ...detection import quality
from ...dsp.linalg import Matrix, phases, phasor, squared
from ...frames.constellations import Constellation

ZERO_PADDING = 16
BLUR = 1 / 16  # of the squared gap: the error that the rings are taken to have


def retuned(
    outputs: Matrix, variance: np.ndarray, cfo: np.ndarray, points: Constellation, max_cfo: float
) -> tuple[Matrix, np.ndarray, np.ndarray]:
    """The (n, T) outputs, their variances and carriers: each the better of the two."""
    rows = np.flatnonzero(~quality.is_clean(variance, points, 0))
    if points.is_round or not len(rows):
        return outputs, variance, cfo
    times = np.arange(outputs.shape[1])
    raw = outputs[rows] * phasor(2 * np.pi * np.outer(cfo[rows], times))
    raw /= np.sqrt(squared(raw).mean(axis=1, keepdims=True))
    sizes = np.linspace(0, 2, 200)
    nearness = np.exp(
        -np.minimum((sizes[:, None] - abs(points.points)) ** 2 / (BLUR * points.gap), 50)
    )
    weights = nearness @ (phases(points.points) ** 4).real / nearness.sum(axis=1)
    size = scipy.fft.next_fast_len(ZERO_PADDING * len(times))
    lines = scipy.fft.fft(np.interp(abs(raw), sizes, weights) * phases(raw) ** 4, size, axis=1)
    offsets = scipy.fft.fftfreq(size) / 4
    best = (abs(lines) * (abs(offsets) <= max_cfo)).argmax(axis=1)
    angles = np.angle(lines[np.arange(len(rows)), best])[:, None] / 4
    again = raw * phasor(-2 * np.pi * np.outer(offsets[best], times) - angles)
    errors = quality.error_variance(again, points)
    better = errors < variance[rows]
    results = outputs.copy(), variance.copy(), cfo.copy()
    for values, new in zip(results, (again, errors, offsets[best]), strict=True):
        values[rows[better]] = new[better]
    return results
