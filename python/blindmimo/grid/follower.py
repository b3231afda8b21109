"""Follows the streams' channels through a grid, from one window to the next."""

from dataclasses import dataclass, replace

import numpy as np

from ..dsp.linalg import TINY, Matrix
from ..frames.constellations import Constellation
from .fitting import Basis, features, polynomials
from .interference import clear_directions
from .spread import allowed_spread
from .stages import Stages
from .stepping import Fitted, Model, Step
from .tracks import Tracks, carriers

# A window has so many elements for each stream, and no fewer than that in all. But the delays'
# deviation may turn only so many cycles in it, down to a least width.
WINDOW_ELEMENTS, LEAST_WINDOW, WINDOW_CYCLES, LEAST_WIDTH = 28, 224, 1.0, 12
# The polynomials' degree is 2, and one more for so many symbols or subcarriers, up to a limit.
DEGREE_STEPS, MAX_DEGREES = (15, 12), (5, 6)
# The degree that a spread needs, by the cycles that its deviation turns in a window.
LEAST_DEGREE, DEGREES_A_CYCLE, MAX_DEGREE = 2.5, 9, 12
# Weak late paths hide from the spread. With more bits a symbol than these they matter, and so there
# are these further degrees in frequency.
DENSE_BITS, DENSE_DEGREES = 2, 2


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
    clear: Matrix | None = None  # (M, r) the directions that are free of narrow interferers

    def __getitem__(self, index: tuple[slice, slice]) -> "Grid":
        return replace(self, snapshots=self.snapshots[index], used=self.used[index])

    def within(self, directions: Matrix) -> "Grid":
        """In terms of some (M, r) orthonormal directions."""
        return replace(self, snapshots=self.snapshots @ directions.conj(), clear=None)

    def surveyed(self, users: int) -> "Grid":
        """With its narrow interferers found, and room for the delay spread that shows."""
        clear = clear_directions(self.snapshots, users)
        seen = self if clear is None else self.within(clear)
        spread = allowed_spread(seen.snapshots, self.stages.cosines)
        return replace(self, spread=max(self.spread, spread), clear=clear)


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
        basis = polynomials((len(grid.used), width), degrees)
        self._model = Model(basis, np.tile(basis.first_prior(grid.spread), (len(tracks), 1, 1)))

    @property
    def is_fresh(self) -> bool:
        return self._model.is_fresh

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

    def fit(self, first: int) -> Window:
        """The window from that subcarrier on, with no new decisions."""
        return self.run([Step(first, first, first, 0, is_kept=True)])[0]


def follower_of(grid: Grid, tracks: Tracks) -> Follower:
    """With a window and degrees to suit the streams and the grid's spreads."""
    symbols, size = grid.used.shape
    elements = max(WINDOW_ELEMENTS * len(tracks), int(LEAST_WINDOW * grid.room))
    width = min(-(-elements // symbols), int(WINDOW_CYCLES / (grid.spread + TINY)))
    width = min(max(width, LEAST_WIDTH), size)
    along, across = (
        int(min(LEAST_DEGREE + DEGREES_A_CYCLE * cycles, MAX_DEGREE))
        for cycles in (grid.doppler * symbols, grid.spread * width)
    )
    along = min(along, 2 + symbols // DEGREE_STEPS[0], MAX_DEGREES[0])
    across = max(across, min(2 + width // DEGREE_STEPS[1], MAX_DEGREES[1]))
    across += DENSE_DEGREES * (grid.points.bits_per_symbol > DENSE_BITS)
    return Follower(grid, tracks, width, (along, across))
