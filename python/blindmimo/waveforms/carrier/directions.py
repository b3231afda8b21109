"""The directions that a frame's users come from, and the removal of what comes from elsewhere.

A user who is silent leaves the detector a spare dimension. Whatever stands above the noise would
fill it and pass for that user: a trace of DC, or the pulses of the frames on either side.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...detection.linalg import TINY, adjoint, principal, squared

NOISE_MARGIN = 1.5  # noise stays within this many times its usual largest power
FAINTEST = 1e-6  # of the strongest direction's power: a weaker one is lost in float32


@dataclass(frozen=True, eq=False)
class Directions:
    """Of N frames."""

    basis: np.ndarray  # (N, M, K), with zeros for the directions that hold only noise
    powers: np.ndarray  # (N, K)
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
        basis, powers = principal(inner.swapaxes(1, 2), users)
        basis = basis.conj()
        # Measured, since a difference of powers would be all rounding from an SNR of 60 dB on.
        rest = squared(_outside(basis, inner)).sum(axis=1).mean(axis=1, keepdims=True)
        if antennas > users:
            largest = (1 + math.sqrt(antennas / symbols)) ** 2 * rest / (antennas - users)
            noise = powers < np.maximum(NOISE_MARGIN * largest, FAINTEST * powers[:, -1:])
            basis *= ~noise[:, None]
            rest += (powers * noise).sum(axis=1, keepdims=True)
        return cls(basis, powers, rest, mean, margin)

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


def _outside(basis: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
    return snapshots - basis @ (adjoint(basis) @ snapshots)
