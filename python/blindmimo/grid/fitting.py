"""The channel in one window of the grid, fitted to soft decisions.

A resource element, one subcarrier of one OFDM symbol, is the snapshot

    y = Σₖ xₖ Σ_b φ_b cₖ_b + noise,

where φ are B polynomials in time and frequency, and each cₖ_b has a value for each antenna. With
the noise at unit power, a stream's coefficients are Gaussian with a B × B covariance, its prior.
The priors are learnt too, so the fit needs to be told no delay spread and no speed.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..dsp.linalg import TINY, Matrix, adjoint, squared

# The first prior: each further order has this share of the power, and what the delay spread adds.
# Too much lets noise into the first predictions. With too little, the misfit is taken for coloured
# noise, and stays.
ORDER_SHARE = 0.04
FIRST_SNR = 10.0
# No order's variance falls below this share of the mean's, times √ORDER_SHARE for each order: the
# channel may be livelier further on.
PRIOR_FLOOR = 3e-4
LEAST_SNR = 0.01
OWN_SHARE = 1e-4  # of each order's variance is its own, so that float32 can factorise the priors
# In one step a variance changes by at most these factors, and the data count as having set at least
# this share of it.
MAX_FALL = 0.1
MAX_RISE = 4.0
LEAST_SET = 1e-3


@dataclass(frozen=True, eq=False)
class Basis:
    """Legendre polynomials of unit power on a window, whose elements go symbol by symbol."""

    along: np.ndarray  # (S, A) those in time
    across: np.ndarray  # (W, F) and in frequency
    orders: np.ndarray  # (B, 2): the products of the two that are used
    values: np.ndarray  # (elements, B) float32

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.along), len(self.across)

    def first_prior(self, spread: float) -> np.ndarray:
        """For delays that are Gaussian, with that deviation in cycles a subcarrier."""
        across, places = self.across[:, self.orders[:, 1]], np.arange(len(self.across))
        moments = (
            across.T @ np.exp(-2 * (np.pi * spread * (places[:, None] - places)) ** 2) @ across
        )
        along = self.orders[:, :1]
        prior = moments / moments[0, 0] * (along == along.T) * ORDER_SHARE**along
        prior += np.diag(ORDER_SHARE ** self.orders.sum(axis=1) * (self.orders[:, 1] > 0))
        return FIRST_SNR * prior.astype(np.complex64)


@cache
def polynomials(shape: tuple[int, int], degrees: tuple[int, int]) -> Basis:
    """Up to `degrees` along each axis, and less along both together."""
    axes = []
    for length, degree in zip(shape, degrees, strict=True):
        powers = np.vander(np.linspace(-1, 1, length), min(degree + 1, length), increasing=True)
        columns, upper = np.linalg.qr(powers)
        axes.append(columns * np.sign(upper.diagonal()) * np.sqrt(length))
    orders = np.argwhere(np.ones([axis.shape[1] for axis in axes]))
    orders = orders[(orders / (np.array(degrees) + 0.5)).sum(axis=1) <= 1]
    values = axes[0][:, None, orders[:, 0]] * axes[1][None, :, orders[:, 1]]
    return Basis(axes[0], axes[1], orders, values.reshape(-1, len(orders)).astype(np.float32))


@dataclass(frozen=True, eq=False)
class Fit:
    """The posterior of the coefficients."""

    coefficients: np.ndarray  # (K, B, M)
    covariance: Matrix  # (K B, K B), the same for each antenna
    taps: float  # how many coefficients of an antenna the data, and not the prior, have set

    @property
    def doubt(self) -> np.ndarray:
        """(K, B, B) each stream's own block of the covariance."""
        streams, size = self.coefficients.shape[:2]
        return np.einsum("kakb->kab", self.covariance.reshape(streams, size, streams, size))


def features(sent: Matrix, basis: np.ndarray) -> Matrix:
    """(n, K B) products of (n, K) symbols and (n, B) polynomials."""
    return (sent[:, :, None] * basis[:, None]).reshape(len(sent), -1)


def fit_channel(
    snapshots: Matrix, sent: Matrix, doubt: np.ndarray, basis: np.ndarray, priors: np.ndarray
) -> Fit:
    """From (n, M) snapshots, and the (n, K) means and variances of what was sent.

    An element whose means and variances are all zero is left out.
    """
    streams, size = priors.shape[:2]
    rows = features(sent, basis)
    normal, precisions = (
        (adjoint(rows) @ rows).astype(complex),
        np.linalg.inv(priors.astype(complex)),
    )
    own = np.einsum("kakb->kab", normal.reshape(streams, size, streams, size))
    own += (basis.T * doubt.T[:, None]) @ basis + precisions
    covariance = np.linalg.inv(normal)
    coefficients = (covariance @ (adjoint(rows) @ snapshots)).reshape(streams, size, -1)
    doubts = np.einsum("kakb->kab", covariance.reshape(streams, size, streams, size))
    taps = len(normal) - float(np.vdot(doubts, precisions).real)
    return Fit(coefficients.astype(np.complex64), covariance.astype(np.complex64), taps)


def scaled_priors(priors: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The same shapes, at the power that a fit has found for each stream."""
    power = squared(coefficients[:, 0]).mean(axis=1) + LEAST_SNR
    return priors * (power / priors[:, 0, 0].real)[:, None, None]


def learnt_priors(priors: np.ndarray, fit: Fit, orders: np.ndarray) -> np.ndarray:
    """The priors that make this window likeliest, by one step.

    Expectation-maximisation gives the directions, but is slow to shrink a variance. So where the
    old prior's Cholesky factor makes each one, MacKay's rule sets it: |c|² / (1 − the posterior's).
    """
    root = np.linalg.cholesky(priors.astype(complex))
    white = np.linalg.inv(root)
    found = white @ fit.coefficients
    found, doubt = found @ adjoint(found) / found.shape[2], white @ fit.doubt @ adjoint(white)
    energy, left = (np.maximum(np.einsum("kbb->kb", m).real, TINY) for m in (found, doubt))
    wanted, most = energy / np.maximum(1 - left, LEAST_SET), np.maximum(MAX_RISE, energy + left)
    root = root * np.sqrt(np.clip(wanted, MAX_FALL, most) / (energy + left))[:, None]
    learnt = root @ (found + doubt) @ adjoint(root)
    floor = PRIOR_FLOOR * np.diag(ORDER_SHARE ** (orders.sum(axis=1) / 2))
    learnt *= 1 + OWN_SHARE * np.eye(len(orders))
    return learnt + floor * (learnt[:, :1, :1].real + LEAST_SNR)


def slopes(fit: Fit, orders: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """(K, 2) cycles by which each stream's channel turns in a symbol, and in a subcarrier."""
    energy = squared(fit.coefficients).sum(axis=(1, 2)) + TINY
    turns = (fit.coefficients[:, :1].conj() * fit.coefficients).sum(axis=2).imag / energy[:, None]
    linear = (orders == 1) & (orders.sum(axis=1, keepdims=True) == 1)
    return turns @ linear / (2 * np.pi * np.sqrt(np.maximum(np.square(shape) - 1, 1) / 12))
