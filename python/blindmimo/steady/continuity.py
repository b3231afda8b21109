"""What runs on from one frame to the next: each user's clock, and its carrier's phase."""

import numpy as np

from ..frames.constellations import Constellation
from ..limits import MAX_CLOCK
from ..link import Link
from .interface import Measured, Prediction

# A period is trusted to this share of it. A frame shows its timing with so many times the variance
# of its symbols' mean, in symbols squared.
PERIOD_SPREAD, TIMING_NOISE = 2e-5, 4.0


class Clocks:
    """A straight line through each user's starts in the last two groups, as far as noise allows."""

    def __init__(self, link: Link, first: np.ndarray, periods: np.ndarray) -> None:
        self._link, self._first, self.periods = link, first, periods
        self._earlier = np.empty((0, 1 + len(first)))  # the last group's numbers and starts
        self._starts = np.empty((0, len(first)))

    def starts(self, count: int) -> np.ndarray:
        """(F, K) of so many frames, from the present group's first."""
        if len(self._starts) < count:
            self._starts = self._first + self.periods * np.arange(count)[:, None]
        return self._starts[:count]

    def update(self, late: np.ndarray, error: np.ndarray, moved: int) -> None:
        """Takes how `late` a group was, at that `error`. The next begins `moved` frames on."""
        starts, self._starts = self.starts(len(late)), self._starts[:0]
        timed = np.column_stack([np.arange(len(late)), starts + late])
        both, length = np.vstack([self._earlier, timed]), self._link.frame_len
        both -= both.mean(axis=0)
        trust = TIMING_NOISE * error / length / (PERIOD_SPREAD * length) ** 2
        weights = both[:, 0] @ both[:, 0] + trust
        periods = (both[:, 0] @ both[:, 1:] + trust * self.periods) / weights
        periods = np.full(len(periods), periods.mean())
        nominal = self._link.frame_snapshots
        self.periods = nominal * np.clip(periods / nominal, 1 - 2 * MAX_CLOCK, 1 + 2 * MAX_CLOCK)
        timed[:, 0] -= moved
        middle = timed.mean(axis=0)
        self._first = middle[1:] - self.periods * middle[0]
        self._earlier = timed if moved else timed[:0]


class Rotations:
    """Turns each frame so that its carrier goes on from the one before."""

    def __init__(self, points: Constellation) -> None:
        self._points, self._step = points, 2 * np.pi / points.symmetry
        self._expected = np.zeros(0)  # each carrier's phase at the next frame

    def begin(self, found: Measured, heads: np.ndarray, known: Prediction) -> None:
        """The next frame is the first of those. Their (F, L, K) `heads` set its rotation."""
        self._expected = found.opening[0]
        agreement = (heads * self.of(found, known)[:, None] * known.headers.conj()).sum(axis=(0, 1))
        self._expected = found.opening[0] + self._step * np.rint(np.angle(agreement) / self._step)

    def of(self, found: Measured, known: Prediction) -> np.ndarray:
        """(F, K) for the next frames."""
        closing = found.closing + 2 * np.pi * known.cfo * known.periods
        turns = np.rint((found.opening - np.vstack([self._expected, closing[:-1]])) / self._step)
        turns = np.cumsum(turns.astype(int), axis=0) % self._points.symmetry
        self._expected = closing[-1] - self._step * turns[-1]
        return self._points.rotations[turns]
