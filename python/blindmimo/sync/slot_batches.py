"""Runs batches of OFDM slots through the loop. A second thread keeps one batch ahead.

A slot that lies wholly in the snapshots being pushed is read there, before the history has them.
"""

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
        self._step, self._guard = link.ofdm.step, guard_of(link)
        self._ahead: Batch | None = None

    def take(self, tracker: SlotTracker, end: int, calm: int) -> Batch | None:
        """The next slots that end by that snapshot, and at most half as many as have been `calm`.

        Unless `drop` is called, the next tracker must be this one's `after`.
        """
        if not _is_due(tracker, end):
            return None
        if self._ahead and self._ahead.after.start > end:
            self.drop()
        batch, self._ahead = self._ahead or self._start(tracker, end, calm), None
        if not batch:
            return None
        batch.wait()
        # The batch is not tested yet, and a state that it has spoilt cannot be prepared.
        if self._threads == 1 or not batch.after.is_tuned or not np.isfinite(batch.out.noise).all():
            return batch
        if not _is_due(batch.after, end) and (lent := self._lent(batch.after)):
            end = lent[1] + len(lent[0]) - self._guard
        self._ahead = self._start(batch.after, end, calm + len(batch.out.noise))
        return batch

    def drop(self) -> None:
        """Afterwards no helper reads the snapshots."""
        if self._ahead:
            self._ahead.wait()
        self._ahead = None

    def run(self, tracker: SlotTracker, count: int, threads: int = 1) -> Batch:
        after = tracker.copy()
        out, first = Outputs.blank(count, after.ids, after.band, after.antennas), 0
        if (lent := self._history.ahead) and not self._lent(after):
            held = int(np.sum(after.tuning.starts(after.slot, count) - self._step < lent[1]))
            if held < count:
                after.follow(self.snapshots(after), self._smoothing, 1, out[:held])()
                first = held
        wait = after.follow(self.snapshots(after), self._smoothing, threads, out[first:])
        return Batch(tracker, after, out, wait)

    def snapshots(self, tracker: SlotTracker) -> Stretch:
        """From before its next slot."""
        first = int(tracker.start) - self._step
        return self._lent(tracker) or self._history.held(first, self._history.end)

    def _lent(self, tracker: SlotTracker) -> Stretch | None:
        lent = self._history.ahead
        return lent if lent and tracker.start - self._step >= lent[1] else None

    def _start(self, tracker: SlotTracker, end: int, calm: int) -> Batch | None:
        if not _is_due(tracker, end):
            return None
        if not _is_due(tracker := tracker.prepared(self.snapshots(tracker)), end):
            return None
        ends = tracker.tuning.starts(tracker.slot + 1, min(self._most, tracker.room, calm // 2))
        return self.run(tracker, max(int(np.sum(ends <= end)), 1), self._threads)


def guard_of(link: Link) -> int:
    """The snapshots beyond a slot's end that must have come, while the stream goes on."""
    return link.prefix + 2


def _is_due(tracker: SlotTracker, end: int) -> bool:
    return tracker.tuning.starts(tracker.slot + 1, 1)[0] <= end
