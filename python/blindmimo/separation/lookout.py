"""Decides when a channel is examined for a lone sender, and what that examination counts for."""

from collections.abc import Callable

import numpy as np

from ..antennas.history import History
from ..dsp.backoff import BackOff
from .beams.examination import Examination, examine
from .bursts.collisions import TICK
from .cells import CELL
from .fit import Fit
from .interface import Setup
from .sliding import MIN_SPAN
from .space import FAINT, filtered_edge

WINDOWS, LONGEST_WAIT = 4, 2**22  # between two looks in vain
# Sources may be one that fades, if in glimpses of so many ticks their second direction has no more
# than this share of the first, beyond the noise.
GLIMPSES, GLIMPSE, SECOND = 16, 4, 0.03
SECOND_OPINION = 4 * MIN_SPAN  # snapshots that are fitted, where the tiles show only one sender


class Lookout:
    """Positions count from the start of the `history`. `fitter` fits snapshots from nothing."""

    def __init__(self, setup: Setup, history: History, fitter: Callable[[np.ndarray], Fit]) -> None:
        self._setup, self._history, self._fitter = setup, history, fitter
        self._combines = self.is_due = setup.mode == "combine"
        self._backoff = BackOff(WINDOWS * setup.window, LONGEST_WAIT)
        self._doubted = self._looked = 0

    def consider(self, fit: Fit, position: int, span: int) -> None:
        """A look is due if the combiner may serve the fit's window better."""
        if self._combines and len(fit.filters) < 2:
            self.is_due = position >= self._looked + self._setup.window
        elif self._is_in_doubt(fit, position, span):
            if position > self._doubted + WINDOWS * self._setup.window:  # after a long calm
                self._backoff.note(position, won=True)
            self._doubted, self.is_due = position, self._backoff.allows(position)

    def look(self, first: int) -> Examination | None:
        """At the window from there on, or the last one. None unless it holds at most one sender."""
        history, setup = self._history, self._setup
        setup.checkpoint()
        self._backoff.note(first, won=False)
        self.is_due, self._looked = False, first
        count = min(setup.window, 1 << (history.end - history.first).bit_length() - 1)
        first = min(first, history.end - count)
        snapshots = history.padded(first, first + max(count, CELL))
        seen = examine(snapshots, setup.stages)
        if not seen or seen.is_flat or not (self._combines or seen.is_one):
            return seen if self._combines else None
        if seen.is_one and seen.tiling.bins == 1:  # fast fading passes for several senders in a fit
            return seen
        if seen.is_one:
            fit = self._fitter(snapshots[:SECOND_OPINION])
            return None if len(fit.filters) > 1 and fit.is_clean and fit.strain <= 1 else seen
        while (fit := self._fitter(snapshots)).strain > 1 and len(snapshots) > MIN_SPAN:
            snapshots = snapshots[: len(snapshots) // 2]
        return seen if len(fit.filters) + (not fit.whole) < 2 else None

    def _is_in_doubt(self, fit: Fit, position: int, span: int) -> bool:
        if fit.space is None or not len(fit.filters) or self._setup.sources > 1 or fit.advice:
            return False
        if len(fit.filters) > 1:
            return not fit.is_clean or span < self._setup.window and self._is_briefly_one(position)
        powers = fit.space.powers  # weak echoes' directions are left out of a fit
        return not fit.is_clean or bool(np.any(powers[1:2] > FAINT * powers[-1]))

    def _is_briefly_one(self, position: int) -> bool:
        snapshots = self._history.padded(position, position + GLIMPSES * GLIMPSE * TICK)
        snapshots /= np.float32(abs(snapshots).max() or 1)
        bounds = GLIMPSE * (np.arange(GLIMPSES)[:, None] + [0, 1])
        powers = np.linalg.eigvalsh(self._setup.stages.piece_covariances(snapshots, bounds))
        noise = powers[:, 0] * filtered_edge(len(powers.T), GLIMPSE * TICK) * (len(powers.T) > 2)
        return bool(np.all(powers[:, -2] - 2 * noise <= SECOND * powers[:, -1]))
