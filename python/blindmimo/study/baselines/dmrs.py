"""Linear OFDM receivers: with pilot symbols as 5G NR's uplink has them, or told the channel.

In a pilot symbol the users share two combs, and those on one comb differ by a cover code. For four
users that is NR's DM-RS of type 1.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...dsp.edge import noise_edge
from ...dsp.linalg import Matrix, adjoint, squared

# E[h(t + Δt, f + Δf) h*(t, f)] of a user at one antenna, from arrays of Δt and Δf.
Correlation = Callable[[np.ndarray, np.ndarray], np.ndarray]
LEAST_MODE = 1e-6  # of the strongest one's power


def pilots(users: int, subcarriers: int) -> Matrix:
    """(N, K), of the same mean power as data."""
    columns, covers = np.arange(subcarriers)[:, None], -(-users // 2)
    comb, cover = np.divmod(np.arange(users), covers)
    turning = np.exp(2j * np.pi * (columns // 2) * cover / covers)
    return (np.sqrt(2) * turning * (columns % 2 == comb)).astype(np.complex64)


def estimate(
    grid: np.ndarray, rows: Sequence[int], users: int, noise: float, correlation: Correlation
) -> tuple[np.ndarray, np.ndarray]:
    """The (S, N, M, K) channel by LMMSE, and the (S, M, M) covariance that its errors add.

    `grid` is (S, N, M), with pilots in those `rows`. The statistics over time and frequency are
    told. Each user's over the antennas are measured on the pilots.
    """
    symbols, size, antennas = grid.shape
    sent = np.tile(pilots(users, size), (len(rows), 1))
    seen = grid[list(rows)].reshape(-1, antennas)
    every = np.indices((symbols, size)).reshape(2, symbols, size)
    places, every = every[:, list(rows)].reshape(2, -1), every.reshape(2, -1)
    channel = np.empty((symbols * size, antennas, users), np.complex64)
    blur = np.zeros((symbols, antennas, antennas), complex)
    for user in range(users):
        comb = np.flatnonzero(sent[:, user])
        across = correlation(*(every[:, :, None] - places[:, None, comb]))
        among = correlation(*(places[:, comb, None] - places[:, None, comb]))
        strengths, modes = np.linalg.eigh(among)
        kept = strengths > LEAST_MODE * strengths[-1]
        strengths, modes = strengths[kept], modes[:, kept]
        found = adjoint(modes) @ (seen[comb] / sent[comb, user, None])
        others = np.delete(sent[comb], user, axis=1) / sent[comb, user, None]
        leaking = among * (others @ adjoint(others))
        errors = noise / 2 + np.einsum("pb,pb->b", modes.conj(), leaking @ modes).real
        powers, axes = _directions(found, strengths, errors)
        gains = powers / (strengths[:, None] * powers + errors[:, None])
        shapes = across @ modes
        channel[..., user] = shapes @ (gains * (found @ axes.conj())) @ axes.T
        known = squared(shapes).reshape(symbols, size, -1).mean(axis=1) @ gains
        blur += (axes * (powers * np.maximum(1 - known, 0))[:, None]) @ adjoint(axes)
    return channel.reshape(symbols, size, antennas, users), blur


def _directions(
    found: Matrix, strengths: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, Matrix]:
    """A user's power in each of its principal directions, and those, from its modes' values."""
    weights = strengths / (strengths + errors) ** 2
    powers, axes = np.linalg.eigh((found.T * weights) @ found.conj())
    # Few modes measure the covariance, so the errors' own eigenvalues spread this far up.
    shares = weights * errors
    edge = noise_edge(len(axes), shares.sum() ** 2 / squared(shares).sum())
    powers = np.maximum(powers - shares.sum() * np.sqrt(edge), 0) / (weights @ strengths)
    return powers, axes


def equalise(
    grid: np.ndarray, channel: np.ndarray, covariance: np.ndarray
) -> tuple[Matrix, np.ndarray]:
    """(K, S N) symbols by unbiased LMMSE, and their variances. The noise's is (S, M, M)."""
    white = np.linalg.inv(np.linalg.cholesky(covariance))[:, None]
    channel = white @ channel
    inverse = np.linalg.inv(adjoint(channel) @ channel + np.eye(channel.shape[-1]))
    error = np.clip(np.einsum("snkk->snk", inverse).real, 1e-9, 1 - 1e-6)
    symbols = (inverse @ (adjoint(channel) @ (white @ grid[..., None])))[..., 0] / (1 - error)
    users = channel.shape[-1]
    return symbols.reshape(-1, users).T, (error / (1 - error)).reshape(-1, users).T
