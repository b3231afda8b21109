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
from ..link import Link
from ..tracking.ofdm.admission import first_drift
from ..tracking.ofdm.band import band_of
from ..tracking.ofdm.demodulation import Tuning
from ..tracking.ofdm.loop import NEVER
from ..tracking.ofdm.tracker import SlotTracker
from .outbox import Outbox
from .slot_batches import Batches
from .slot_rescue import Rescue
from .slot_trial import Trial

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
        threads: int,
    ) -> None:
        self._link, self._history, self._outbox, self._blind = link, history, outbox, blind
        self._decoder, self._backend = reader.decoder if reader else None, backend
        self._rescue = Rescue(link, reader, blind)
        smoothing = NEVER if reader and reader.listener else SMOOTHING
        self._batches = Batches(link, history, smoothing, threads)

    def start(self, slot: Slot, streams: Streams) -> Tracking | None:
        """From a slot that the blind start has put out. None if the loop holds nobody."""
        link, clock = self._link, slot.following
        first, last = round(slot.start), round(clock.start)
        snapshots, _ = self._history.held(first, last)
        with np.errstate(all="ignore"):
            level = np.sqrt(squared(slot.grid).mean())
            dc = snapshots.mean(axis=0, dtype=complex).astype(np.complex64)
        if not (LEAST_LEVEL < level < MOST_LEVEL and np.isfinite(dc).all()):
            return None
        grid = slot.grid[..., link.ofdm.used].transpose(1, 2, 0) / level
        sent = streams.points.nearest(streams.symbols[streams.active]).reshape(-1, *grid.shape[:2])
        expected = 0 if clock.slots > CLOCK_SLOTS else link.frame_snapshots / clock.period - 1
        period = clock.period * (1 + first_drift(grid, sent, band_of(link.ofdm), expected))
        cfo = float(streams.cfo[streams.active].mean()) / link.fft
        tuning = Tuning(slot.start, period, slot.window, cfo, dc, float(1 / level))
        tracker = SlotTracker.empty(link, self._backend, tuning)
        held = self._history.held(first - link.ofdm.step, last + link.ofdm.step)
        trial = self._rescue.first(tracker, tracker.grids(held, 1)[0], streams)
        return Tracking(trial.after) if trial else None

    def advance(self, state: Tracking, end: int) -> bool | None:
        """Puts out slots that end by that snapshot. None if there is none yet, and False if the
        next needs the blind start."""
        if not (batch := self._batches.take(state.tracker, end, state.calm)):
            return None
        tracker, trial = batch.before, Trial.of(self._link, batch.after, batch.out)
        calm = self._calm_slots(trial, self._rescue.idle_slots(tracker))
        if calm == len(batch.out.noise):
            self._put_out(state, trial, calm)
            state.tracker, state.calm = trial.after, state.calm + calm
            return True
        self.drop_ahead()
        state.tracker, state.calm = tracker, 0
        if calm:
            again = self._batches.run(tracker, calm)
            again.wait()
            state.tracker = again.after
            self._put_out(state, trial, calm)
            return True
        (grid,) = tracker.grids(self._batches.snapshots(tracker), 1)
        if not (mended := self._rescue.mended(tracker, grid, trial)):
            return False
        trial, spoilt, leaving = mended
        self._put_out(state, trial, 1, spoilt)
        state.tracker = trial.after
        state.tracker.drop(leaving)
        return True

    def drop_ahead(self) -> None:
        """Afterwards no helper reads the snapshots."""
        self._batches.drop()

    def _calm_slots(self, trial: Trial, idle: int) -> int:
        """How many of the first need nothing more. Only they and the next are decoded."""
        verdicts = trial.verdicts
        calm = ~(
            verdicts.rose | (verdicts.astray | (verdicts.stops < self._link.symbols)).any(axis=1)
        )
        calm[idle:] = False
        if self._decoder:
            wanted = np.append(True, np.logical_and.accumulate(calm)[:-1])
            wanted &= np.isfinite(trial.out.noise)
            trial.decode(self._decoder, wanted[:, None] & ~verdicts.silent)
        calm &= (trial.passed() if self._decoder else trial.holding()).all(axis=1)
        return int(np.append(calm, False).argmin())

    def _put_out(
        self, state: Tracking, trial: Trial, count: int, spoilt: np.ndarray | None = None
    ) -> None:
        self._outbox.add_batch(
            trial.located(count, self._decoder, spoilt), trial.after.tuning.period
        )
        state.slots += count
