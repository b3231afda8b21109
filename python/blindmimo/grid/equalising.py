"""Each resource element's symbols, from a fitted channel and noise of unit power.

A fit follows its own decisions, which would confirm a wrong one. So an element is equalised with
the channel that the fit would have given without it: with its features f, its residual r and the
coefficients' covariance P, that is c − P fᴴ r / (1 − f P fᴴ). What that channel may
still be wrong by counts as noise.
"""

from dataclasses import dataclass

import numpy as np

from ..detection.soft import posterior
from ..dsp.linalg import TINY, Matrix, squared
from ..dsp.lmmse import filtered
from ..frames.constellations import Constellation
from .fitting import Fit, features

MAX_LEVERAGE = 0.9
# Decisions that cancel the other streams keep this much doubt, since the channel has errors too.
LEAST_DOUBT = 0.01
# A stream's errors may be up to so many times what the noise predicts, which two steps measure. But
# beyond this variance the points are blurred, and it cannot be measured.
MAX_EXCESS = 1e4
EXCESS_STEPS = 2
MAX_VARIANCE = 0.5
MAX_MISFIT = 8.0  # one impulse must not condemn its neighbours

Equations = tuple[np.ndarray, Matrix]  # Hᴴ H (n, K, K) and Hᴴ y (n, K)


@dataclass(frozen=True, eq=False)
class Decisions:
    """Of n elements and K streams: each is (n, K)."""

    outputs: Matrix  # of the unbiased LMMSE filter
    variance: np.ndarray  # of their errors
    mean: Matrix  # of the symbol sent, once the other streams are cancelled
    doubt: np.ndarray  # its variance
    nats: np.ndarray  # the log-likelihood ratio of the constellation over Gaussian noise
    misfit: np.ndarray  # the error, over what the noise predicts


def normal_equations(
    snapshots: Matrix, sent: Matrix, carriers: Matrix, basis: np.ndarray, fit: Fit
) -> tuple[Equations, Equations]:
    """By the fit without each element, and by the whole. It had `sent`, on their `carriers`."""
    channel = (basis @ fit.coefficients).swapaxes(0, 1)
    rows = features(sent, basis)
    pulls = rows @ fit.covariance
    gain = 1 / (1 - np.minimum((pulls * rows.conj()).real.sum(axis=1), MAX_LEVERAGE))[:, None]
    pulls = (pulls.conj().reshape(*sent.shape, -1) * basis[:, None]).sum(axis=2)
    rest = (snapshots - (sent[:, None] @ channel)[:, 0]) * gain
    errors = (basis @ fit.doubt.real * basis).sum(axis=2).T + gain * squared(pulls)
    scale = (1 + errors.sum(axis=1, keepdims=True)) ** -0.5
    left_out = (channel - pulls[..., None] * rest[:, None]) * (carriers * scale)[..., None]
    whole = channel * carriers[..., None]
    return _equations(left_out, snapshots * scale), _equations(whole, snapshots)


def _equations(channel: np.ndarray, snapshots: Matrix) -> Equations:
    back = channel.conj()
    return back @ channel.swapaxes(1, 2), (back @ snapshots[..., None])[..., 0]


def decide(
    gram: np.ndarray,
    matched: Matrix,
    given: tuple[Matrix, np.ndarray],
    excess: np.ndarray,
    points: Constellation,
) -> tuple[Decisions, np.ndarray]:
    """Filters, decides, cancels the other streams and decides again. Also gives the new `excess`.

    `given` holds the means and variances that are known beforehand: 0 and 1 where nothing is.
    `excess` (K,) is how many times its predicted variance each stream has lately had.
    """
    known = given[1] < 1
    outputs, predicted = filtered(gram, matched, given[0], _at_least(given[1]))
    for step in range(EXCESS_STEPS + 1):
        variance = np.minimum(predicted * excess, np.maximum(predicted, MAX_VARIANCE))
        mean, doubt, _ = posterior(outputs, points, variance)
        if step < EXCESS_STEPS:
            ratio = ((squared(outputs - mean) + doubt) / variance).mean(axis=0)
            excess = np.clip(excess * ratio, 1, MAX_EXCESS)
    mean, doubt = np.where(known, given[0], mean), np.where(known, given[1], doubt)

    alone, least = filtered(gram, matched, mean, _at_least(doubt))
    spread = least + np.maximum(variance - predicted, 0)
    mean, doubt, likelihood = posterior(alone, points, spread)
    power = ((squared(alone) / (1 + spread)).mean(axis=0) + TINY) * (1 + spread)
    nats = likelihood + np.log(power / (spread * len(points.points))) + squared(alone) / power
    misfit = np.minimum((squared(alone - mean) + doubt) / least, MAX_MISFIT)
    mean, doubt = np.where(known, given[0], mean), np.where(known, given[1], doubt)
    return Decisions(outputs, variance, mean, doubt, nats, misfit), excess


def _at_least(doubt: np.ndarray) -> np.ndarray:
    return np.minimum(doubt + np.float32(LEAST_DOUBT), 1)
