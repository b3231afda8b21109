"""The noise's power and colour, from what a fit leaves."""

from dataclasses import dataclass

import numpy as np

from ..dsp.edge import noise_edge
from ..dsp.linalg import Matrix

EDGE_MARGIN = 1.1  # over the largest power that white noise has in a direction
LEAST_NOISE = 1e-6  # of the snapshots' power: float32 resolves no less


@dataclass(frozen=True, eq=False)
class Noise:
    """White, but for a few louder directions. Fitting all of them would overfit."""

    power: float
    directions: Matrix  # (M, r), orthonormal
    gains: np.ndarray  # (r,) the amplitudes that bring them down to the rest

    @classmethod
    def of(cls, rest: Matrix, freedom: float, signal_power: float) -> "Noise":
        """From an (n, M) residual with that many degrees of freedom at each antenna."""
        antennas, freedom = rest.shape[1], max(freedom, 1.0)
        powers, axes = np.linalg.eigh(rest.T @ rest.conj() / np.float32(freedom))
        powers = np.maximum(powers, LEAST_NOISE * signal_power)
        edge, quiet = EDGE_MARGIN * noise_edge(antennas, freedom), antennas
        while (fewer := int((powers <= edge * powers[:quiet].mean()).sum())) < quiet:
            quiet = fewer
        power = float(powers[:quiet].mean())
        return cls(power, axes[:, quiet:], np.sqrt(power / powers[quiet:]))

    def whiten(self, snapshots: Matrix) -> Matrix:
        """(..., M) snapshots in which this noise is white, and of unit power."""
        return self._scaled(snapshots, self.gains) * np.float32(self.power**-0.5)

    def colour(self, snapshots: Matrix) -> Matrix:
        """The inverse."""
        return self._scaled(snapshots, 1 / self.gains) * np.float32(self.power**0.5)

    def _scaled(self, snapshots: Matrix, gains: np.ndarray) -> Matrix:
        if not len(gains):
            return snapshots
        return snapshots + (snapshots @ self.directions.conj() * (gains - 1)) @ self.directions.T
