"""The directions that a frame's sources come from, and the removal of what comes from elsewhere.

A user who is silent leaves the detector a spare dimension. Whatever stands above the noise would
fill it and pass for that user: a trace of DC, or the pulses of the frames on either side.
"""

from dataclasses import dataclass

import numpy as np

from ...dsp.edge import noise_edge
from ...dsp.linalg import TINY, adjoint, principal, squared

# Directions beyond the users', so that no interferer hides a user's timing, and the symbols
# that each direction needs.
SPARE_DIRECTIONS = 4
SYMBOLS_A_DIRECTION = 8
NOISE_MARGIN = 1.5  # noise stays within this many times its usual largest power
FAINTEST = 1e-6  # of the strongest direction's power: a weaker one is lost in float32


@dataclass(frozen=True, eq=False)
class Directions:
    """Of N frames."""

    basis: np.ndarray  # (N, M, r), with zeros for the directions that hold only noise
    powers: np.ndarray  # (N, r), descending
    rest: np.ndarray  # (N, 1) the power that lies outside them
    mean: np.ndarray  # (N, M, 1)
    margin: int  # symbols at each end that other frames reach into

    @classmethod
    def of(cls, frames: np.ndarray, users: int, margin: int) -> "Directions":
        """From the inside of (N, M, T) frames, without its mean."""
        inner = frames[..., margin : frames.shape[2] - margin]
        antennas, symbols = inner.shape[1:]
        mean = inner.mean(axis=2, keepdims=True)
        inner = inner - mean
        rank = min(users + SPARE_DIRECTIONS, antennas, max(symbols // SYMBOLS_A_DIRECTION, users))
        basis, powers = (part[..., ::-1] for part in principal(inner.swapaxes(1, 2), rank))
        basis = basis.conj()
        # Measured, since a difference of powers would be all rounding from an SNR of 60 dB on.
        rest = squared(_outside(basis, inner)).sum(axis=1).mean(axis=1, keepdims=True)
        count = _above_noise(powers, rest, antennas, symbols) if antennas > users else rank
        noise = np.arange(rank) >= count
        rest += (powers * noise).sum(axis=1, keepdims=True)
        return cls(basis * ~noise[..., None, :], powers, rest, mean, margin)

    def clear(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The frames without the DC and the ends' pulses from other directions, and that DC."""
        dc = _outside(self.basis, self.mean)
        frames = frames - dc
        ends = np.arange(-self.margin, self.margin)
        foreign = _outside(self.basis, frames[..., ends])
        # A snapshot that noise explains stays whole: it may hold a weak user's header.
        kept = np.minimum(NOISE_MARGIN * self.rest / (squared(foreign).sum(axis=1) + TINY), 1)
        frames[..., ends] -= foreign * (1 - kept[:, None])
        return frames, dc[..., 0]


def _above_noise(powers: np.ndarray, rest: np.ndarray, antennas: int, symbols: int) -> np.ndarray:
    """(N, 1) how many directions stand above the mean of all weaker ones.

    If all but the last do, that may be a source too.
    """
    counts = np.arange(1, powers.shape[1] + 1)
    weaker = rest + powers[:, ::-1].cumsum(axis=1)[:, ::-1] - powers
    floor = weaker / np.maximum(antennas - counts, 1)
    largest = noise_edge(antennas, symbols) * floor
    above = (powers >= np.maximum(NOISE_MARGIN * largest, FAINTEST * powers[:, :1])) & (
        counts < antennas
    )
    count = (above * counts).max(axis=1, keepdims=True)
    return count + (count == antennas - 1)


def _outside(basis: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
    return snapshots - basis @ (adjoint(basis) @ snapshots)
