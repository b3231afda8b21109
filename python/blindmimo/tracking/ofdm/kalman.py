"""A Kalman filter on the value and rate of each shape's coefficient, with gains that all antennas
share. lib/kernel/ofdm/kalman.cc is the twin.
"""

from dataclasses import dataclass

import numpy as np

from ...dsp.linalg import TINY, squared
from ...dsp.lines import spread_out
from .band import Band
from .records import Users

# A rate gains this variance in a symbol, times its shape's power and the Doppler spread cubed.
AGILITY = 1.2
LEAST_MOTION, MOST_MOTION = 1e-9, 0.1
# Of a steady filter's variances, these shares are the noise that it has let in.
VALUE_NOISE, RATE_NOISE = 0.75, 0.3
LEAST_POWER = 0.1  # of its variance, that a shape is taken to have
LEARNING_SYMBOLS = 40.0  # the powers and the motion are means over about so many
# Innovations with more than their expected energy, by this share and so many spreads, are a change
# of pace, which is followed at once.
SURPRISE, SURPRISE_SPREADS = 0.5, 4.0


@dataclass(frozen=True, eq=False)
class Moment:
    """The filter at one block's middle, as the smoother needs it."""

    time: float
    predicted: np.ndarray  # (K, P, D, 2, M)
    covariance: np.ndarray  # (K, P, D, 3) of that
    innovation: np.ndarray  # (K, P, D, M)
    variance: np.ndarray  # (K, P, 1) of the measurement


def predict(users: Users, time: float, boldness: np.ndarray) -> None:
    users.channel[:, :, :, 0] += np.float32(time) * users.channel[:, :, :, 1]
    gained = (AGILITY * boldness * users.motion**1.5)[:, None, None] * users.power
    users.covariance[:] = spread_out(users.covariance, np.array(time, np.float32), gained)


def update(
    users: Users, innovation: np.ndarray, variance: np.ndarray, time: float, length: int
) -> Moment:
    """By the (K, P, D, M) errors of the values that a block has measured."""
    in_use, covariance = users.in_use, users.covariance
    innovation = innovation * in_use[..., None]
    expected = (covariance[..., 0] + variance) * in_use
    total, spread = expected.sum(axis=(1, 2)), np.sqrt((expected**2).sum(axis=(1, 2)))
    beyond = squared(innovation).mean(axis=3).sum(axis=(1, 2)) - total
    bar = SURPRISE * total + SURPRISE_SPREADS * spread / np.sqrt(innovation.shape[3])
    share = np.where(beyond > bar, beyond, 0) / (users.power.sum(axis=(1, 2)) + TINY)
    steps = np.array([1, 0.5 / length, 0.5 / length**2], np.float32)
    covariance += (share[:, None, None] * users.power)[..., None] * steps

    moment = Moment(time, users.channel.copy(), covariance.copy(), innovation, variance)
    gains = covariance[..., :2] / (covariance[..., :1] + variance[..., None])
    users.channel[:] += gains[..., None] * innovation[:, :, :, None]
    covariance[..., 2] -= gains[..., 1] * covariance[..., 1]
    covariance[..., :2] = gains * variance[..., None]
    return moment


def held_out(moments: list[Moment]) -> list[np.ndarray]:
    """Each block's channel from all the other blocks, by the Bryson-Frazier smoother.

    `pull` is the gradient of the later blocks' log-likelihood, and `weight` its curvature.
    """
    channels: list[np.ndarray] = []
    pull = np.zeros_like(moments[0].predicted)
    weight = np.zeros((*pull.shape[:3], 2, 2))
    later = moments[-1].time
    for moment in reversed(moments):
        ahead, later = np.array([[1, later - moment.time], [0, 1]]), moment.time
        pull, weight = ahead.T @ pull, ahead.T @ weight @ ahead
        covariance = moment.covariance[..., [[0, 1], [1, 2]]].astype(float)
        total = covariance[..., :1, :1] + moment.variance[..., None, None]
        gain, first = covariance[..., :1] / total, np.array([[1.0], [0.0]])
        kept = np.eye(2) - gain @ first.T
        # The block's own part of the pull, and what it would be if its measurement were missing.
        own = moment.innovation[:, :, :, None] / total - gain.swapaxes(3, 4) @ pull
        curvature = 1 / total + gain.swapaxes(3, 4) @ weight @ gain
        back = kept.swapaxes(3, 4) @ weight
        pull, weight = pull + first * own, back @ kept + first @ first.T / total
        without = pull - (first / total - back @ gain) * own / curvature
        channels.append((moment.predicted + covariance @ without).astype(np.complex64))
    return channels[::-1]


def learn(users: Users, band: Band) -> None:
    """After a slot: the shapes' powers, and the motion."""
    values, rates = np.moveaxis(users.channel, 3, 0)
    along = (values.conj() * rates).sum(axis=(1, 2, 3)).imag
    turning = along / (squared(values).sum(axis=(1, 2, 3)) + TINY)
    rates -= 1j * turning[:, None, None, None] * values  # that is the carrier's
    users.carrier[:, 1] += turning

    share = min(band.ofdm.symbols / LEARNING_SYMBOLS, 1)
    variance, power = users.covariance[..., 0], users.power
    power += share * (squared(values).mean(axis=3) - VALUE_NOISE * variance - power)
    power[:] = np.maximum(power, LEAST_POWER * variance)
    moving = (squared(rates).mean(axis=3) - RATE_NOISE * users.covariance[..., 2]).sum(axis=(1, 2))
    moving = np.maximum(moving, 0) / (power.sum(axis=(1, 2)) + TINY)
    users.motion[:] += np.where(moving > 2 * users.motion, 1, share) * (moving - users.motion)
    users.motion[:] = np.clip(users.motion, LEAST_MOTION, MOST_MOTION)
