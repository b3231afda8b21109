"""Finds one carrier's frames in a stream: the state machine of states.py.

Every step works on a part of the stream that is fixed by the stream alone, and waits until all of
it has come. That is why the chunk sizes change nothing.
"""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

import numpy as np

from ..acquisition.extraction import Extractor
from ..acquisition.framing import framing_of
from ..acquisition.located import Located
from ..acquisition.lock import TrackedFrame, while_whole
from ..acquisition.search import LIKELY, Hint
from ..decoding.crc import PacketReader
from ..detection.detector import Detector
from ..detection.streams import Streams
from ..limits import SAMPLE_BYTES
from ..link import Link
from .acquisition import HOP_FRAMES, Acquisition, batch_of
from .context import Context
from .handover import Handover
from .outbox import Framer, Outbox
from .results import Event
from .states import Aligned, Guessing, Listening, Locked, Searching, State, Tracking
from .stream import Segment, Stream
from .users import Users

PIECE_BYTES = 2**23  # that join the history at a time
HINT_SYMBOLS = 50_000  # a gap up to this long leaves the start known within half a symbol
# An aligned stream starts blindly again after so many frames, or symbols of all users. A run that
# is cut there gives the same results in parts as whole.
EPOCH_FRAMES, EPOCH_SYMBOLS = 1024, 2**22
# Its blind frames go on for about so many symbols, in a number of frames between these.
FIRST_SYMBOLS, FIRST_FRAMES = 1024, (2, 32)
ASTRAY_FRAMES = 3  # in a row that lack a packet, after the loop has handed back
RUN_UP_SYMBOLS = 64  # before its next frame, from which a sender is sought again


def epoch_frames(link: Link) -> int:
    return min(max(EPOCH_SYMBOLS // (link.users * link.frame_len), 1), EPOCH_FRAMES)


class Synchroniser(Framer):
    """Turns snapshots into detected frames, and events. With `sync`, `detector` is a "refined" one.

    Events count the snapshots of the recording, which has `step` for each of these.
    """

    def __init__(
        self,
        link: Link,
        detector: Detector,
        reader: PacketReader | None,
        checkpoint: Callable[[], None],
        step: float = 1.0,
        tracks: bool = True,
    ) -> None:
        self.detector = detector  # gives the output; it may be replaced by one of another method
        self._link, self._frame = link, link.frame_snapshots
        self._framing = framing = framing_of(link, reader)
        self._extractor = Extractor(link, detector, framing.finish, checkpoint)
        self._history = self._extractor.front_end.history
        self._outbox = Outbox(link, reader, framing.namer(), step)
        self._stream = Stream(link, self._extractor.front_end, self._outbox)
        self._context = Context(
            link,
            reader.decoder.allocation if reader else link.allocation(detector.backend),
            self._history,
            self._outbox,
            reader.decoder if reader else None,
            detector.backend,
            detector.threads,
            tracks,
            checkpoint,
        )
        self._handover = Handover(self._context, self._stream)
        self._batch = batch_of(link)
        piece = PIECE_BYTES // (SAMPLE_BYTES * link.antennas)
        self.piece = max(piece, detector.threads * self._frame)  # the most that a push should bring
        self._begin(None, 0)

    @property
    def work(self) -> Counter[str]:
        """The loop's blocks, fits, passes and starts so far, and the frames that started blind."""
        now = self.state.users.work if isinstance(self.state, Tracking) else Counter()
        return self._handover.work + now

    def borrowing(self, snapshots: np.ndarray) -> AbstractContextManager[None]:
        """Inside, the pushes bring these snapshots."""
        return self._history.borrowing(snapshots)

    def push(self, snapshots: np.ndarray) -> list[Located | Event]:
        self._history.append(snapshots)
        self._run()
        return self._outbox.take()

    def gap(self, lost: int | None, cause: str) -> list[Located | Event]:
        """Ends this segment. The frames' rhythm goes on after a gap of known length."""
        self._drain()
        hint, end, period = self._stream.hint, self._history.end, self._outbox.period
        skip = 0 if lost is None else (self._epoch_start - end - lost) % self._frame
        if hint and lost is not None and lost < HINT_SYMBOLS * self._link.sps:
            start = hint.start - lost
            start += period * round((end - start) / period)
            sure = math.log(self._link.frame_len) + LIKELY + 1
            hint = Hint(start, sure if self.locked else hint.weight)
        else:
            hint = None
        self._outbox.report_loss(end, cause)
        self._outbox.gap(lost or 0)
        before = self.state
        self._begin(hint, skip)
        if isinstance(before, Tracking) and isinstance(self.state, Tracking):
            self.state.users.senders.follow(before.users.senders)
        return self._outbox.take()

    def flush(self) -> list[Located | Event]:
        self._drain()
        self._begin(None, 0)
        return self._outbox.take()

    def _begin(self, hint: Hint | None, skip: int) -> None:
        """A segment, whose first aligned frame starts `skip` snapshots into it."""
        origin = self._history.end
        self._history.forget(origin)
        self._outbox.following, self._stream.segment = None, Segment(origin, hint)
        self.state: State = self._begin_epoch(origin + skip)
        if self._link.asynchronous:
            self.state = Tracking(Users(self._context, origin))
        elif self._link.sync:
            self.state = Listening(origin, origin)

    def _begin_epoch(self, start: int) -> Aligned:
        self._epoch_start = self._seen_from = start
        self._handover.begin()
        return Aligned(start)

    def _drain(self) -> None:
        """Works through what is left, since no more will come."""
        self._stream.segment = replace(self._stream.segment, ended=True)
        self._run()
        if isinstance(self.state, Locked | Guessing):
            lock = self.state.tracker
            self._put_out(while_whole(lock.monitor.buffered), lock.clock.period)
        elif isinstance(self.state, Tracking):
            self._handover.leave(self.state.users)

    def _run(self) -> None:
        """Takes every step that the snapshots so far allow."""
        self._handover.is_allowed = self.detector.method == "refined"
        while following := self._step(self.state):
            self.state = self._handover.watch(self.state, following) or following
            self._forget()
        self._forget()

    def _forget(self) -> None:
        needed = self._stream.earliest(self.state)
        if self._link.sync:
            needed -= self._extractor.front_end.margin + self._frame
        self._history.forget(needed)

    def _step(self, state: State) -> State | None:
        """The next state, or None if it must wait for snapshots."""
        match state:
            case Tracking():
                return self._track(state)
            case Aligned():
                return self._detect_aligned(state)
            case Listening():
                return self._acquisition().listen(state)
            case Searching():
                return self._acquisition().search(state)
            case Locked() | Guessing():
                return self._detect_locked(state)

    def _acquisition(self) -> Acquisition:
        try_loop = self._handover.try_loop
        return Acquisition(
            self._stream, self._extractor, self._framing, self.detector, try_loop, self._put_out
        )

    def _track(self, state: Tracking) -> State | None:
        """Runs the loop. Frames that it hands back get a blind start."""
        users, link = state.users, self._link
        end, final = self._history.end, self._stream.segment.ended
        if not link.sync:
            end -= (end - self._epoch_start) % self._frame
            last = self._epoch_start + epoch_frames(link) * self._frame
            end, final = min(end, last), final or end >= last
        if self._handover.is_allowed:
            users.track(end, final)
            users.release(last=final)
            if not users.ending and (link.sync or end < last):
                return None
        self._handover.leave(users)
        resume = users.resume
        if not link.sync:
            self._seen_from = int(resume)
            return self._begin_epoch(last) if resume >= last else Aligned(int(resume))
        if link.asynchronous:
            origin = max(resume - RUN_UP_SYMBOLS * link.sps, self._stream.segment.origin)
            again = Users(self._context, origin)
            again.cutting.out_until = users.output.out_until
            return Tracking(again)
        if state.before and self.locked:
            lock = state.before.tracker
            lock.clock.start, lock.clock.period = resume, self._outbox.period
            lock.monitor.suspect()
            return replace(state.before, handed_back=True)
        floor = max(round(resume), self._stream.segment.origin)
        return Listening(floor, floor)

    def _put_out(self, frames: list[TrackedFrame], period: float) -> None:
        for batch in self._outbox.add(frames, period):
            self._handover.note(batch)

    def _detect_aligned(self, state: Aligned) -> State | None:
        """Detects whole frames where they lie, up to the next try of the loop."""
        link, frame, start = self._link, self._frame, state.next
        last = self._epoch_start + epoch_frames(link) * frame
        seen = int(np.clip(FIRST_SYMBOLS // link.frame_len, *FIRST_FRAMES)) * frame
        due = min(max(self._seen_from + seen, self._handover.due), last)
        stop = start + (min(max(due, start + frame), self._history.end) - start) // frame * frame
        if stop <= start:
            return None
        starts = np.arange(start, stop, frame, dtype=float)
        self._handover.note(
            self._outbox.add_batch(Located(self._aligned(start, len(starts)), starts), frame)
        )
        if stop >= last:
            return self._begin_epoch(last)
        if stop < due:
            return Aligned(stop)
        self._seen_from = stop if self._handover.may_track else last
        users = self._handover.enter(stop, frame, np.zeros(link.antennas), self._aligned)
        return Tracking(users) if users else Aligned(stop)

    def _aligned(self, start: float, count: int = 1) -> Streams:
        snapshots = self._history.between(int(start), int(start) + count * self._frame)
        frames = snapshots.reshape(-1, self._frame, snapshots.shape[1]).swapaxes(1, 2)
        return self._framing.finish(
            self.detector.streams(frames, self._framing.needs_filters), frames
        )

    def _first_astray(self, frames: list[TrackedFrame], is_lost: bool) -> int | None:
        """Of the last frames, if several in a row each lack a packet, or a lost lock's have none.

        Lost samples can leave some users a symbol off the frame, and the others on it.
        """
        astray, bare = list[int](), 0
        for number in reversed(range(len(frames) if self._link.packets else 0)):
            frame = frames[number].batch.streams[frames[number].index :][:1]
            if (passed := len(self._outbox.read(frame))) < frame.active.sum():
                bare += bare == len(astray) and not passed
                astray.append(number)
            elif frame.active.any():
                break
        count = len(astray) if len(astray) >= ASTRAY_FRAMES else bare * is_lost
        return astray[count - 1] if count else None

    def _detect_locked(self, state: Locked | Guessing) -> State | None:
        """Detects the next batch."""
        lock, clock, monitor = state.tracker, state.tracker.clock, state.tracker.monitor
        count = min(HOP_FRAMES, self._batch) if monitor.buffered else self._batch  # to relock soon
        ends = clock.starts(count) + clock.period
        if self._stream.segment.ended:
            # A frame is whole if its last symbol is within half a symbol.
            ends = ends[ends - 1.5 * self._link.sps <= self._history.end - 1]
        if not len(ends) or self._stream.waits_for(ends[-1]):
            return None
        end = min(int(ends[-1]), self._history.end)
        resume = lock.resume - self._link.sps
        frames = lock.advance(len(ends), self.detector)
        if isinstance(state, Locked) and state.handed_back and frames:
            state = replace(state, handed_back=False)
            if (bad := self._first_astray(frames, monitor.lost)) is not None:
                self._put_out(frames[:bad], clock.period)
                self._outbox.report_loss(floor := round(frames[bad].start), self._framing.loss)
                return Listening(floor, floor)
        # With no header, the senders would not keep their rows. A lock in doubt is lost first.
        settled = self._link.header and not monitor.buffered
        if settled and (tracking := self._handover.try_loop(resume, end, lock.latest)):
            return tracking
        self._put_out(frames, clock.period)
        expired = isinstance(state, Guessing) and end > state.expiry
        if not monitor.lost and not expired:
            if isinstance(state, Guessing) or monitor.buffered:
                return state
            blind = partial(lock.frame_at, detector=self._extractor.detector)
            users = self._handover.enter(clock.start, clock.period, lock.dc, blind)
            return Tracking(users, state) if users else state
        silent = not monitor.buffered or not monitor.buffered[-1].whole
        cause = "in silence" if silent else self._framing.loss
        self._outbox.report_loss(round(lock.resume), cause)
        floor = round(max(lock.resume, state.floor + self._frame))
        return Listening(floor, floor)
