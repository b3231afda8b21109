"""Decides when the search for senders with their own clocks may rest."""

from ..senders.follower import BLOCK
from ..waveforms.history import History
from .background import Background

# Senders are sought for so many symbols of silence, and for so many after a rest. It lasts that
# many times as long as the silence has, up to a limit, unless the background changes.
FIRST_SYMBOLS, LATER_SYMBOLS = 8 * BLOCK, 2 * BLOCK
RESTING, LONGEST_SYMBOLS = 4, 2**21


class Silence:
    """Nobody has been found from snapshot `since` on."""

    def __init__(self, since: int, sps: int) -> None:
        self.since, self._sps = since, sps
        self._sought = since + FIRST_SYMBOLS * sps  # the search goes on up to here

    def resume(self, snapshot: int) -> None:
        """The search goes on from there."""
        self._sought = snapshot + LATER_SYMBOLS * self._sps

    def background(self, history: History, first: int, end: int) -> Background | None:
        """For a rest from `first` on, if it is time. The search has read up to `end`."""
        if first < self._sought:
            return None
        rest = min(RESTING * (first - self.since), LONGEST_SYMBOLS * self._sps)
        return Background.of(history, first, end, BLOCK * self._sps, self._sps, rest)
