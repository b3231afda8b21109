"""Finds the OFDM slots in a stream.

    Listening ── the slots' start leads ──► Following ◄──► Tracked, while the loop holds any user
        ▲                                      │
        └── silence, the lock is lost, a gap ──┘

As in synchroniser.py, every step waits for all that it reads, so the chunk sizes change nothing.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ..acquisition.blind_slots import BlindSlots, Slot, SlotClock
from ..acquisition.located import Located
from ..acquisition.lock import MAX_SILENT, LockMonitor, TrackedFrame, while_whole
from ..acquisition.slot_search import Sighting, SlotSearch
from ..decoding.crc import PacketReader
from ..detection.streams import Streams
from ..dsp.backoff import BackOff
from ..grid.detector import GridDetector
from ..limits import SAMPLE_BYTES
from ..link import Link
from ..waveforms.ofdm.front_end import OfdmFrontEnd
from .background import Background
from .outbox import Framer, Outbox
from .results import Event
from .slot_batches import guard_of
from .slot_loop import SlotLoop, Tracking

# So many bytes join the history at a time, and so many such pieces while tracking.
PIECE_BYTES, TRACKED_PIECES = 2**22, 8
HISTORY_SLOTS = 16  # how far back slots are recovered at a lock
# A signal's slots are sought in so many. The search then rests for that many times as long as it
# has gone on beyond them, up to a limit, unless the background changes.
SOUGHT_SLOTS, RESTING, LONGEST_REST = 6, 4, 1024
BLIND_SLOTS = 2  # before the loop starts: a burst of one would not repay that
# A loop that fails within so many slots waits before its next start: so many, doubling up to those.
PAID_SLOTS, FIRST_WAIT, LONGEST_WAIT = 2, 1, 16
FITTING = 0.5  # nats, below which a slot that does not open is the start of a later burst


@dataclass(frozen=True)
class Listening:
    floor: float  # all slots before this are out
    reached: int  # listened up to here
    sighting: Sighting | None = None
    background: Background | None = None


@dataclass(frozen=True)
class Following:
    clock: SlotClock
    cfo: float
    monitor: LockMonitor[TrackedFrame]
    found: float  # the search saw a signal here, so a silence before it is a pause


@dataclass(frozen=True)
class Tracked:
    loop: Tracking
    before: Following


State = Listening | Following | Tracked


class SlotSynchroniser(Framer):
    """Turns snapshots into detected and named slots, and events."""

    def __init__(
        self,
        link: Link,
        detector: GridDetector,
        reader: PacketReader | None,
        checkpoint: Callable[[], None],
        step: float = 1.0,
        tracks: bool = True,
    ) -> None:
        self.detector, self._link, self._checkpoint = detector, link, checkpoint
        self._slot, self._front_end = link.frame_snapshots, OfdmFrontEnd(link.ofdm, link.antennas)
        self._history = self._front_end.history
        self._search = SlotSearch(link, self._front_end, detector)
        listener = reader.listener if reader else None
        self._blind = BlindSlots(link, self._front_end, detector, listener)
        self._outbox = Outbox(link, reader, step=step)
        self._loop = SlotLoop(
            link,
            self._history,
            self._outbox,
            reader,
            self._blind,
            detector.backend,
            detector.threads,
        )
        self._back_off = BackOff(FIRST_WAIT * self._slot, LONGEST_WAIT * self._slot)
        self._ended, self._tracks = False, tracks
        slots = PIECE_BYTES // (SAMPLE_BYTES * self._slot * link.antennas)
        self._blind_piece = self._slot * max(slots, detector.threads)
        self.piece = TRACKED_PIECES * self._blind_piece
        self._coming = 0  # the loop may read up to here in the snapshots that are lent
        self.state: State = Listening(0, 0)

    @contextmanager
    def borrowing(self, snapshots: np.ndarray) -> Iterator[None]:
        """Inside, the pushes bring these snapshots."""
        with self._history.borrowing(snapshots):
            self._history.when_returned(self._loop.drop_ahead)
            yield

    def push(self, snapshots: np.ndarray) -> list[Located | Event]:
        lent, end = self._history.ahead, self._history.end + len(snapshots)
        while len(snapshots):
            count, self._coming = self._blind_piece, 0
            if isinstance(self.state, Tracked):
                count = len(snapshots)
                # The history needs a copy of only the slots that begin before what is lent.
                if lent and self._history.first < lent[1]:
                    start, margin = self._earliest(self.state), self._front_end.margin
                    slots = math.ceil((lent[1] + margin - start) / self._slot)
                    reach = round(start) + slots * self._slot + margin
                    count, self._coming = max(reach - self._history.end, 1), end
            self._history.append(snapshots[:count])
            snapshots = snapshots[count:]
            self._run()
        return self._outbox.take()

    def gap(self, lost: int | None, cause: str) -> list[Located | Event]:
        items = self.flush()
        self._blind.gap(lost or 0)
        self._outbox.report_loss(self._history.end, cause)
        return items + self._outbox.take()

    def flush(self) -> list[Located | Event]:
        self._ended = True
        self._run()
        if isinstance(self.state, Following):
            self._release_whole(self.state)
        end = self._history.end
        self._history.forget(end)
        self._ended, self._outbox.following, self.state = False, None, Listening(end, end)
        return self._outbox.take()

    def _run(self) -> None:
        while following := self._step(self.state):
            self.state = following
            self._history.forget(self._earliest(following) - self._front_end.margin)

    def _step(self, state: State) -> State | None:
        """The next state, or None if it must wait for snapshots."""
        match state:
            case Listening():
                return self._listen(state)
            case Following():
                return self._follow(state)
            case Tracked():
                return self._keep_tracking(state)

    def _keep_tracking(self, state: Tracked) -> State | None:
        """Takes the slots that have come. One in which the loop holds nobody starts blind."""
        self._checkpoint()
        end = max(self._history.end, self._coming if self._history.ahead else 0)
        margin = self._link.prefix if self._ended else -guard_of(self._link)
        went_on = self._loop.advance(state.loop, end + margin)
        if went_on or went_on is None and not self._ended:
            return state if went_on else None
        tracker = state.loop.tracker
        self._back_off.note(tracker.start, state.loop.slots >= PAID_SLOTS)
        clock = SlotClock(
            tracker.start, tracker.tuning.period, state.before.clock.slots + state.loop.slots
        )
        return replace(state.before, clock=clock, cfo=tracker.tuning.cfo * self._link.fft)

    def _earliest(self, state: State) -> float:
        """No slot to come starts before this."""
        if isinstance(state, Listening):
            return max(state.floor, state.reached - HISTORY_SLOTS * self._slot)
        if isinstance(state, Tracked):
            return state.loop.tracker.start
        return state.monitor.buffered[0].start if state.monitor.buffered else state.clock.start

    def _waits_for(self, end: float) -> bool:
        return not self._ended and end + self._front_end.margin > self._history.end

    def _is_whole(self, clock: SlotClock) -> bool:
        """Whether the stream holds the next slot, but for its echoes."""
        return clock.start + clock.period - self._link.prefix <= self._history.end

    def _listen(self, state: Listening) -> Listening | Following | None:
        slot, first, rhythm = self._slot, state.reached, self._outbox.following
        if self._waits_for(first + SlotSearch.REACH_SLOTS * slot) or first >= self._history.end:
            return None
        if self._history.end - state.floor < slot - self._link.prefix:
            return None
        self._checkpoint()
        come = self._history.end - (SlotSearch.REACH_SLOTS - 1) * slot - self._front_end.margin
        given = self._history, first, come, slot * self._link.header
        if quiet := state.background and state.background.lasts(*given):
            return replace(state, reached=first + quiet)
        seen = self._search.attempt(first, self._earliest(state), state.sighting)
        if not seen or seen.start is None:
            if rhythm is not None and first > rhythm + MAX_SILENT * slot:
                self._outbox.report_loss(round(rhythm), "in silence")
            return Listening(state.floor, first + slot, seen, self._background(state, seen))
        earliest = max(seen.onset, self._earliest(state)) - self._link.ofdm.step / 2
        found = seen.start - slot * ((seen.start - earliest) // slot)
        clock = SlotClock(found, self._outbox.period)
        if rhythm is not None and self.locked:
            pause = round((found - rhythm) / clock.period)
            if pause >= 0 and abs(rhythm + pause * clock.period - found) <= self._link.prefix:
                clock = SlotClock(found - pause * clock.period, clock.period)
            else:
                self._outbox.report_loss(round(rhythm), "in silence")
        return Following(clock, 0.0, LockMonitor(), found)

    def _background(self, state: Listening, seen: Sighting | None) -> Background | None:
        """After a search in vain. A loss of the lock is reported first."""
        slot, end = self._slot, state.reached + self._slot
        trusted: float = min(end - state.floor, HISTORY_SLOTS // 2 * slot)
        if seen:  # and is probably no user
            trusted = min(RESTING * (end - seen.onset - SOUGHT_SLOTS * slot), LONGEST_REST * slot)
        if self.locked:
            return None
        return Background.of(self._history, self._earliest(state), end, slot, 1, trusted)

    def _follow(self, state: Following) -> State | None:
        """Detects a slot for each thread. Those after a loss are dropped."""
        clock, cfo, slots = state.clock, state.cfo, list[Slot]()
        if self._waits_for(clock.start + self.detector.threads * clock.period):
            return None
        while len(slots) < self.detector.threads and self._is_whole(clock):
            if not (slot := self._blind.cut(clock, cfo)):
                break
            slots.append(slot)
            clock, cfo = slot.following, slot.cfo
        if not slots:
            if not self._is_whole(clock):
                return None
            self._release_whole(state)
            self._outbox.report_loss(round(clock.start), "as the symbols' timing jumped")
            return self._listening(clock.start, state)
        self._checkpoint()
        for slot, found in zip(slots, self._blind.detect(slots), strict=True):
            streams, nats = self._blind.name(slot, *found)
            if stopped := self._take(state, slot, streams, nats):
                return stopped
            state = Following(slot.following, slot.cfo, state.monitor, state.found)
            is_sure = slot.following.slots >= BLIND_SLOTS and not state.monitor.buffered
            if self._tracks and is_sure and self._back_off.allows(slot.start):
                if tracking := self._loop.start(slot, streams):
                    return Tracked(tracking, state)
                self._back_off.note(slot.start, won=False)
        return state

    def _take(
        self, state: Following, slot: Slot, streams: Streams, nats: float
    ) -> Listening | Following | None:
        """Puts a slot out, or holds it back. Gives the next state if following ends with it."""
        occupied = bool(streams.active.any())
        step = self._link.ofdm.step
        silent = not occupied and not slot.heard and slot.start > state.found - step
        late = self._link.header and not slot.opens and nats < FITTING
        if silent or late and slot.start > state.found + step:
            self._release_whole(state)
            return self._listening(slot.start, state)
        frame = TrackedFrame(Located(streams, np.array([max(slot.start, 0.0)])), 0, occupied)
        self._put_out(state.monitor.add(frame, nats, occupied), slot.following.period)
        if state.monitor.lost:
            resume = self._earliest(state)
            cause = "as the known symbols stopped fitting" if occupied else "as no user was found"
            self._outbox.report_loss(round(resume), cause)
            return self._listening(resume, state)
        return None if slot.stop is None else self._listening(slot.stop, state)

    def _listening(self, floor: float, state: Following) -> Listening | Following:
        """From at least a symbol after what the search found, so that it cannot find that again.

        In the pause before it, that is still to be followed.
        """
        step = self._link.ofdm.step
        if floor < state.found - step and state.clock.start < state.found - step:
            return Following(
                SlotClock(state.found, state.clock.period), 0.0, LockMonitor(), state.found
            )
        floor = max(floor, state.found + step)
        return Listening(floor, round(floor))

    def _release_whole(self, state: Following) -> None:
        self._put_out(while_whole(state.monitor.buffered), state.clock.period)

    def _put_out(self, frames: list[TrackedFrame], period: float) -> None:
        if not self.locked:
            frames = list(itertools.dropwhile(lambda frame: not frame.whole, frames))
            if frames:
                self._outbox.report_lock(round(frames[0].start), True)
        self._outbox.add(frames, period)
