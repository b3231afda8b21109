"""An OFDM slot's way from the stream to its packets, once its users are known.

While all is calm, slots go through in batches. Each starts from the state that the one before has
left, and a batch ends at the first that needs more. So no result depends on a batch's size.
"""

from dataclasses import dataclass

import numpy as np

from ..acquisition.blind_slots import BlindSlots, Slot
from ..antennas.history import History
from ..decoding.crc import PacketReader
from ..detection.streams import Streams
from ..dsp.linalg import squared
from ..limits import SAMPLE_BYTES
from ..link import Link
from ..tracking.ofdm.demodulation import Tuning
from ..tracking.ofdm.loop import NEVER
from ..tracking.ofdm.tracker import SlotTracker
from .outbox import Outbox
from .slot_rescue import Rescue
from .slot_trial import Trial

BATCH_BYTES = 2**21  # of snapshots, which the cache should still hold when they are decoded
SMOOTHING = 0.06  # as in `Turn.run`. A code that adds to the LLRs has it only where it fails.
CLOCK_SLOTS = 12  # a period from fewer is less sure than the nominal one
LEAST_LEVEL, MOST_LEVEL = 1e-30, 1e30  # of the snapshots' amplitude


@dataclass(eq=False)
class Tracking:
    tracker: SlotTracker
    slots: int = 0  # that have been put out
    calm: int = 0  # of those, in a row


class SlotLoop:
    def __init__(
        self,
        link: Link,
        history: History,
        outbox: Outbox,
        reader: PacketReader | None,
        blind: BlindSlots,
        backend: str,
    ) -> None:
        self._link, self._history, self._outbox, self._blind = link, history, outbox, blind
        self._decoder, self._backend = reader.decoder if reader else None, backend
        self._rescue = Rescue(link, reader, blind)
        self._smoothing = NEVER if reader and reader.listener else SMOOTHING
        self._most = max(BATCH_BYTES // (SAMPLE_BYTES * link.frame_snapshots * link.antennas), 1)

    def start(self, slot: Slot, streams: Streams) -> Tracking | None:
        """From a slot that the blind start has put out. None if the loop holds nobody."""
        link, clock = self._link, slot.following
        period = clock.period if clock.slots > CLOCK_SLOTS else link.frame_snapshots
        snapshots, _ = self._history.in_step(round(slot.start), round(slot.start + period))
        with np.errstate(all="ignore"):
            level = np.sqrt(squared(slot.grid).mean())
            dc = snapshots.mean(axis=0, dtype=complex).astype(np.complex64)
        if not (LEAST_LEVEL < level < MOST_LEVEL and np.isfinite(dc).all()):
            return None
        cfo = float(streams.cfo[streams.active].mean()) / link.fft
        tuning = Tuning(slot.start, period, slot.window, cfo, dc, float(1 / level))
        tracker = SlotTracker.empty(link, self._backend, tuning)
        trial = self._rescue.first(tracker, self._grids(tracker, 1)[0], streams)
        return Tracking(trial.after) if trial else None

    def advance(self, state: Tracking, end: int) -> bool | None:
        """Puts out slots that end by that snapshot. None if there is none yet, and False if the
        next needs the blind start."""
        tracker = state.tracker
        if tracker.start + tracker.tuning.period > end:
            return None
        tracker.prepare(self._history)
        come = int((end - tracker.start) / tracker.tuning.period)
        while tracker.tuning.starts(tracker.slot + come, 1)[0] > end:
            come -= 1
        count = max(min(come, tracker.room, self._most, state.calm // 2), 1)
        grids = self._grids(tracker, count)
        trial = Trial.of(self._link, tracker, grids, self._smoothing)
        if calm := self._calm_slots(trial, self._rescue.idle_slots(tracker)):
            state.tracker = trial.after if calm == count else tracker
            if calm < count:
                tracker.run(grids[:calm], self._smoothing)
            self._put_out(state, trial, calm)
            state.calm = state.calm + calm if calm == count else 0
            return True
        state.calm = 0
        mended = self._rescue.mended(tracker, grids[0], trial)
        if not mended:
            return False
        trial, lost, leaving = mended
        self._put_out(state, trial, 1, lost)
        state.tracker = trial.after
        state.tracker.drop(leaving)
        return True

    def _grids(self, tracker: SlotTracker, count: int) -> np.ndarray:
        first, last = tracker.start, tracker.start + count * tracker.tuning.period
        margin = self._link.ofdm.step
        return tracker.grids(self._history.in_step(int(first) - margin, int(last) + margin), count)

    def _calm_slots(self, trial: Trial, idle: int) -> int:
        """How many of the first need nothing more. Only they and the next are decoded."""
        verdicts = trial.verdicts
        calm = ~(
            verdicts.rose | (verdicts.astray | (verdicts.stops < self._link.symbols)).any(axis=1)
        )
        calm[idle:] = False
        if self._decoder:
            wanted = np.append(True, np.logical_and.accumulate(calm)[:-1])
            trial.decode(self._decoder, wanted[:, None] & ~verdicts.silent)
        calm &= (trial.passed() if self._decoder else trial.holding()).all(axis=1)
        return int(np.append(calm, False).argmin())

    def _put_out(
        self, state: Tracking, trial: Trial, count: int, lost: np.ndarray | None = None
    ) -> None:
        self._outbox.add_batch(trial.located(count, self._decoder, lost), trial.after.tuning.period)
        state.slots += count
