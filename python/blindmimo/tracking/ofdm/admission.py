"""A new user's first state, from the symbols that a blind start has found."""

import numpy as np

from ...dsp.linalg import TINY, phases, phasor, squared
from ...limits import MAX_CLOCK
from . import bases
from .band import DELAYS_A_CYCLE, Band
from .centring import USUAL_CLOCK
from .loop import LONGEST_BLOCK
from .records import Users

# Its channel may move at this Doppler spread, in radians a symbol, and its phase wander by this
# variance.
FIRST_SPREAD, FIRST_WANDER = 0.03, 1e-4
RIDGE = 0.01  # of the way to uncorrelated data, so that identical ones stay finite


def first_guess(
    users: Users, rest: np.ndarray, sent: np.ndarray, turning: np.ndarray, band: Band, middle: float
) -> np.ndarray:
    """Fills blank `users`, by correlating their (K, S, N) symbols with an (S, N, M) grid.

    Gives the (N,) power that is then left.
    """
    rest = rest[:LONGEST_BLOCK]
    known = sent[:, : len(rest)] * phasor(np.outer(turning, np.arange(len(rest))))[..., None]
    power = squared(rest).mean(axis=(0, 2)) + np.float32(TINY)
    weights = np.minimum(2 * np.median(power) / power, 1)  # against a narrow station
    channel = (known.conj().transpose(2, 0, 1) @ rest.swapaxes(0, 1)).swapaxes(0, 1)
    energy = squared(known).sum(axis=1).mean(axis=1) * weights.mean() + np.float32(TINY)
    channel *= (weights / energy[:, None])[..., None]
    channel = np.tensordot(_decorrelator(known * np.sqrt(weights), energy), channel, 1)
    blur = (band.sums(power * weights**2) / band.widths**2 / energy[:, None])[..., None]
    seen = band.profiles(channel, middle) / rest.shape[2]
    usual = blur.mean(axis=1) / DELAYS_A_CYCLE
    users.profile[:] = np.maximum(seen - usual * (1 + rest.shape[2] ** -0.5), usual / 30)
    bases.adopt(users, band, middle)
    values = band.projected(users.shapes, channel)
    shares = users.power / (users.power + blur)
    users.channel[:, :, :, 0] = values * shares[..., None]
    users.covariance[..., 0] = blur * shares + users.power * (FIRST_SPREAD * len(rest) / 2) ** 2
    users.covariance[..., 2] = users.power * FIRST_SPREAD**2
    users.motion[:], users.wander[:] = FIRST_SPREAD**2, FIRST_WANDER
    users.carrier[:, 1], users.carrier[:, 2::2] = turning, (FIRST_WANDER * len(rest), FIRST_WANDER)
    fitted = band.expanded(users.shapes, users.channel[:, :, :, 0])
    left = rest - (known.transpose(2, 1, 0) @ fitted.swapaxes(0, 1)).swapaxes(0, 1)
    return squared(left).mean(axis=(0, 2)) + np.float32(TINY)


def _decorrelator(known: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """Takes from each user's correlation the channels of those who send the same preamble."""
    rows = known.reshape(len(known), -1)
    overlap = rows.conj() @ rows.T / (known.shape[2] * energy[:, None])
    return np.linalg.inv(overlap + RIDGE * (np.eye(len(known)) - overlap)).astype(np.complex64)


def first_drift(grid: np.ndarray, sent: np.ndarray, band: Band, expected: float) -> float:
    """The share by which the slots are longer than an (S, N, M) grid was cut for.

    On a wide band a clock turns the edges faster than any path does, so it must be known at once.
    """
    steps = (grid[1:] * grid[:-1].conj()).sum(axis=2)
    turns = (steps * sent[:, :-1] * sent[:, 1:].conj()).sum(axis=1)
    turns = (turns * phases(turns.sum(axis=1, keepdims=True)).conj()).sum(axis=0)
    across = -2 * np.pi * band.ofdm.step / band.ofdm.fft * (band.numbers - band.numbers.mean())
    drift = np.clip(across @ turns.imag / (across**2 @ abs(turns) + TINY), -MAX_CLOCK, MAX_CLOCK)
    prior = (USUAL_CLOCK * across[0]) ** 2
    return float(expected + (drift - expected) * prior / (prior + FIRST_SPREAD**2))
