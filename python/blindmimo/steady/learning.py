"""The channel and the noise, averaged over the frames so far, and the beams that follow."""

from functools import lru_cache

import numpy as np

from ..dsp.linalg import TINY, adjoint, ridge_inverse, squared
from ..grid.noise import Noise
from ..link import Link

COLOURED_ANTENNAS = 64  # on more, the noise is taken as white: its covariance would cost too much
NOISE_SNAPSHOTS = 1024  # the latest probes, that the colour is measured on
RIDGE = 1e-6
LEAST_VARIANCE, MOST_ERROR = 1e-9, 0.99
# An OFDM channel is smoothed in pieces of so many subcarriers. What is kept leaves no more than
# this share of the power of an echo within a prefix of the mean delay.
PIECE = 192
LEFT_OUT = 1e-7


class Learner:
    """Holds sums over the frames, which fade."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._sums: dict[str, np.ndarray] = {}
        self.frames = 0.0
        self._probes = np.empty((0, link.antennas), np.complex64)

    def add(self, sums: dict[str, np.ndarray], frames: int, probes: np.ndarray, most: int) -> None:
        """Takes the `gram`, `matched`, `dc` and `residual` of more frames. Keeps `most` in all."""
        kept = min(max(most - frames, 0) / max(self.frames, 1), 1)
        self._sums = {name: kept * self._sums.get(name, 0) + each for name, each in sums.items()}
        self.frames = kept * self.frames + frames
        self._probes = np.concatenate([self._probes, probes[-NOISE_SNAPSHOTS:]])[-NOISE_SNAPSHOTS:]

    @property
    def symbols(self) -> float:
        """Of each user, that a value of the channel is the mean of."""
        shapes = _smooth_shapes(self._link)
        return self.frames * self._link.frame_len / sum(each.shape[1] for each in shapes)

    @property
    def dc(self) -> np.ndarray:
        return (self._sums["dc"] / self.frames).astype(np.complex64)

    @property
    def residual(self) -> float:
        return float(self._sums["residual"] / self.frames)

    def channel(self) -> np.ndarray:
        """(N, M, K)."""
        channel = self._sums["matched"] @ ridge_inverse(self._sums["gram"], RIDGE)
        parts, first = channel.reshape(len(channel), -1).view(np.float32), 0
        for shapes in _smooth_shapes(self._link):
            piece, first = parts[first : first + len(shapes)], first + len(shapes)
            piece[:] = shapes @ (shapes.T @ piece)
        return channel

    def noise(self, signal_power: float) -> Noise:
        if self._link.antennas > min(len(self._probes), COLOURED_ANTENNAS):
            return white(self.residual, self._link.antennas)
        return Noise.of(self._probes, len(self._probes), signal_power)


def white(power: float, antennas: int) -> Noise:
    return Noise(power + TINY, np.zeros((antennas, 0), np.complex64), np.zeros(0, np.float32))


def beams_for(channel: np.ndarray, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """The (N, M, K) unbiased LMMSE beams, and the (N, K) variances of their errors."""
    rows = noise.whiten(channel.swapaxes(1, 2))
    gram = (rows @ adjoint(rows)).astype(complex)
    size = gram.shape[1]
    load = 1 + RIDGE * np.einsum("nkk->nk", gram).real
    inverse = np.linalg.inv(gram + load[..., None] * np.eye(size))
    error = np.clip(np.einsum("nkk->nk", inverse).real * load, LEAST_VARIANCE, MOST_ERROR)
    weights = (inverse / (1 - error[..., None])).astype(np.complex64)
    return adjoint(weights @ noise.whiten(rows)), (error / (1 - error)).astype(np.float32)


def power_of(channel: np.ndarray) -> float:
    """Of the users together, at one antenna."""
    return float(squared(channel[len(channel) // 2]).sum()) / channel.shape[1]


@lru_cache(maxsize=4)
def _smooth_shapes(link: Link) -> list[np.ndarray]:
    """For each piece of the band, orthonormal columns that span such echoes."""
    numbers, pieces = link.ofdm.numbers[link.ofdm.used], []
    for some in np.array_split(numbers, -(-len(numbers) // PIECE)):
        likeness = np.sinc(2 * link.prefix / link.fft * np.subtract.outer(some, some))
        powers, shapes = np.linalg.eigh(likeness)
        pieces.append(shapes[:, powers > LEFT_OUT * powers[-1]].astype(np.float32))
    return pieces
