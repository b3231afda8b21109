"""Which of the separated sources are users, and how good each one's symbols are."""

from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import Matrix
from ..frames.constellations import Constellation
from . import quality
from .carrier import carriers
from .decisions import Fit
from .foreign import is_flat, is_gaussian, is_narrowband
from .soft import soft_decisions
from .subspace import Subspace

# Several attempts among many directions of coloured noise come close to the usual bar.
EVIDENCE_AMID_INTERFERENCE = 1.25
# A filter brings the kurtosis of noise down from two by about 2.5 √(taps / T). This much is more:
# it shows a user whose carrier was missed.
KURTOSIS_FALL = 3.5


@dataclass(frozen=True)
class Assessment:
    """The n streams of a fit."""

    subspace: Subspace
    fit: Fit
    outputs: Matrix  # (n, T)
    sent: Matrix  # (n, T): the soft decisions, on their carriers
    doubt: np.ndarray  # their variance
    error: np.ndarray  # of the outputs
    good: np.ndarray  # plainly on the points, or as good as the noise allows

    def has_all(self, users: int) -> bool:
        """Whether there is a good stream for each user."""
        return bool(self.good.sum() == users)

    def __getitem__(self, rows: np.ndarray) -> "Assessment":
        arrays = self.outputs, self.sent, self.doubt, self.error, self.good
        return Assessment(self.subspace, self.fit[rows], *(array[rows] for array in arrays))


def assess(subspace: Subspace, fit: Fit, expected: np.ndarray, points: Constellation) -> Assessment:
    """`expected` is the error that the noise alone would leave in each stream."""
    taps, frame_len = subspace.streams.shape
    outputs = fit.outputs(subspace.streams)
    soft = soft_decisions(outputs, points, fit.variance)
    error = quality.honest_variance(outputs, soft.variance, expected, points, taps / frame_len)
    good = quality.is_clean(fit.variance, points, taps / frame_len)
    good |= quality.is_explained(fit.variance, expected)
    sent = soft.mean * carriers(fit.cfo, frame_len)
    return Assessment(subspace, fit, outputs, sent, soft.doubt, error, good)


def find_users(
    subspace: Subspace, fit: Fit, points: Constellation, most: int, interfered: bool = False
) -> tuple[Assessment, bool]:
    """The `most` best streams that can be users', and whether every source is accounted for.

    If the subspace is `interfered`, to stand above the noise is no sign of a user.
    """
    taps, frame_len = subspace.streams.shape
    noise = subspace.noise_in(fit.filters)
    expected = subspace.expected_variance(noise)
    found = assess(subspace, fit, expected, points)
    outputs = found.outputs
    soft = soft_decisions(outputs, points, fit.variance)
    nats = quality.evidence(outputs, soft, fit.variance, points)
    if interfered:
        shown = nats > EVIDENCE_AMID_INTERFERENCE * quality.needed_evidence(taps)
        shown |= quality.kurtosis(outputs) < 2 - KURTOSIS_FALL * np.sqrt(taps / frame_len)
    else:
        noise = np.where(is_gaussian(outputs, expected, points), np.inf, noise)
        shown = quality.is_user(nats, noise, len(subspace.basis), taps)
    clean = quality.is_clean(soft.variance, points, taps / frame_len)
    station = is_narrowband(outputs, clean) | is_flat(outputs, points) & ~clean
    rows = np.flatnonzero((clean | shown) & ~station)
    if len(rows) > most:
        rows = rows[np.lexsort((found.error[rows], ~found.good[rows]))[:most]]
    return found[rows], bool((found.good | station).sum() == taps)
