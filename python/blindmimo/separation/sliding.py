"""Slides a window along a stream: as long as the channel allows, and centred where it can be."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..antennas.history import History
from .cells import CELL
from .fit import Fit
from .holding import agree, still_holds
from .stages import Stages

MIN_SPAN = 8 * CELL
HOPS = 4  # in a window. Its filters serve one hop to each side of its middle.
# A window is doubled if its strain, which grows with its length squared, would allow that. After
# one had to be halved, so many go by before the next try.
SLACK = 0.25
PATIENCE = 4
# While nothing changes, a fit is held for half a window at a time. It is held twice as often after
# each new fit that agrees with it, up to this.
MAX_HOLDS = 32
LOOKBACK = 2 * MIN_SPAN  # snapshots that are kept beyond a window, for the frames of a filter bank

Fitter = Callable[[np.ndarray, slice, Fit], Fit]


class Slider:
    """Fits windows of up to `window` snapshots. Where they lie depends on the stream alone."""

    def __init__(self, antennas: int, window: int, fitter: Fitter, stages: Stages) -> None:
        self.history = History(antennas)
        self.span = self._window = window
        self._fitter, self._stages, self._fit = fitter, stages, Fit.empty(antennas)
        self._position = self._reach = 0  # the latest fit's, and how far beyond that it serves
        self._wait = self._holds = self._granted = 0

    def next_fit(self, ended: bool) -> tuple[int, Fit] | None:
        """The next that the history allows, and its snapshot. The last is at the very end."""
        end = self.history.end
        while self._position < end:
            if self._holds:
                first = self._position + self._reach
                stop = first + self._window // 2
                if stop > end and not ended:
                    break
                if stop > end or not self._still_holds(first, stop):
                    self._holds = 0
                    continue
                self._position, self._holds = stop - self._reach, self._holds - 1
            else:
                position = self._position + min(self._reach, self.span // HOPS)
                first = max(position - self.span // 2, 0)
                if first + self.span > end and not ended:
                    break
                if not self._refit(min(position, end), first):
                    continue
            return self._position, self._fit
        return None

    def move_to(self, position: int, fit: Fit, may_grow: bool) -> None:
        """Where the outputs are, if someone else has taken them on."""
        self._position, self._fit, self._reach = position, fit, self.span // HOPS
        self._wait, self._holds, self._granted = PATIENCE * (not may_grow), 0, 0

    def forget(self) -> None:
        before = self._position - self._window // 2 - LOOKBACK
        self.history.forget(min(before, self.history.end - self._window - CELL))

    def _still_holds(self, first: int, stop: int) -> bool:
        return still_holds(self._fit, self.history.between(first, stop), self._stages)

    def _refit(self, position: int, first: int) -> bool:
        """Fits a window from `first` on, or the last one. False if that proved too long."""
        stop = min(first + self.span, self.history.end // CELL * CELL)
        first, hop = max(stop - self.span, 0), self.span // HOPS
        used = slice(max(position - hop - first, 0) // CELL, (position + hop - first) // CELL)
        fit = self._fitter(self.history.between(first, stop), used, self._fit)
        if fit.strain > 1 and self.span > MIN_SPAN:
            self.span, self._wait = self.span // 2, PATIENCE
            self._fit = replace(self._fit, wait=fit.wait)  # what it tried in vain
            return False

        # The first windows are all the same, so they cannot show that nothing changes.
        calm = first > 0 and self.span == self._window and fit.strain < SLACK and fit.whole
        granted = max(2 * self._granted, 1) if calm and agree(self._fit, fit) else 0
        self._holds = self._granted = min(granted, MAX_HOLDS)
        self._fit, self._position, self._reach = fit, position, hop
        self._wait -= 1
        if self._wait < 0 and fit.strain < SLACK:
            self.span = min(2 * self.span, self._window)
        return True
