"""Cuts the plane of time and frequency into tiles, in each of which a channel is flat and still.

A criterion turns each tile's covariance into weights. The tiles' size is found by cross-validation:
weights from one half of a tile's samples are scored on the other half.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...antennas.history import History
from ...dsp.linalg import Matrix
from ..bins import MULTIPLE
from ..bursts.collisions import TICK
from ..stages import Stages

BINS = 1, 32, 256, 2048
LEAST_FRAMES, LEAST_FLAT = 32, 4 * TICK  # samples in a tile with bins, and in one without
MAX_VALUES = 2**22  # in the covariances of one window
HOPS = 4  # in the longest tile, which is a window
KEPT, LEAST_KEPT = 4, 2048  # of a frame of the output: in frames of the tiles, and in samples
SMOOTHING = 0.25, 0.75, 0.75, 0.25  # the hops around a knot


@dataclass(frozen=True)
class Tiling:
    bins: int
    length: int  # snapshots

    @property
    def is_finest(self) -> bool:
        """Whether no shorter tiles have as many bins."""
        return self.length <= max(LEAST_FRAMES * self.bins, LEAST_FLAT)

    def hop(self, window: int) -> int:
        """Between the knots at which the weights are found."""
        return min(self.length // 2, window // HOPS)


@dataclass(frozen=True)
class Halves:
    """The covariances (times, bins, M, M) of each tile's even and odd parts."""

    tiling: Tiling
    even: np.ndarray
    odd: np.ndarray


@lru_cache(maxsize=8)
def _taper(bins: int, antennas: int) -> np.ndarray:
    """A sine that leaves white noise its power in each bin. It is for I and Q apart."""
    taper = np.sin(np.pi * (np.arange(bins) + 0.5) / bins) * np.sqrt(2 / bins)
    return np.repeat(taper.astype(np.float32)[:, None], 2 * antennas, axis=1)


def covariances(
    snapshots: Matrix, bins: int, length: int, stages: Stages, parts: int = 1
) -> Matrix:
    """(parts, times, bins, M, M) for each `length` of snapshots. The parts take frames in turn.

    White noise has the same power in each, whatever the bins.
    """
    size, count = snapshots.shape[1], len(snapshots) // length
    snapshots = snapshots[: count * length]
    if bins == 1:
        unit = length // TICK if parts == 1 else 1
        edges = np.arange(0, len(snapshots) // TICK + 1, unit)
        means = stages.piece_covariances(snapshots, sliding_window_view(edges, 2))
        return means.reshape(count, -1, parts, 1, size, size).mean(axis=1).swapaxes(0, 1)
    frames = snapshots.reshape(-1, bins, size).view(np.float32) * _taper(bins, size)
    spectra = scipy.fft.fft(frames.view(np.complex64).swapaxes(1, 2))
    spectra = spectra.reshape(count, -1, parts, size, bins).transpose(2, 0, 1, 3, 4)
    return np.array([[stages.bin_covariances(each, bins) for each in part] for part in spectra])


def halves_of(snapshots: Matrix, tiling: Tiling, stages: Stages) -> Halves:
    return Halves(tiling, *covariances(snapshots, tiling.bins, tiling.length, stages, parts=2))


def _candidates(snapshots: Matrix, bins: int, shortest: int, stages: Stages) -> Iterator[Halves]:
    """From the longest tiles to the shortest."""
    length = max(LEAST_FRAMES * bins, LEAST_FLAT, shortest)
    while len(snapshots) // length * bins * snapshots.shape[1] ** 2 > MAX_VALUES:
        length *= 2
    if length > len(snapshots):
        return
    levels = [covariances(snapshots, bins, length, stages, parts=2)]
    while levels[-1].shape[1] > 1:
        levels.append((levels[-1][:, 0::2] + levels[-1][:, 1::2]) / 2)
    for even, odd in reversed(levels):
        yield Halves(Tiling(bins, len(snapshots) // len(even)), even, odd)


def best_tiling(
    snapshots: Matrix,
    score: Callable[[Halves], float],
    worth: float,
    stages: Stages,
    shortest: int = 0,
) -> tuple[Halves, Halves]:
    """The plainest of those that score well, and the one tile of all the snapshots.

    Bins must raise the score by `worth`, and halving the length by a quarter of that. The snapshots
    are a power of two.
    """
    found: list[tuple[float, Halves]] = []
    for number, bins in enumerate(BINS):
        top, since = -np.inf, 0
        for halvings, halves in enumerate(_candidates(snapshots, bins, shortest, stages)):
            value = score(halves) - worth * ((bins > 1) + (number + halvings) / 4)
            found.append((value, halves))
            top, since = max(top, value), (since + 1) * (value < top - worth * (bins == 1))
            if since > (bins == 1):
                break
    return max(found, key=lambda each: each[0])[1], found[0][1]


class Tiles:
    """The covariances around the knots of a stream, and its output for their weights."""

    def __init__(self, history: History, tiling: Tiling, window: int, stages: Stages) -> None:
        self._history, self._stages = history, stages
        self.bins, self.hop = tiling.bins, max(tiling.hop(window), tiling.bins)
        self.count = self.hop / self.bins * sum(SMOOTHING) ** 2 / sum(np.square(SMOOTHING))
        self._kept: tuple[int, float, np.ndarray] | None = None

    def read(self, first: int, stop: int) -> Matrix:
        history = self._history
        is_held = history.first <= first and stop <= history.end
        return history.between(first, stop) if is_held else history.padded(first, stop)

    def around(self, first: int, stop: int, scale: float) -> np.ndarray:
        """(knots, bins, M, M) from `first` to `stop`, both included, of snapshots times `scale`."""
        reach = len(SMOOTHING) // 2 * self.hop
        start, hops = first - reach, []
        if self._kept and self._kept[:2] == (first, scale):
            start, hops = first + reach, [self._kept[2]]
        snapshots = self.read(start, stop + reach)
        snapshots = snapshots if scale == 1 else snapshots * np.float32(scale)
        hops.append(covariances(snapshots, self.bins, self.hop, self._stages)[0])
        every = np.concatenate(hops)
        self._kept = stop, scale, every[-len(SMOOTHING) :]
        count = len(every) - len(SMOOTHING) + 1
        shares = [each / sum(SMOOTHING) for each in SMOOTHING]
        parts = every.view(np.float32)
        knots = sliding_window_view(parts.reshape(len(parts), -1), len(shares), axis=0)
        return (
            (np.array(shares, np.float32) @ knots.swapaxes(1, 2))
            .view(np.complex64)
            .reshape(count, *every.shape[1:])
        )

    def output(self, first: int, weights: np.ndarray, margin: int) -> np.ndarray:
        """For (knots, bins, M) weights from `first` on, with so many samples more on each side."""
        count, weights = (len(weights) - 1) * self.hop, weights.astype(np.complex64)
        if self.bins == 1:
            snapshots = self.read(first - margin, first + count + margin)
            inner = along(snapshots[margin : margin + count], weights, self._stages)[:, 0]
            ends = snapshots[:margin] @ weights[0, 0], snapshots[margin + count :] @ weights[-1, 0]
            return np.concatenate([ends[0], inner, ends[1]])
        # Overlap-save, with the filters at both ends of a hop
        kept, guard = min(self.hop, max(KEPT * self.bins, LEAST_KEPT)), self.bins // 2 + margin
        size = MULTIPLE * scipy.fft.next_fast_len(-(-(kept + 2 * guard) // MULTIPLE), real=True)
        snapshots = self.read(first - guard, first + count - kept - guard + size)
        spectra = scipy.fft.fft(sliding_window_view(snapshots, size, axis=0)[::kept])
        filters = _interpolated(weights.swapaxes(1, 2), size)
        hops = enumerate(spectra.reshape(len(weights) - 1, -1, *spectra.shape[1:]))
        mixed = [self._stages.bin_outputs(each, filters[knot : knot + 2]) for knot, each in hops]
        pairs = scipy.fft.ifft(np.array(mixed), overwrite_x=True)
        old, new = (pairs[:, :, end, guard : guard + kept] for end in (0, 1))
        shares = (np.arange(self.hop, dtype=np.float32) / self.hop).reshape(-1, kept)
        before, after = pairs[0, 0, 0, guard - margin : guard], pairs[-1, -1, 1, guard + kept :]
        return np.concatenate([before, (old + shares * (new - old)).ravel(), after[:margin]])


def _interpolated(weights: np.ndarray, bins: int) -> np.ndarray:
    """The same filters on more bins."""
    taps, half = scipy.fft.ifft(weights), weights.shape[-1] // 2
    longer = np.zeros((*weights.shape[:-1], bins), np.complex64)
    longer[..., :half], longer[..., -half:] = taps[..., :half], taps[..., half:]
    longer[..., half] = longer[..., -half] = taps[..., half] / 2
    return scipy.fft.fft(longer, overwrite_x=True)


def along(snapshots: Matrix, path: np.ndarray, stages: Stages) -> Matrix:
    """The (n, K) outputs of (knots, K, M) filters, which move in a line from each to the next."""
    hops, path = len(path) - 1, path.astype(np.complex64)
    hop = len(snapshots) // hops
    changes = np.diff(path, axis=0) / np.float32(hop)
    pieces = snapshots.reshape(hops, hop, -1)
    return np.concatenate([stages.glided(*each)[0] for each in zip(pieces, path, changes)])  # noqa: B905


def powers_along(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """vᴴ R v, for (..., M) vectors and (..., M, M) matrices."""
    return np.einsum("...m,...m->...", vectors.conj(), times(matrices, vectors)).real


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...mn,...n->...m", matrices, vectors)


def traces(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...mm->...", matrices).real
