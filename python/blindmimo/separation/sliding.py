"""Slides a window along a stream: as long as the channel allows, and centred where it can be."""

from collections.abc import Callable, Iterator

import numpy as np

from ..waveforms.history import History
from .cells import CELL
from .window import Fit

MIN_SPAN = 8 * CELL
HOPS = 4  # in a window. Its filters serve one hop to each side of its middle.
# A window is doubled if its strain, which grows with its length squared, would allow that. After
# one had to be halved, so many go by before the next try.
SLACK = 0.25
PATIENCE = 4

Fitter = Callable[[np.ndarray, slice, Fit], Fit]


class Slider:
    """Fits windows of up to `window` snapshots. Where they lie depends on the stream alone."""

    def __init__(self, antennas: int, window: int, fitter: Fitter) -> None:
        self.history = History(antennas)
        self.span = self._window = window
        self._fitter, self._fit = fitter, Fit.empty(antennas)
        self._position = self._reach = self._wait = 0  # the latest fit's, and how far it serves

    def fits(self, ended: bool) -> Iterator[tuple[int, Fit]]:
        """Each fit that the history now allows, and its snapshot. The last is at the very end."""
        end = self.history.end
        while self._position < end:
            hop = self.span // HOPS
            position = self._position + min(self._reach, hop)
            first = max(position - self.span // 2, 0)
            if first + self.span > end:
                if not ended:
                    break
                position, first = min(position, end), max(end // CELL * CELL - self.span, 0)
            stop = min(first + self.span, end // CELL * CELL)
            used = slice(max(position - hop - first, 0) // CELL, (position + hop - first) // CELL)
            fit = self._fitter(self.history.between(first, stop), used, self._fit)
            if fit.strain > 1 and self.span > MIN_SPAN:
                self.span, self._wait = self.span // 2, PATIENCE
                continue
            self._fit, self._position, self._reach = fit, position, hop
            yield position, fit
            self._wait -= 1
            if self._wait < 0 and fit.strain < SLACK:
                self.span = min(2 * self.span, self._window)
        self.history.forget(min(self._position - self._window // 2, end - self._window - CELL))
