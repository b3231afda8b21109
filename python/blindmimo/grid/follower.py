"""Follows the streams' channels through a grid, from one window to the next."""

from dataclasses import dataclass, replace

import numpy as np

from ..frames.constellations import Constellation
from .fitting import Basis, features, polynomials
from .stages import Stages
from .stepping import Fitted, Model, Step
from .tracks import Tracks, carriers

# The degree that a spread needs, by the cycles that its deviation turns in a window.
LEAST_DEGREE, DEGREES_A_CYCLE, MAX_DEGREE = 2.5, 9, 12


@dataclass(frozen=True, eq=False)
class Grid:
    """What is searched: snapshots of about unit power, in the array's strongest directions."""

    snapshots: np.ndarray  # (S, N, M)
    used: np.ndarray  # (S, N) bool: the element carries data
    points: Constellation
    stages: Stages
    spread: float  # of the delays, in cycles a subcarrier
    doppler: float = np.inf  # the spread in cycles a symbol, if it has been measured
    room: float = 1.0  # the least tile and window grow this much, where the spread allows it

    def __getitem__(self, index: tuple[slice, slice]) -> "Grid":
        return replace(self, snapshots=self.snapshots[index], used=self.used[index])


@dataclass(frozen=True, eq=False)
class Window:
    """One fit, and the subcarriers that were decided by it."""

    first: int
    target: slice
    basis: Basis
    fit: Fitted

    def channel(self, subcarriers: np.ndarray) -> np.ndarray:
        """(S, n, K, M) on some of its subcarriers."""
        basis, turning = self._on(subcarriers)
        shapes = basis.reshape(-1, basis.shape[2]) @ self.fit.coefficients
        return shapes.swapaxes(0, 1).reshape(*turning.shape, -1) * turning[..., None]

    def received(self, sent: np.ndarray, subcarriers: slice) -> np.ndarray:
        """(S, n, M) what (S, n, K) symbols on those subcarriers become."""
        basis, turning = self._on(np.arange(subcarriers.start, subcarriers.stop))
        rows = features(
            (sent * turning).reshape(-1, sent.shape[2]), basis.reshape(-1, basis.shape[2])
        )
        return (rows @ self.fit.coefficients.reshape(rows.shape[1], -1)).reshape(
            *sent.shape[:2], -1
        )

    def _on(self, subcarriers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, shape = subcarriers - self.first, self.basis.shape
        turning = carriers(self.fit.cycles, self.fit.slope, shape[1])
        return self.basis.values.reshape(*shape, -1)[:, own], turning[:, own]


class Follower:
    """Carries the streams' priors from one window of `width` to the next."""

    def __init__(self, grid: Grid, tracks: Tracks, width: int, degrees: tuple[int, int]) -> None:
        self.grid, self.tracks, self.width = grid, tracks, width
        shape = len(grid.used), width
        along, across = (
            int(min(LEAST_DEGREE + DEGREES_A_CYCLE * spread * length, MAX_DEGREE))
            for spread, length in zip((grid.doppler, grid.spread), shape, strict=True)
        )
        basis = polynomials(shape, (min(degrees[0], along), max(degrees[1], across)))
        self._model = Model(basis, np.tile(basis.first_prior(grid.spread), (len(tracks), 1, 1)))

    def run(self, steps: list[Step], symbols: np.ndarray | None = None) -> list[Window]:
        """The windows that are kept. `symbols` is as for `run_steps`."""
        grid, model = self.grid, self._model
        fits = grid.stages.run_steps(
            grid.snapshots, grid.used, grid.points, self.tracks, model, steps, symbols
        )
        model.is_fresh = False
        return [
            Window(step.first, slice(step.low, step.high), model.basis, fit)
            for step, fit in zip((step for step in steps if step.is_kept), fits, strict=True)
        ]
