"""One user's symbols, grown from the slot's few known symbols on the whole band at once.

This finds a user who comes from one direction and fades deeply, through whose fades a blind start
cannot grow. In each of its strongest directions the channel is a Gaussian process, with Gaussian
spectra of delay and Doppler. The known symbols choose those spectra and the user. Expectation
propagation then lets each element inform the channel as far as it can tell which point it holds.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..detection.subspace import noise_bound
from ..dsp.linalg import TINY, Matrix, phasor, squared
from ..frames.layout import FrameLayout
from .follower import Grid
from .tracks import Tracks

DIRECTIONS = 2
# All of these are in cycles: over the slot's length, and over its band.
SPREADS = (0.04, 0.15, 0.3), (0.7, 1.4, 2.4, 3.6)
SHIFTS = np.linspace(-1, 1, 21), np.linspace(-12, 12, 49)  # from the stream's own carrier
USUAL_SHIFT = 0.4, 5.0
GUESSES, BEHIND_NATS = 2, 8.0  # so many are followed up, unless that far behind the first
WIDER = 1.3  # than the spreads that the known symbols suggest: too narrow a prior is never left
LEAST_SHARE = 1e-3  # of the strongest shape's power, for a shape to be kept
STEPS, DAMPING = 12, 0.6
MAX_LEVERAGE = 0.95


@dataclass(frozen=True)
class Guess:
    nats: float
    user: int
    shifts: np.ndarray  # (2,) cycles a symbol and a subcarrier
    spreads: tuple[float, float]


def anchored(
    grid: Grid, columns: np.ndarray, layout: FrameLayout, users: Sequence[int], shifts: np.ndarray
) -> Iterator[Tracks]:
    """The likeliest streams, if the grid holds one of those `users`, near those (2,) `shifts`."""
    columns = np.flatnonzero(columns)
    snapshots = grid.snapshots[:, columns].reshape(-1, grid.snapshots.shape[2])
    used = grid.used[:, columns].ravel()
    if not used[layout.header_at].any():
        return
    powers, axes = np.linalg.eigh(snapshots.T @ snapshots.conj() / used.sum())
    noise = max(np.median(powers[:-1]) if len(powers) > 1 else powers[0] / 4, 1e-5 * powers[-1])
    count = int((powers > noise * noise_bound(len(powers), int(used.sum())) / used.sum()).sum())
    if not count or not noise > 0:
        return
    strong = slice(-min(count, DIRECTIONS), None)
    seen = (snapshots @ axes[:, strong].conj()).T / np.float32(np.sqrt(noise))
    powers = powers[strong] / noise - 1
    places = np.stack(np.meshgrid(np.arange(len(grid.used)), columns, indexing="ij")).reshape(2, -1)
    size = np.array(grid.used.shape)
    for guess in _guesses(seen, powers, places, size, layout, users, shifts):
        spreads = WIDER * np.array(guess.spreads)
        along, across = map(_shapes, grid.used.shape, spreads)
        shapes = Shapes(along, across, columns)
        still = seen * phasor(-2 * np.pi * guess.shifts @ places)
        outputs, variance = _propagate(still, powers, shapes, used, layout, guess.user)
        tracks = Tracks.blank(grid.used.shape, 1)
        tracks.outputs[:, columns, 0] = outputs.reshape(len(grid.used), -1)
        tracks.variance[:, columns, 0] = variance.reshape(len(grid.used), -1)
        tracks.cycles[:, 0], tracks.slope[0] = guess.shifts[0] * np.arange(size[0]), guess.shifts[1]
        yield tracks


def _guesses(
    seen: Matrix,
    powers: np.ndarray,
    places: np.ndarray,
    size: np.ndarray,
    layout: FrameLayout,
    users: Sequence[int],
    shifts: np.ndarray,
) -> list[Guess]:
    """By the likelihood of the channel that the known symbols show, and each with other shifts."""
    known, at = layout.headers[list(users)], places[:, layout.header_at]
    moves = np.array(list(itertools.product(*SHIFTS)))
    turned = phasor(-2 * np.pi * (shifts + moves / size) @ at)
    channels = (seen[:, None, layout.header_at] / known)[:, :, None] * turned
    lags = (at[:, :, None] - at[:, None]) / size[:, None, None]
    options = list(itertools.product(*SPREADS))
    nats = np.zeros((len(options), len(known), len(moves)))
    nats -= squared(moves / USUAL_SHIFT).sum(axis=1) / 2
    for own, spreads in zip(nats, options, strict=True):
        alike = np.exp(-2 * np.pi**2 * np.tensordot(np.square(spreads), lags**2, 1))
        variances, axes = np.linalg.eigh(alike)
        expected = powers[:, None] * np.maximum(variances, 0) + 1 / squared(known[0, 0])
        found = squared(channels @ axes.astype(np.complex64))
        own -= np.einsum("rumb,rb->um", found, 1 / expected) + np.log(expected).sum()
    guesses: list[Guess] = []
    for _ in range(GUESSES):
        option, user, move = np.unravel_index(nats.argmax(), nats.shape)
        if (best := float(nats.max())) < (guesses[0].nats - BEHIND_NATS if guesses else -1e30):
            break
        guesses.append(Guess(best, users[int(user)], shifts + moves[move] / size, options[option]))
        nats[
            :, user, (abs(moves - moves[move]) <= np.multiply(USUAL_SHIFT, 0.6)).all(axis=1)
        ] = -np.inf
    return guesses


@lru_cache(16)
def _shapes(length: int, spread: float) -> np.ndarray:
    """(length, B) functions whose sum, with weights of unit variance, is such a process."""
    deviations = np.linspace(-4, 4, 129)
    weights = np.exp(-(deviations**2) / 2)
    angles = 2 * np.pi * np.outer(np.arange(length) / length, spread * deviations)
    waves = np.hstack([np.cos(angles), np.sin(angles)]) * np.sqrt(np.tile(weights, 2))
    left, sizes, _ = np.linalg.svd(waves / np.sqrt(weights.sum()), full_matrices=False)
    return (left * sizes)[:, sizes**2 > LEAST_SHARE * sizes[0] ** 2]


class Shapes:
    """The strongest products of shapes in time and in frequency. Sums take one axis at a time."""

    def __init__(self, along: np.ndarray, across: np.ndarray, columns: np.ndarray) -> None:
        powers = np.outer(squared(along).sum(axis=0), squared(across).sum(axis=0))
        rows, cols = self._kept = np.nonzero(powers > LEAST_SHARE * powers.max())
        self._axes = along, across[columns]
        self._pairs = [(a[..., None] * a[:, None]).reshape(len(a), -1) for a in self._axes]
        self._places = rows[:, None] * len(powers) + rows, cols[:, None] * powers.shape[1] + cols

    def posterior(
        self, power: float, precision: np.ndarray, pull: Matrix
    ) -> tuple[Matrix, np.ndarray]:
        """Each element's channel by the words of all: its mean and variance."""
        (along, across), (early, late) = self._axes, self._pairs
        sums = early.T @ precision.reshape(len(along), -1) @ late
        covariance = np.linalg.inv(sums[self._places] + np.eye(len(self._kept[0])) / power)
        pulls = along.T @ pull.reshape(len(along), -1) @ across
        weights, spread = np.zeros_like(pulls), np.zeros_like(sums)
        weights[self._kept], spread[self._places] = covariance @ pulls[self._kept], covariance
        return (along @ weights @ across.T).ravel(), (early @ spread @ late.T).ravel()


def _propagate(
    seen: Matrix,
    powers: np.ndarray,
    shapes: Shapes,
    used: np.ndarray,
    layout: FrameLayout,
    user: int,
) -> tuple[Matrix, np.ndarray]:
    """The (T,) symbols, each by the channel that the others give, and their variances.

    An element's word on its channel h is the Gaussian exp(−precision · |h|² + 2 Re(pull · h*)).
    """
    at, known, points = layout.header_at, layout.headers[user], layout.constellation.points
    nats = np.zeros((len(points), len(used)), np.float32)
    nats[:, at] = np.where(points[:, None] == known, 0, -np.inf)
    precision, pull = np.zeros(seen.shape, np.float32), np.zeros_like(seen)
    precision[:, at], pull[:, at] = squared(known), seen[:, at] * known.conj()
    points = points[:, None, None]
    energy, noise = squared(points), np.ones((len(seen), 1), np.float32)
    for _ in range(STEPS):
        mean, doubt = _left_out(shapes, powers, precision * used, pull * used)
        variance, rest = noise + doubt * energy, seen - mean * points
        weights = nats - (squared(rest) / variance + np.log(variance)).sum(axis=1)
        weights = np.exp(weights - weights.max(axis=0))[:, None]
        weights /= weights.sum(axis=0)
        slopes = rest * points.conj() / variance
        slope = (weights * slopes).sum(axis=0)
        bend = (weights * (energy / variance - squared(slopes))).sum(axis=0) + squared(slope)
        bend = np.clip(bend, 0, MAX_LEVERAGE / doubt)
        new = bend / (1 - doubt * bend)
        pull += DAMPING * (slope * (1 + doubt * new) + new * mean - pull)
        precision += DAMPING * (new - precision)
        share = noise / variance
        errors = (weights * (squared(rest) * share**2 + noise * (1 - share))).sum(axis=0)
        noise = errors[:, used].mean(axis=1, keepdims=True)
    weight = 1 / (noise + doubt)
    gain = np.maximum((squared(mean) * weight).sum(axis=0), 1e-4)
    return (mean.conj() * seen * weight).sum(axis=0) / gain, 1 / gain


def _left_out(
    shapes: Shapes, powers: np.ndarray, precision: np.ndarray, pull: Matrix
) -> tuple[Matrix, np.ndarray]:
    """Each element's channel by the words of all the others: its mean and variance."""
    mean, doubt = np.empty_like(pull), np.empty_like(precision)
    for row, power in enumerate(powers):
        mean[row], doubt[row] = shapes.posterior(power, precision[row], pull[row])
    doubt = np.maximum(doubt, TINY**0.5) / np.maximum(1 - doubt * precision, 1 - MAX_LEVERAGE)
    return mean + doubt * (mean * precision - pull), doubt
