"""How good a separated stream is, and whether it is a user at all, without the sent data.

`overlap` is r / T throughout: the share of the error that a fit of r taps to T symbols hides.
"""

import numpy as np

from ..dsp.linalg import Matrix, squared
from ..frames.constellations import Constellation
from . import overfit
from .soft import SoftDecisions, soft_decisions

# Variances as shares of the squared gap between points. Below CLEAN, about one decision in 300 is
# wrong, which no mixture of users achieves. Above BLURRED, the distance to the nearest point
# stops growing with the noise, since some point is always near.
CLEAN = 1 / 18
BLURRED = 1 / 7
SHARP = 1 / 10  # no cloud comes below this by chance, however fine the grid
# PSK that turns is a ring, whose distance from the points can be less than BLURRED. But its modulus
# then shows less than this share of that error, where noise would show all of it.
RING = 0.5
# An error up to this many times what the noise predicts is taken to be that noise.
NOISE_MARGIN = 1.5
MAX_VARIANCE = 100.0  # an SINR of −20 dB

# Antennas of unequal gain lift the noise in some directions by a few times, so a stream with more
# noise than this must show the constellation. So must all, if too few antennas measure the noise.
WEAK = 1 / 3
MIN_SPARE_ANTENNAS = 3
# A filter fitted to pure noise gains up to three nats for each tap. This much more is a user.
NATS_A_TAP = 3.0
EVIDENCE_NATS = 10.0
# Standing above a measured noise edge is evidence too, and leaves this share to be shown.
EVIDENCE_LEFT = 0.75

VARIANCE_STEPS = 4
LEAST_POWER = 1e-30  # keeps a stream of zeros finite
AMPLE = 1 / 120  # of the squared gap: an error below this is as good as none


def is_clean(variance: np.ndarray, points: Constellation, overlap: float) -> np.ndarray:
    """Whether a stream plainly sits on the points."""
    return variance < CLEAN * points.gap * (1 - overlap)


def is_resolved(variance: np.ndarray, points: Constellation) -> np.ndarray:
    """Whether a stream's points can be told apart: all there is to ask of it in unknown noise."""
    return variance < BLURRED * points.gap


def is_explained(variance: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Whether a stream's error is no more than the noise accounts for."""
    return variance < NOISE_MARGIN * expected


def kurtosis(outputs: Matrix) -> np.ndarray:
    """E |y|⁴ / (E |y|²)² of each row: two for Gaussian noise."""
    power = squared(outputs)
    return np.mean(power**2, axis=1) / (np.mean(power, axis=1) ** 2 + LEAST_POWER)


def moment_variance(outputs: Matrix, points: Constellation) -> np.ndarray:
    """Noise over signal from the second and fourth moments, which need no decisions."""
    share = np.sqrt(np.clip((2 - kurtosis(outputs)) / (2 - points.kurtosis), 0, 1))
    return 1 / np.maximum(share, 1 / (1 + MAX_VARIANCE)) - 1


def shows_points(outputs: Matrix, variance: np.ndarray, points: Constellation) -> np.ndarray:
    """Whether each row is resolved, and is not a ring."""
    ring = ~is_clean(variance, points, 0) & (moment_variance(outputs, points) < RING * variance)
    return is_resolved(variance, points) & ~(ring & points.is_round)


def honest_variance(
    outputs: Matrix,
    measured: np.ndarray,
    expected: np.ndarray,
    points: Constellation,
    overlap: float,
) -> np.ndarray:
    """The variance measured by decisions, raised where the points are too blurred to trust them.

    That is judged without the fit's pull, at the slope that decisions have once they are blurred.
    """
    kept = 1 - overfit.pull(overlap, overfit.MAX_SLOPE)
    blurred = measured > BLURRED * points.gap * kept**2
    blurred &= ~is_clean(measured, points, overlap)
    by_noise, by_moments = expected * (1 - overlap), moment_variance(outputs, points)
    other = np.where(is_explained(measured, expected), by_noise, by_moments)
    return np.minimum(np.where(blurred, np.maximum(measured, other), measured), MAX_VARIANCE)


def error_variance(outputs: Matrix, points: Constellation) -> np.ndarray:
    """The error power of each row of unit gain, from the row alone."""
    variance = np.full(len(outputs), points.gap / 4, np.float32)
    for _ in range(VARIANCE_STEPS):
        variance = soft_decisions(outputs, points, variance).variance
    return honest_variance(outputs, variance, np.zeros_like(variance), points, 0.0)


def evidence(
    outputs: Matrix, soft: SoftDecisions, variance: np.ndarray, points: Constellation
) -> np.ndarray:
    """The log-likelihood ratio of the constellation in noise of `variance` over Gaussian noise."""
    power = squared(outputs).mean(axis=1) + LEAST_POWER
    each = soft.likelihood + np.log(power / (variance * len(points.points))) + 1
    return outputs.shape[1] * each


def needed_evidence(rank: int) -> float:
    """The nats that no filter of `rank` taps finds in noise."""
    return NATS_A_TAP * rank + EVIDENCE_NATS


def is_user(nats: np.ndarray, noise: np.ndarray, antennas: int, rank: int) -> np.ndarray:
    """Whether a stream is a user: by the little `noise` in it, or else by its `evidence`."""
    if antennas - rank < MIN_SPARE_ANTENNAS:
        return nats > needed_evidence(rank)
    return (noise < WEAK) | (nats > EVIDENCE_LEFT * needed_evidence(rank))
