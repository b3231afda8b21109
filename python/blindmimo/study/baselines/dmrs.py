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
LOUD = 1.2  # times the most that noise gives a direction
SUBBAND = 24  # subcarriers


def pilots(users: int, subcarriers: int) -> Matrix:
    """(N, K), of the same mean power as data."""
    columns, covers = np.arange(subcarriers)[:, None], -(-users // 2)
    comb, cover = np.divmod(np.arange(users), covers)
    turning = np.exp(2j * np.pi * (columns // 2) * cover / covers)
    return (np.sqrt(2) * turning * (columns % 2 == comb)).astype(np.complex64)


class Estimator:
    """LMMSE from (S, N, K) pilots, which are zero elsewhere. Only their products with each other
    count, so later slots may have other sequences.

    The statistics over time and frequency are told. Each user's over the antennas are measured.
    """

    def __init__(self, sent: np.ndarray, correlation: Correlation) -> None:
        every, sent = np.indices(sent.shape[:2]).reshape(2, -1), sent.reshape(-1, sent.shape[2])
        self._users = []
        for user, own in enumerate(sent.T):
            at = np.flatnonzero(own)
            among = correlation(*(every[:, at, None] - every[:, None, at]))
            strengths, modes = np.linalg.eigh(among)
            kept = strengths > LEAST_MODE * strengths[-1]
            strengths, modes = strengths[kept], modes[:, kept]
            others = np.delete(sent[at], user, axis=1) / own[at, None]
            leaks = np.einsum("pb,pb->b", modes.conj(), among * (others @ adjoint(others)) @ modes)
            shapes = (correlation(*(every[:, :, None] - every[:, None, at])) @ modes).astype("F")
            reach = squared(shapes).reshape(every[0, -1] + 1, -1, len(strengths)).mean(axis=1)
            self._users.append((at, strengths, adjoint(modes), leaks.real, shapes, reach))

    def __call__(
        self, grid: np.ndarray, sent: np.ndarray, noise: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (S, N, M, K) channel in an (S, N, M) grid, and the (S, M, M) covariance that its
        errors add."""
        antennas, users = grid.shape[2], sent.shape[2]
        seen, sent = grid.reshape(-1, antennas), sent.reshape(-1, users)
        channel = np.empty((len(seen), antennas, users), np.complex64)
        blur = np.zeros((len(grid), antennas, antennas), complex)
        for user, (at, strengths, modes, leaks, shapes, reach) in enumerate(self._users):
            found = modes @ (seen[at] / sent[at, user, None])
            errors = noise / 2 + leaks
            powers, axes = _directions(found, strengths, errors)
            gains = powers / (strengths[:, None] * powers + errors[:, None])
            channel[..., user] = shapes @ ((gains * (found @ axes.conj())) @ axes.T).astype("F")
            blur += (axes * (powers * np.maximum(1 - reach @ gains, 0))[:, None]) @ adjoint(axes)
        return channel.reshape(*grid.shape, users), blur


def estimate(
    grid: np.ndarray, rows: Sequence[int], users: int, noise: float, correlation: Correlation
) -> tuple[np.ndarray, np.ndarray]:
    """As `Estimator`, with `pilots` in those rows."""
    sent = np.zeros((*grid.shape[:2], users), np.complex64)
    sent[list(rows)] = pilots(users, grid.shape[1])
    return Estimator(sent, correlation)(grid, sent, noise)


def received(
    grid: np.ndarray, sent: np.ndarray, noise: float, estimator: Estimator
) -> tuple[Matrix, np.ndarray]:
    """As `equalise`, with interference rejection. If the pilots leave a loud direction, the channel
    is estimated again with it turned down, and each subband then gets a covariance of its own."""
    rows, (symbols, size, antennas) = sent.any(axis=(1, 2)), grid.shape

    def left(grid: np.ndarray, channel: np.ndarray) -> np.ndarray:
        return grid[rows] - (channel[rows] @ sent[rows, ..., None])[..., 0]

    channel, blur = estimator(grid, sent, noise)
    powers, axes = _loud(left(grid, channel), noise)
    if (powers == noise).all():
        return equalise(grid, channel, (blur + noise * np.eye(antennas)).astype(np.complex64))
    whitening = axes.conj() * np.sqrt(noise / powers)
    colouring = np.linalg.inv(whitening).T
    channel, blur = estimator(grid @ whitening, sent, noise)
    channel, blur = colouring @ channel, colouring @ blur @ adjoint(colouring)
    rest, parts = left(grid, channel), []
    for part in np.array_split(np.arange(size), max(size // SUBBAND, 1)):
        powers, axes = _loud(rest[:, part], noise)
        found = equalise(grid[:, part], channel[:, part], blur + axes * powers @ adjoint(axes))
        parts.append([each.reshape(len(each), symbols, -1) for each in found])
    outputs, variance = (
        np.dstack(each).reshape(-1, symbols * size) for each in zip(*parts, strict=True)
    )
    return outputs, variance


def _loud(rest: np.ndarray, noise: float) -> tuple[np.ndarray, Matrix]:
    """The covariance of (..., M) snapshots by its powers and axes, with no less than the noise."""
    rest = rest.reshape(-1, rest.shape[-1])
    powers, axes = np.linalg.eigh(rest.T @ rest.conj() / len(rest))
    return np.where(
        powers > LOUD * noise_edge(len(axes), len(rest)) * noise, powers.astype(float), noise
    ), axes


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
    inverse = np.linalg.inv(adjoint(channel) @ channel + np.eye(channel.shape[-1], dtype="f"))
    error = np.clip(np.einsum("snkk->snk", inverse).real, 1e-9, 1 - 1e-6)
    symbols = (inverse @ (adjoint(channel) @ (white @ grid[..., None])))[..., 0] / (1 - error)
    users = channel.shape[-1]
    return symbols.reshape(-1, users).T, (error / (1 - error)).reshape(-1, users).T
