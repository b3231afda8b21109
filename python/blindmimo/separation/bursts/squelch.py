"""Follows the noise between the bursts, and says which ticks of a stream hold more than that."""

import numpy as np

from ...dsp.linalg import ROUNDING, Matrix, adjoint, squared
from ...dsp.spectra import spread
from ..stages import Stages
from .collisions import TICK

SIGMAS = 5.0  # by which a tick must stand out, or the mean of so many weak ones
SMOOTHED = 5
STRONG = 3.0  # times the noise: such a tick says nothing of those beside it
LOWEST = 0.1  # the share of the ticks that is taken as quiet, when nothing is known
MEASURED, LEAST_QUIET = 128, 8  # ticks, in one measurement of the noise
MEMORY = 1024  # ticks
FALLEN = 0.5  # of the noise: if the lowest ticks are below this, it is measured anew
MAX_OVERSAMPLING = 16.0
RANGE = 1e-6  # of the strongest tick's power: no noise is taken as weaker
STEADY = 10.0  # the ratio of the noise's directions that shows a signal in it


class Squelch:
    """What is always on counts as noise, and whitening cancels it.

    So does a signal once it has left no quiet moment for `longest` snapshots.
    """

    def __init__(self, antennas: int, longest: int, stages: Stages) -> None:
        self._longest, self._stages = longest, stages
        self.noise = np.zeros((antennas, antennas), complex)
        self.whitener = np.zeros((antennas, antennas), complex)
        self.oversampling = 1.0  # snapshots, to one of the noise that is independent
        self.rank = antennas
        self._weight = self._busy = 0

    @property
    def holds_a_signal(self) -> bool:
        sizes = np.sqrt(self.noise.diagonal().real)
        if np.count_nonzero(sizes) < 2 or self._weight < MEASURED:
            return False
        live = np.ix_(sizes > 0, sizes > 0)
        powers = np.linalg.eigvalsh(self.noise[live] / np.outer(sizes, sizes)[live])
        powers = powers[powers > ROUNDING * powers[-1]]
        return bool(powers[-1] > STEADY * powers[0])

    def forget(self) -> None:
        self._weight = 0

    def measure(self, snapshots: Matrix, fresh: int) -> tuple[Matrix, Matrix, np.ndarray]:
        """Of whole ticks: the whitener, the whitened snapshots, and which ticks are on.

        The last `fresh` snapshots have not been seen before.
        """
        ticks = snapshots.reshape(-1, TICK, snapshots.shape[1])
        if self._weight:
            whitened, energies = self._whitened(snapshots)
            present = energies[energies > 0]
            low = np.quantile(present[:: 1 + len(present) // MEMORY], LOWEST) if len(present) else 1
            is_gone = low < FALLEN**self.oversampling**0.5 or not np.isfinite(energies).all()
            self._weight *= not (is_gone or self._busy > self._longest)
        if not self._weight:
            self._start(ticks)
            whitened, energies = self._whitened(snapshots)
        whitener, on = self.whitener, self._on(energies)
        quiet = self._quiet(energies, on)
        quiet = quiet[quiet >= len(ticks) - fresh // TICK]
        self._busy = 0 if len(quiet) else self._busy + fresh
        if len(quiet) >= LEAST_QUIET:
            self._learn(ticks, quiet, energies[quiet])
        return whitener, whitened, on

    def _whitened(self, snapshots: Matrix) -> tuple[Matrix, np.ndarray]:
        with np.errstate(all="ignore"):
            whitened, energies = self._stages.ticks(snapshots, self.whitener.astype(np.complex64))
        return whitened, energies / self.rank

    def _on(self, energies: np.ndarray) -> np.ndarray:
        margin = SIGMAS * np.sqrt(self.oversampling / (TICK * self.rank))
        bar = 1 + margin + margin**2 / 3  # the tail is longer than a Gaussian one
        weak = np.where(energies > STRONG * bar, 0, np.minimum(energies, bar) - 1)
        lasting = np.convolve(weak, np.ones(SMOOTHED))[SMOOTHED // 2 :][: len(weak)]
        return (energies > bar) | (lasting > margin * np.sqrt(SMOOTHED)) & (energies > 0)

    @staticmethod
    def _quiet(energies: np.ndarray, on: np.ndarray) -> np.ndarray:
        """The ticks that are not beside a burst or a missing one."""
        near = np.convolve(on | (energies == 0), np.ones(3))[1:-1]
        return np.flatnonzero(near == 0)

    def _start(self, ticks: np.ndarray) -> None:
        """From the weakest ticks. They lie below the mean, which the later rounds make up for."""
        powers = squared(ticks.astype(complex)).mean(axis=1)
        self._busy, self.oversampling = 0, 1.0
        present = np.flatnonzero(ticks.any(axis=2).all(axis=1))
        if len(present) < LEAST_QUIET:  # nothing at all, or bursts with no noise between them
            self._adopt(np.eye(ticks.shape[2]) * RANGE * powers.max(initial=0) + 0j)
            return
        energies = (powers[present] / (np.median(powers[present], axis=0) + 1e-300)).sum(axis=1)
        low = np.quantile(energies, LOWEST)
        quiet = present[energies <= low * (1 + SIGMAS / np.sqrt(TICK))]
        self._learn(ticks, quiet, energies[energies <= low * (1 + SIGMAS / np.sqrt(TICK))])
        if len(present) < len(ticks) / 2 and self.rank < ticks.shape[2]:
            self._adopt(np.eye(ticks.shape[2]) * RANGE * powers.max() + 0j)
        for _ in range(2):
            energies = self._whitened(ticks.reshape(-1, ticks.shape[2]))[1]
            if len(quiet := self._quiet(energies, self._on(energies))) >= LEAST_QUIET:
                self._weight = 0
                self._learn(ticks, quiet, energies[quiet])

    def _learn(self, ticks: np.ndarray, quiet: np.ndarray, energies: np.ndarray) -> None:
        some = (
            ticks[quiet[spread(len(quiet), MEASURED)]].reshape(-1, ticks.shape[2]).astype(complex)
        )
        count = len(some) // TICK
        share = count / (count + self._weight)
        self._weight = min(self._weight + count, MEMORY)
        self._adopt((1 - share) * self.noise + share * some.T @ some.conj() / len(some))
        scatter = np.var(energies) / np.mean(energies) ** 2 * TICK * self.rank
        self.oversampling += share * (np.clip(scatter, 1, MAX_OVERSAMPLING) - self.oversampling)

    def _adopt(self, noise: Matrix) -> None:
        """A direction with no noise at all is a dead or a doubled antenna's, and is left out."""
        self.noise, sizes = noise, np.sqrt(noise.diagonal().real)
        units = 1 / np.where(sizes > 0, sizes, np.inf)
        powers, axes = np.linalg.eigh(noise * np.outer(units, units))
        kept = powers > ROUNDING * powers[-1]
        self.whitener = (axes[:, kept] / np.sqrt(powers[kept])) @ adjoint(axes[:, kept]) * units
        self.rank = max(int(kept.sum()), 1)
