"""Runs batches of OFDM slots through the loop. A second thread keeps one batch ahead."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..antennas.history import History, Stretch
from ..link import Link
from ..tracking.ofdm.records import Outputs
from ..tracking.ofdm.tracker import SlotTracker

BATCH_SYMBOLS = 2**17  # of all users, which the cache should still hold when they are decoded
LEAST_SHARED = 4  # slots, so that two threads can even out their work


@dataclass(frozen=True, eq=False)
class Batch:
    before: SlotTracker
    after: SlotTracker
    out: Outputs
    wait: Callable[[], None]  # until those two are ready


class Batches:
    """No tracker that it is given changes."""

    def __init__(self, link: Link, history: History, smoothing: float, threads: int) -> None:
        self._history, self._smoothing, self._threads = history, smoothing, threads
        least = LEAST_SHARED if threads > 1 else 1
        self._most = max(BATCH_SYMBOLS // (link.users * link.frame_len), least)
        self._ahead: Batch | None = None

    def take(self, tracker: SlotTracker, held: Stretch, end: int, calm: int) -> Batch | None:
        """The next slots that end by that snapshot, and at most half as many as have been `calm`.

        Unless `drop` is called, the next tracker must be this one's `after`.
        """
        if not _is_due(tracker, end):
            return None
        if self._ahead and self._ahead.after.start > end:
            self.drop()
        batch, self._ahead = self._ahead or self._start(tracker, held, end, calm), None
        if not batch:
            return None
        batch.wait()
        # The batch is not tested yet, and a state that it has spoilt cannot be prepared.
        if self._threads == 1 or not batch.after.is_tuned or not np.isfinite(batch.out.noise).all():
            return batch
        lent = self._history.ahead
        if not _is_due(batch.after, end) and lent and lent[1] <= held[1]:
            held, end = lent, end + lent[1] + len(lent[0]) - self._history.end
        self._ahead = self._start(batch.after, held, end, calm + len(batch.out.noise))
        return batch

    def drop(self) -> None:
        """Afterwards no helper reads the snapshots."""
        if self._ahead:
            self._ahead.wait()
        self._ahead = None

    def _start(self, tracker: SlotTracker, held: Stretch, end: int, calm: int) -> Batch | None:
        if not _is_due(tracker, end) or not _is_due(tracker := tracker.prepared(held), end):
            return None
        ends = tracker.tuning.starts(tracker.slot + 1, min(self._most, tracker.room, calm // 2))
        after, count = tracker.copy(), max(int(np.sum(ends <= end)), 1)
        return Batch(tracker, after, *after.follow(held, count, self._smoothing, self._threads))


def _is_due(tracker: SlotTracker, end: int) -> bool:
    return tracker.tuning.starts(tracker.slot + 1, 1)[0] <= end
