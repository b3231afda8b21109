"""Decides when a stream's frames are tracked, and feeds the tracker from the stream's history."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..acquisition.located import Located
from ..acquisition.starts import Start
from ..antennas.history import History
from ..decoding.crc import until_a_loss
from ..dsp.backoff import BackOff
from ..link import Link
from ..steady.stages import pass_for
from ..steady.tracker import SteadyTracker
from .outbox import Outbox

# A rehearsal costs about as much as the blind start of its frames, and on OFDM far less.
FIRST_WAIT_FRAMES, LONGEST_WAIT_FRAMES = {"carrier": 8, "ofdm": 1}, {"carrier": 256, "ofdm": 16}


def patience_for(link: Link) -> BackOff:
    waits = FIRST_WAIT_FRAMES[link.waveform], LONGEST_WAIT_FRAMES[link.waveform]
    return BackOff(*(wait * link.frame_snapshots for wait in waits))


def has_paid(tracker: SteadyTracker, link: Link) -> bool:
    """Whether it has lasted long enough for the next rehearsal to follow at once."""
    return tracker.frames >= 2 * FIRST_WAIT_FRAMES[link.waveform]


@dataclass(frozen=True, eq=False)
class Ended:
    """Where each user's first frame starts that tracking has not put out."""

    starts: np.ndarray


class WarmStart:
    def __init__(
        self, link: Link, history: History, outbox: Outbox, backend: str, threads: int
    ) -> None:
        self._link, self._history, self._outbox = link, history, outbox
        self._backend, self._threads = backend, threads
        packets = link.packet_format(backend)
        self._vet = partial(until_a_loss, packets=packets) if packets else None
        self.patience = patience_for(link)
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

    def attempt(self, start: Start | None, now: float, window: float = 0.0) -> SteadyTracker | None:
        """Rehearses on those of the start's frames that the history holds."""
        if start:
            run = pass_for(self._link, self._backend, self._threads, window)
            held = start.starts.min(axis=1) - run.margin >= self._history.first
            if not held.any():
                return None
            tracker = SteadyTracker(self._link, run, replace(start, starts=start.starts[held]))
            if tracker.rehearse(self._history.in_step(*tracker.span(tracker.upcoming()))):
                return tracker
        self.patience.note(now, won=False)
        return None

    def advance(self, tracker: SteadyTracker, ended: bool, needs_crc: bool) -> Ended | bool:
        """Puts out the frames that have come. False if there were none.

        With `needs_crc`, a lost packet ends the tracking, since the blind start may save it.
        """
        self._latest = tracker
        starts, history = tracker.upcoming(), self._history
        count = tracker.ending_by(history.end + (tracker.margin if ended else -tracker.margin))
        if not count:
            return ended and self.stop(tracker, starts[0])
        held, period = history.in_step(*tracker.span(starts[:count])), float(tracker.periods.mean())
        vet = self._vet if needs_crc else None
        streams, places = tracker.advance(held, count, history.ahead, vet)
        if good := len(places):
            self._outbox.add_batch(Located(streams, places, self._link.header, True), period)
        return good == count or self.stop(tracker, starts[good])

    def stop(self, tracker: SteadyTracker, starts: np.ndarray) -> Ended:
        self.patience.note(starts.min(), has_paid(tracker, self._link))
        return Ended(starts)
