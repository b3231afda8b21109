"""The covariance of noise and interference: whatever the tracked users leave."""

from dataclasses import dataclass, replace

import numpy as np

from ..dsp.edge import noise_edge
from ..dsp.linalg import TINY, Matrix, adjoint, orthonormalize, squared

FLOOR = 1e-6  # of the samples' power: float32 resolves no less noise
RESOLVED = 3e-5  # of the samples' power: a smaller rise may be what the fit itself leaves
RISE = 1.12  # times the most that chance gives a direction
FALL = 1.5  # likewise: a fall costs little if it is seen late
# It is averaged over so many samples, or so many for each direction.
MEMORY = 2048.0
MEMORY_A_DIRECTION = 128.0
KEPT_A_DIRECTION = 2.0  # samples' worth of the old one, which keep a new one invertible
SWEEPS = 2  # of the power iteration that finds a large array's strongest directions
INERTIA = 0.01  # of the mean power: it keeps the directions that a short block has nothing in


@dataclass(frozen=True, eq=False)
class Noise:
    """The mean of rᴴ r is `covariance` within the columns of `basis`, and white outside them."""

    covariance: Matrix
    basis: Matrix  # (M, r), with no rows if the covariance is whole
    rest: float
    count: float  # samples that it was measured on

    @classmethod
    def of(cls, shared: np.void) -> "Noise":
        rest, count = float(shared["rest"]), float(shared["count"])
        return cls(shared["covariance"].copy(), shared["basis"].copy(), rest, count)

    def store(self, shared: np.void) -> None:
        for name, value in vars(self).items():
            shared[name] = value
        shared["quiet"] = self.rest
        if not len(self.basis):
            covariance = self.floored(float(shared["level"])).covariance
            pivots = np.sort(np.linalg.cholesky(covariance.astype(complex)).diagonal().real ** 2)
            shared["quiet"] = pivots[(len(pivots) - 1) // 2]

    @property
    def antennas(self) -> int:
        return len(self.basis) or len(self.covariance)

    @property
    def power(self) -> float:
        """At one antenna."""
        outside = self.rest * (self.antennas - len(self.covariance))
        return float(self.covariance.trace().real + outside) / self.antennas

    def loaded(self, power: float) -> "Noise":
        """With white noise added."""
        unit = np.eye(len(self.covariance), dtype=np.float32)
        return replace(self, covariance=self.covariance + power * unit, rest=self.rest + power)

    def floored(self, level: float) -> "Noise":
        """As far as it can be trusted in samples of that power."""
        return self.loaded(FLOOR * (level + 2 * float(self.covariance.trace().real)) + TINY)

    def matched(self, channels: Matrix, level: float) -> Matrix:
        """N⁻¹ Hᴴ, (M, n), for (n, M) channels in samples of that power."""
        noise, columns = self.floored(level), adjoint(channels)
        if not len(self.basis):
            return np.linalg.solve(noise.covariance, columns)
        inside = adjoint(self.basis) @ columns
        outside = columns - self.basis @ inside
        return self.basis @ np.linalg.solve(noise.covariance, inside) + outside / noise.rest

    def measured(self, left: Matrix, undecided: Matrix, freedom: float) -> "Noise":
        """That of (n, M) samples with so many degrees of freedom, plus `undecided`'s."""
        basis, total = self.basis, squared(left).sum() / freedom + squared(undecided).sum()
        for _ in range(SWEEPS if len(basis) else 0):
            inertia = INERTIA * total / len(basis) + TINY
            swept = adjoint(left) @ (left @ basis) / np.float32(freedom) + inertia * basis
            basis = orthonormalize(swept / np.float32(inertia))[0]
        if len(basis):
            left, undecided = left @ basis, undecided @ basis
        covariance = adjoint(left) @ left / np.float32(freedom) + adjoint(undecided) @ undecided
        outside = max(total - covariance.trace().real, 0)
        return Noise(covariance, basis, outside / max(len(basis) - len(covariance), 1), freedom)

    def followed(self, seen: "Noise", level: float) -> tuple["Noise", bool, bool]:
        """With a block's noise taken in. Also whether that has changed, and whether risen."""
        if not self.count:
            return seen, True, True
        old, size = self._within(seen.basis), len(seen.covariance)
        floor, rose = RESOLVED * level + TINY, self.has_risen_to(seen, level)
        # A block of few samples has next to nothing in some direction.
        least = max(1 - np.sqrt(size / seen.count), 0) ** 2 / noise_edge(size, self.count)
        fell = least > 0 and seen.loaded(floor)._is_passed(old, FALL / least)
        fell |= (seen.power + floor) * FALL * noise_edge(1, seen.count) < old.power
        most = max(MEMORY, MEMORY_A_DIRECTION * size)
        kept = min(self.count, KEPT_A_DIRECTION * size if rose or fell else most)
        share = seen.count / (seen.count + kept)
        covariance = old.covariance + np.float32(share) * (seen.covariance - old.covariance)
        rest = old.rest + share * (seen.rest - old.rest)
        return Noise(covariance, seen.basis, rest, seen.count + kept), rose or fell, rose

    def has_risen_to(self, later: "Noise", level: float) -> bool:
        """By more than chance, in some direction."""
        size = len(later.covariance)
        chance = noise_edge(self.antennas, later.count) * noise_edge(size, self.count)
        old = self._within(later.basis).loaded(RESOLVED * level + TINY)
        return old._is_passed(later, RISE * chance)

    def _within(self, basis: Matrix) -> "Noise":
        if not len(basis):
            return self
        overlap = adjoint(basis) @ self.basis
        excess = overlap @ self.loaded(-self.rest).covariance @ adjoint(overlap)
        return Noise(excess, basis, 0.0, self.count).loaded(self.rest)

    def _is_passed(self, other: "Noise", ratio: float) -> bool:
        """Whether the other has more than so many times its power, in some direction."""
        return bool(np.linalg.eigvalsh(ratio * self.covariance - other.covariance)[0] <= 0)
