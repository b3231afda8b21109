"""Decides when a stream's OFDM slots are tracked, and feeds the tracker from its history."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..acquisition.located import Located
from ..acquisition.starts import Start
from ..antennas.history import History
from ..decoding.crc import until_a_loss
from ..decoding.decoder import Decoder
from ..dsp.backoff import BackOff
from ..link import Link
from ..steady.stages import pass_for
from ..steady.tracker import SteadyTracker
from .outbox import Outbox

FIRST_WAIT_SLOTS, LONGEST_WAIT_SLOTS = 1, 16  # a rehearsal costs far less than a blind start
PAID_SLOTS = 2  # that tracking must last for the next rehearsal to follow at once


@dataclass(frozen=True, eq=False)
class Ended:
    """Where each user's first frame starts that tracking has not put out."""

    starts: np.ndarray


class WarmStart:
    def __init__(
        self,
        link: Link,
        history: History,
        outbox: Outbox,
        decoder: Decoder | None,
        backend: str,
        threads: int,
    ) -> None:
        self._link, self._history, self._outbox = link, history, outbox
        self._backend, self._threads, slot = backend, threads, link.frame_snapshots
        self._vet = partial(until_a_loss, decoder=decoder) if decoder else None
        self.back_off = BackOff(FIRST_WAIT_SLOTS * slot, LONGEST_WAIT_SLOTS * slot)
        self._latest: SteadyTracker | None = None

    @contextmanager
    def borrowing(self, snapshots: np.ndarray) -> Iterator[None]:
        """As `History.borrowing`. However it ends, no thread reads them afterwards."""
        with self._history.borrowing(snapshots):
            try:
                yield
            finally:
                if self._latest:
                    self._latest.let_go()
                self._latest = None

    def attempt(self, start: Start | None, now: float, window: float) -> SteadyTracker | None:
        """Rehearses on those of the start's frames that the history holds."""
        if start:
            run = pass_for(self._link, self._backend, self._threads, window)
            held = start.starts.min(axis=1) - run.margin >= self._history.first
            if not held.any():
                return None
            tracker = SteadyTracker(self._link, run, replace(start, starts=start.starts[held]))
            if tracker.rehearse(self._history.in_step(*tracker.span(tracker.upcoming()))):
                return tracker
        self.back_off.note(now, won=False)
        return None

    def advance(self, tracker: SteadyTracker, ended: bool) -> Ended | bool:
        """Puts out the frames that have come. False if there were none.

        A lost packet ends the tracking, since the blind start may save it.
        """
        self._latest = tracker
        starts, history = tracker.upcoming(), self._history
        count = tracker.ending_by(history.end + (tracker.margin if ended else -tracker.margin))
        if not count:
            return ended and self.stop(tracker, starts[0])
        held, period = history.in_step(*tracker.span(starts[:count])), float(tracker.periods.mean())
        streams, places = tracker.advance(held, count, history.ahead, self._vet)
        if good := len(places):
            self._outbox.add_batch(Located(streams, places, self._link.header, True), period)
        return good == count or self.stop(tracker, starts[good])

    def stop(self, tracker: SteadyTracker, starts: np.ndarray) -> Ended:
        self.back_off.note(starts.min(), tracker.frames >= PAID_SLOTS)
        return Ended(starts)
