"""A user's first state, by LMMSE from its known symbols. The delay profile comes from them too."""

import numpy as np

from ..dsp.linalg import TINY, adjoint, squared
from ..tracking.ofdm import bases
from ..tracking.ofdm.admission import FIRST_WANDER
from ..tracking.ofdm.band import DELAYS_A_CYCLE, Band
from ..tracking.ofdm.centring import mean_delays
from ..tracking.ofdm.records import Users

ENOUGH = 1 / 3  # known symbols for each subcarrier, after which later OFDM symbols are not taken
QUIET = 0.3  # of the delays, which show only noise
FALLEN = 0.5  # a noise that the fit has brought below this share calls for a second profile
FAINT = 1 / 30  # of the noise in a delay, which any delay is taken to have
# The Doppler spread and the carrier's offset that are allowed for, in radians a symbol.
SPREAD, OFFSET = 0.05, 0.05


def from_known(
    users: Users, rest: np.ndarray, known: np.ndarray, band: Band, middle: float
) -> float:
    """Fills blank `users` from their (K, S, N) known symbols in an (S, N, M) grid. Gives the noise.

    A symbol that is not known is zero.
    """
    counts = np.count_nonzero(known, axis=2)
    rows = np.flatnonzero(
        ((counts > 0) & (counts.cumsum(axis=1) - counts < ENOUGH * known.shape[2])).any(axis=0)
    )
    known, rest = known[:, rows], rest[rows]
    is_known = known.any(axis=0)
    sums = np.einsum("ksn,snm->knm", known.conj(), rest)
    overlaps = np.einsum("ksn,jsn->kjn", known.conj(), known)
    energy = np.einsum("kkn->k", overlaps).real[:, None] / known.shape[2] + np.float32(TINY)
    noise_a_delay = 1 / (energy * band.widths.mean() * DELAYS_A_CYCLE)
    seen = band.profiles(sums / energy[..., None], middle) / rest.shape[2]
    noise = float((np.quantile(seen, QUIET, axis=1) / noise_a_delay[:, 0]).min()) + TINY
    for _ in range(2):
        usual = noise * noise_a_delay
        users.profile[:] = np.maximum(seen - usual * (1 + rest.shape[2] ** -0.5), FAINT * usual)
        bases.adopt(users, band, middle)
        taps = _fit(users, sums, overlaps, band, noise)
        channel = band.expanded(users.shapes, users.channel[:, :, :, 0])
        left = (rest - np.einsum("ksn,knm->snm", known, channel))[is_known]
        before, noise = noise, float(squared(left).mean()) / max(1 - taps / len(left), 0.1) + TINY
        if noise > FALLEN * before:
            break
        again = channel + (sums - np.einsum("kjn,jnm->knm", overlaps, channel)) / energy[..., None]
        seen = band.profiles(again, middle) / rest.shape[2]

    weights = counts[:, rows] / (counts[:, rows].sum(axis=1, keepdims=True) + TINY)
    time = weights @ rows
    age = time**2 + (weights * (rows - time[:, None]) ** 2).sum(axis=1)
    # The values hold at that time, so their errors at the slot's start go with those of the rates.
    ahead = np.stack([age, -time, np.ones(len(time))], axis=1)
    users.covariance[:] += SPREAD**2 * users.power[..., None] * ahead[:, None, None]
    users.carrier[:, 2:] = OFFSET**2 * ahead + [FIRST_WANDER, 0, 0]
    users.motion[:], users.wander[:] = SPREAD**2, FIRST_WANDER
    users.home[:] = mean_delays(channel, band)[0]
    bases.prune(users, noise)
    return noise


def _fit(users: Users, sums: np.ndarray, overlaps: np.ndarray, band: Band, noise: float) -> float:
    """All users' values together, and their variances. Gives how many the data have set."""
    count, taps = len(users), 0.0
    for number, piece in enumerate(band.pieces):
        size = (
            int((users.power[:, number] > bases.HARMLESS * noise / sums.shape[2]).sum(1).max()) + 1
        )
        root = np.sqrt(users.power[:, number, :size] / noise)
        shapes = users.shapes[:, :size, piece] * root[..., None]
        size = shapes.shape[1]
        gram = (shapes.conj()[:, None] * overlaps[:, :, None, piece]) @ shapes.swapaxes(1, 2)
        gram = gram.swapaxes(1, 2).reshape(count * size, -1).astype(complex)
        inverse = np.linalg.inv((gram + adjoint(gram)) / 2 + np.eye(len(gram)))
        values = inverse @ (shapes.conj() @ sums[:, piece]).reshape(len(gram), -1)
        left = inverse.diagonal().real.clip(0, 1).reshape(count, size)
        users.channel[:, number] = 0
        users.channel[:, number, :size, 0] = values.reshape(count, size, -1) * root[..., None]
        users.covariance[:, number, :, 0] = users.power[:, number]
        users.covariance[:, number, :size, 0] *= left
        taps += float((1 - left).sum())
    return taps
