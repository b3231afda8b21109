"""The noise's power and colour, from what a fit leaves."""

from dataclasses import dataclass

import numpy as np

from ..dsp.edge import noise_edge
from ..dsp.linalg import TINY, Matrix, adjoint, squared

EDGE_MARGIN = 1.1  # over the largest power that white noise has in a direction
LEAST_NOISE = 1e-6  # of the snapshots' power: float32 resolves no less
# If a direction leaves less than this share of its power, rounding would show in what is left. The
# covariance is then formed again without it.
LEAST_LEFT = 1e-3
POWER_STEPS = 5  # find a direction that is twice as loud as the next. A weaker one hardly matters.


@dataclass(frozen=True, eq=False)
class Noise:
    """White, but for a few louder directions. Fitting all of them would overfit."""

    power: float
    directions: Matrix  # (r, M), orthonormal
    levels: np.ndarray  # (r,) their powers, over that of the rest

    @classmethod
    def of(cls, rest: Matrix, freedom: float, signal_power: float) -> "Noise":
        """From an (n, M) residual with that many degrees of freedom at each antenna.

        The power method takes out one direction after another, until the next is only noise.
        """
        antennas, freedom = rest.shape[1], max(freedom, 1.0)
        rest = rest * np.float32((freedom * signal_power) ** -0.5)
        covariance = adjoint(rest) @ rest
        directions, powers = np.zeros_like(covariance), np.zeros(antennas, np.float32)
        for loud in range(antennas):
            power = max(float(covariance.trace().real) / (antennas - loud), LEAST_NOISE)
            image = covariance[covariance.diagonal().real.argmax()]
            for _ in range(POWER_STEPS):
                directions[loud] = image / np.sqrt(squared(image).sum() + TINY)
                image = directions[loud] @ covariance
            powers[loud] = np.vdot(directions[loud], image).real
            if not powers[loud] > EDGE_MARGIN * noise_edge(antennas, freedom) * power:
                break
            covariance = covariance - np.outer(image.conj(), image) / powers[loud]
            if covariance.trace().real < LEAST_LEFT * powers[0]:
                left = rest - rest @ adjoint(directions) @ directions
                covariance = adjoint(left) @ left
        return cls(power * signal_power, directions[:loud], powers[:loud] / np.float32(power))

    @property
    def excess(self) -> float:
        """What the louder directions hold beyond the rest, in units of its power."""
        return float(np.sum(self.levels - 1))

    def whiten(self, snapshots: Matrix) -> Matrix:
        """(..., M) snapshots in which this noise is white, and of unit power."""
        removed = snapshots @ adjoint(self.directions) * (self.levels**-0.5 - 1)
        return (snapshots + removed @ self.directions) * np.float32(self.power**-0.5)
