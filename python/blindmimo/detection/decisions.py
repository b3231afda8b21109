"""Decision-directed least squares: each filter is fitted to soft decisions on its own output.

The streams are white, so the least-squares fit to the decisions is one product, and it is the MMSE
filter. Each step also re-estimates the noise that the decisions assume. They start soft and harden
as the crosstalk falls, which carries 64-QAM from the constant-modulus stage to the slicer.
"""

from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import Matrix, adjoint, squared
from ..frames.constellations import Constellation
from .carrier import carriers, centred_time
from .soft import MIN_VARIANCE, soft_decisions

# A step that moves an output by less than this share of its noise (0.04 dB) is the last.
SETTLED = 0.01
# With errors below this share of the squared gap between points, a wrong decision is rarer than
# one in 10,000, so one fit is final.
SURE = 1 / 32
MAX_STEPS = 20
# The noise that the first decisions assume: the crosstalk of a poor start, or half a gap if less.
START_VARIANCE = 0.1
# Soft decisions follow a share of the output's own error, which slows the fit by 1 − share.
# The step makes up for it, to a factor of four at most.
MAX_FOLLOWED = 0.75
# In Gaussian noise the share stays below this many times the variance over the squared gap. A few
# silent snapshots raise the doubt far more, and would make the step overshoot.
FOLLOWED_A_GAP = 5.0
# Floors that keep the step finite on a stream that holds nothing like the constellation.
MIN_NORM = 1e-6
MIN_ALONG = 0.05


@dataclass(frozen=True)
class Fit:
    """Filters whose outputs, with their carriers removed, are the symbols plus an error."""

    filters: Matrix  # (n, r)
    cfo: np.ndarray  # cycles a symbol
    variance: np.ndarray  # of the error

    def __getitem__(self, rows: np.ndarray) -> "Fit":
        return Fit(self.filters[rows], self.cfo[rows], self.variance[rows])

    def outputs(self, streams: Matrix) -> Matrix:
        """The equalised symbols, (n, T)."""
        outputs = self.filters @ streams
        return outputs * carriers(-self.cfo, streams.shape[1]) if self.cfo.any() else outputs


def decision_step(
    streams: Matrix, fit: Fit, points: Constellation, follow_cfo: bool
) -> tuple[Fit, bool]:
    """The next filters, carriers and variances, and whether they have settled."""
    frame_len = streams.shape[1]
    outputs = fit.outputs(streams)
    soft = soft_decisions(outputs, points, fit.variance)
    sent = soft.mean * carriers(fit.cfo, frame_len) if follow_cfo else soft.mean
    target = sent @ adjoint(streams) / frame_len

    # target = along · (filter + aside), with aside at right angles to the filter.
    norm = np.maximum(squared(fit.filters).sum(axis=1), MIN_NORM)
    along = np.maximum(np.sum(target * fit.filters.conj(), axis=1).real / norm, MIN_ALONG)
    aside = target / along[:, None] - fit.filters
    most = np.minimum(FOLLOWED_A_GAP * fit.variance / points.gap, MAX_FOLLOWED)
    boost = 1 / (1 - np.minimum(soft.doubt / (fit.variance * along), most))
    removed = squared(aside).sum(axis=1) * boost
    unbias = soft.power / (along * (norm + removed))
    filters = (fit.filters + boost[:, None] * aside) * unbias[:, None]
    moved = squared(filters - fit.filters).sum(axis=1)

    cfo, sure = fit.cfo, soft.variance < SURE * points.gap
    if follow_cfo:
        time = centred_time(frame_len)
        spread = (frame_len**2 - 1) / 12
        slope = (outputs * soft.mean.conj()).imag @ time * boost / (soft.power * frame_len * spread)
        cfo = cfo + slope / (2 * np.pi)
        moved += slope**2 * spread
        sure &= slope**2 * spread < SETTLED * soft.variance
    hardening = abs(soft.variance - fit.variance) * (1 - 1 / boost)
    settled = np.maximum(moved, hardening / 2) < SETTLED * soft.variance
    variance = np.where(sure, np.maximum(soft.variance - moved, MIN_VARIANCE), soft.variance)
    return Fit(filters, cfo, variance), bool(np.all(sure | settled))


def fit_decisions(
    streams: Matrix, filters: Matrix, cfo: np.ndarray, points: Constellation, follow_cfo: bool
) -> tuple[Fit, int]:
    """Unbiased MMSE filters from ones of unit norm and about the right phase, and the steps."""
    variance = np.full(len(cfo), min(START_VARIANCE, points.gap / 4), np.float32)
    return settle(streams, Fit(filters, cfo, variance), points, follow_cfo)


def settle(streams: Matrix, fit: Fit, points: Constellation, follow_cfo: bool) -> tuple[Fit, int]:
    """The fit after decision steps that no longer move it, and their number."""
    steps, settled = 0, False
    while steps < MAX_STEPS and not settled:
        fit, settled = decision_step(streams, fit, points, follow_cfo)
        steps += 1
    return fit, steps
