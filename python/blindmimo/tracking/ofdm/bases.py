"""Renews each user's basis from the delays that its channel has shown."""

import numpy as np

from ...dsp.linalg import TINY, adjoint, squared
from .band import Band
from .kalman import VALUE_NOISE
from .records import Users

FLOOR = 1e-7  # of a user's power, that any delay is taken to have
STEPS, START = 3, 1e-5  # of a profile's fit, and the share of the power that any delay starts with
# A delay that has all but vanished is forgotten sooner: down to so many times the geometric mean of
# its old and new power, and at most to this share.
CLEARING, MOST_FALL = 2.0, 0.1
NOISE_SPREADS = 2.0  # by which the noise in the estimates is taken to be more, so that none stays
CLEAR = 20.0  # times their variance, at which the rates count two thirds as much as they might
HARMLESS = 0.015  # of the noise: a shape with less power on all antennas is left out
LEAST_SHARE = 3e-6  # of its user's power, likewise
PROBE = 4.0  # the variance of a shape that is tried, over that with which one slot measures it


def renew(users: Users, channel: np.ndarray, band: Band, middle: float, share: float) -> None:
    """For the (K, N, 2, M) values and rates, whose profiles count by that `share`."""
    covariance, motion = users.covariance, users.motion[:, None, None]
    values, rates = np.moveaxis(band.projected(users.shapes, channel), 3, 0)
    # Rates show the paths in other phases, unless they are mostly noise.
    blur = covariance[..., 2].sum(axis=(1, 2), keepdims=True) / motion
    weight = 1 / (2 + CLEAR * blur / (users.power.sum(axis=(1, 2), keepdims=True) + TINY))
    seen = np.concatenate(
        [values * np.sqrt(1 - weight)[..., None], rates * np.sqrt(weight / motion)[..., None]],
        axis=3,
    )
    noise = (1 - weight) * VALUE_NOISE * covariance[..., 0]
    noise += weight * covariance[..., 2] / motion  # on a still channel, all of it is noise
    noise *= 1 + NOISE_SPREADS / np.sqrt(values.shape[3])
    echoes = band.echoes(users.shapes, middle) * users.in_use[..., None]
    found = _likeliest(users.profile, echoes, seen / np.sqrt(values.shape[3]), noise)
    fallen = np.maximum(CLEARING * np.sqrt(found * users.profile), MOST_FALL * users.profile)
    users.profile[:] += share * (found - users.profile)
    np.minimum(users.profile, np.maximum(fallen, found), out=users.profile)
    old = users.shapes.copy()
    adopt(users, band, middle)
    users.channel[:] = band.projected(users.shapes, channel)
    users.covariance[:] = (
        squared(band.projected(users.shapes, old.swapaxes(1, 2))) @ users.covariance
    )


def _likeliest(
    profiles: np.ndarray, echoes: np.ndarray, seen: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Sparse Bayesian learning, by MacKay's fixed point. Unlike a periodogram, it does not leak."""
    total = profiles.sum(axis=1, keepdims=True) + TINY
    profiles, echoes = profiles + START * total, echoes.astype(complex)
    load = (noise + FLOOR * total[..., None])[..., None] * np.eye(noise.shape[2])
    for _ in range(STEPS):
        filters = adjoint(
            np.linalg.inv(echoes * profiles[:, None, None] @ adjoint(echoes) + load) @ echoes
        )
        expected = (filters * echoes.swapaxes(2, 3)).real.sum(axis=(1, 3))
        profiles *= squared(filters @ seen).sum(axis=(1, 3)) / (expected + TINY)
    return profiles


def adopt(users: Users, band: Band, middle: float) -> None:
    """Makes the shapes and their powers from the profiles."""
    floor = FLOOR * users.profile.sum(axis=1, keepdims=True) + TINY
    users.shapes[:], users.power[:] = band.bases(users.profile + floor, middle)


def prune(users: Users, noise: float) -> None:
    """Leaves out the shapes that do not matter."""
    least = LEAST_SHARE * users.power.sum(axis=2, keepdims=True)
    least = np.maximum(least, HARMLESS * noise / users.channel.shape[4])
    users.order[:] = np.maximum((users.power > least).sum(axis=2), 1)
    for each in users.channel, users.covariance, users.power:
        each[~users.in_use] = 0


def widen(users: Users, band: Band, noise: float) -> None:
    """Takes all shapes into use, so that a new echo shows."""
    unused, users.order[:] = ~users.in_use, band.orders
    variance = PROBE * noise / (band.ofdm.symbols * band.widths[:, None])
    users.covariance[..., 0] += (unused & users.in_use) * variance
