"""Lays the bursts end to end, and shrinks the silences until the output is on time again."""

from collections import deque
from collections.abc import Callable

import numpy as np

from ...dsp.linalg import phasor, squared
from ..outbox import Outbox
from ..results import Event, HeardEvent, sinr_db
from .collisions import TICK
from .senders import MARGIN, Burst

GUARD_SHARE = 1 / 8  # of a burst's length: the silence after it, in which a decoder sees its end
MAX_GUARD_PAUSES = 6  # but no more than so many of its longest pauses
# An FM decoder sets its slicer halfway between the extremes that it has seen, and the clicks of
# noise pull that aside. So a burst that is long enough for such a decoder is led in by one sweep
# across the channel, as weak as the noise, whose extremes are equal.
SWEEP, SWEPT = 128, 512  # samples
LEAD_IN = phasor(np.pi * np.arange(SWEEP) ** 2 / SWEEP)

Quiet = Callable[[int, int], np.ndarray]  # the output for some snapshots that hold no burst


class Lineup:
    """It counts snapshots, and the bursts' ticks, from the stream's start."""

    def __init__(self, outbox: Outbox, takes_bearings: bool) -> None:
        self._takes_bearings = takes_bearings
        self.waiting: deque[Burst] = deque()
        self._noise, self._level = np.zeros(1, np.complex64), 0.0
        self.origin = 0  # the snapshot of tick 0
        self._outbox = outbox
        self._late: int | None = (
            None  # by how much the first of those waiting is, once it has begun
        )

    @property
    def is_on(self) -> bool:
        return self._late is not None

    def hear(self, noise: np.ndarray) -> None:
        """Takes some recent samples with no burst, for the guards."""
        self._noise, self._level = noise, float(np.sqrt(squared(noise.astype(complex)).mean()))

    def advance(self, frontier: int, quiet: Quiet, end: int | None = None) -> None:
        """No burst that is not yet waiting begins before the snapshot `frontier`.

        `end` is that of the stretch, if it has ended.
        """
        outbox = self._outbox
        while self.waiting:
            burst = self.waiting[0]
            first, stop = (self.origin + TICK * each for each in (burst.first, burst.done))
            if self._late is None:
                burst.samples[0] = burst.samples[0][max(self.origin - first, 0) :]
                first = max(first, self.origin)
                lead = SWEEP * (TICK * burst.opening >= SWEPT and first - SWEEP >= self.origin)
                if outbox.end < first - lead:
                    outbox.add(quiet(outbox.end, first - lead)[:, None])
                if lead:
                    outbox.add(LEAD_IN[:, None] * np.float32(self._level))
                self._late = outbox.end - first
                self._tell("start", burst)
            if end is not None and stop > end:
                burst.samples = [np.concatenate(burst.samples)[: end - stop]]
            for samples in burst.samples:
                outbox.add(samples[:, None])
            burst.samples = []
            if not burst.is_over:
                return
            self._tell("stop", burst)
            self.waiting.popleft()
            self._guard(burst, self._late)
            self._late = None
        frontier -= SWEEP * (end is None)
        if outbox.end < frontier:
            outbox.add(quiet(outbox.end, frontier)[:, None])

    def _tell(self, kind: str, burst: Burst) -> None:
        place, sinr = self._outbox.end, sinr_db(*burst.sums)
        event = Event(kind, place, 0, sinr, heard_at=place - (self._late or 0))
        if self._takes_bearings:
            event = HeardEvent.of(event, burst.best.channel[:, None])
        self._outbox.events.append(event)

    def _guard(self, burst: Burst, late: int) -> None:
        """Bursts that followed each other on the air get no more silence than they had there."""
        ticks = max(GUARD_SHARE * (burst.done - burst.first), burst.has_paused * burst.pause)
        ticks = min(ticks, MAX_GUARD_PAUSES * burst.pause)
        apart = self.waiting[0].first - burst.done if self.waiting else np.inf
        if apart >= -2 * MARGIN:
            ticks = min(ticks, max(apart, 0)) * (late > 0)
        if self.waiting and TICK * self.waiting[0].opening >= SWEPT:
            ticks -= SWEEP / TICK
        if ticks > 0:
            self._outbox.add(np.resize(self._noise, int(TICK * ticks))[:, None])
