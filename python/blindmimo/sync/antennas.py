"""Decides when to measure the antennas' delays, and applies them to the stream."""

import numpy as np

from ..antennas.delays import MAX_LAG, MIN_SNAPSHOTS, measure_delays, snapshots_needed
from ..antennas.history import History
from ..diagnosis.finding import out_of_step
from ..dsp.spectra import RISE, levels
from ..link import Link

# A measurement costs as much as ten frames. So the wait for the next doubles, between these.
FIRST_WAIT_FRAMES = 3
LONGEST_WAIT_FRAMES = 512


class DelayWatch:
    """Measures soon after a signal begins, and then ever more seldom while it is received badly."""

    def __init__(self, link: Link, history: History, step: float = 1.0) -> None:
        self._link, self._history, self._step = link, history, step
        self._rise, self._level = 0, 0.0
        self._due = self._wait = 0
        self.expect(0)

    @property
    def reach(self) -> int:
        """How far back an antenna may be read, also after the next change."""
        return int(self._history.delays.max()) + MAX_LAG

    @property
    def message(self) -> str:
        if not self._history.delays.any():
            return "The antennas are in step again."
        delays = np.rint(self._history.delays * self._step).astype(int)
        return f"{out_of_step(delays)} This is corrected."

    def expect(self, onset: int) -> None:
        """Tells that a signal begins."""
        self._wait = FIRST_WAIT_FRAMES * self._link.frame_snapshots
        self._due = onset + self._wait

    def last_rise(self, first: int, end: int) -> int:
        """Follows the level through the next snapshots, and gives where it last rose."""
        level = float(levels(self._read(first, end)[None])[0])
        if level > RISE * self._level:
            self._rise = first
            self.expect(first)
        self._level = level
        return self._rise

    def revise(self, first: int, end: int, now: bool) -> bool:
        """Measures on the last of those snapshots, if that is due. Whether the delays changed."""
        link, history = self._link, self._history
        if end < self._due and not now or end - first < MIN_SNAPSHOTS:
            return False
        self._wait = min(2 * self._wait, LONGEST_WAIT_FRAMES * link.frame_snapshots)
        self._due = end + self._wait
        snapshots = self._read(max(first, end - snapshots_needed(link.antennas, link.sps)), end)
        change = measure_delays(snapshots, link.users, link.sps, link.bandwidth)
        delays = history.delays + change
        history.delays = delays - delays.min()
        return bool(change.any())

    def _read(self, first: int, end: int) -> np.ndarray:
        snapshots = np.empty((end - first, self._link.antennas), np.complex64)
        self._history.read(first, snapshots)
        return snapshots
