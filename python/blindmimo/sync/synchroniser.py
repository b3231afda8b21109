"""Finds the frames in a stream as a radio records it: the state machine of states.py.

Every step works on a part of the stream that is fixed by the stream alone, and waits until all of
it has come. That is why the chunk sizes change nothing.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from ..acquisition.extraction import Extraction, Extractor
from ..acquisition.framing import Framing
from ..acquisition.located import Located
from ..acquisition.lock import while_whole
from ..acquisition.search import LIKELY, Hint
from ..decoding.crc import PacketReader
from ..detection.detector import Detector
from ..dsp.backoff import BackOff
from ..limits import SAMPLE_BYTES
from ..link import Link
from . import handover
from .acquisition import HOP_FRAMES, Acquisition, batch_of
from .following import SenderTracker
from .outbox import Outbox
from .resting import Silence, Strangers
from .results import Event
from .states import Following, Guessing, Listening, Locked, Searching, State, Steady, Waiting
from .stream import Segment, Stream
from .warm_start import Ended, WarmStart

PIECE_BYTES = 2**22  # that join the history at a time
HINT_SYMBOLS = 50_000  # a gap up to this long leaves the start known within half a symbol


class Synchroniser:
    """Turns snapshots into detected frames, and events. `detector` is a "refined" one.

    Events count the snapshots of the recording, which has `step` for each of these.
    """

    def __init__(
        self,
        link: Link,
        detector: Detector,
        framing: Framing,
        checkpoint: Callable[[], None],
        step: float = 1.0,
        tracks: bool = True,
        reader: PacketReader | None = None,
    ) -> None:
        self.may_hand_over, self._watched = link.can_follow, 0
        waits = handover.FIRST_WAIT_FRAMES, handover.LONGEST_WAIT_FRAMES
        self._patience = BackOff(*(wait * link.frame_snapshots for wait in waits))
        self._checkpoint, self._tracks = checkpoint, tracks
        self.detector = detector  # gives the output; it may be replaced by one of another method
        self._link, self._frame = link, link.frame_snapshots
        self._extractor = Extractor(link, detector, framing.finish, checkpoint)
        self._history = self._extractor.front_end.history
        self._framing = framing
        self._strangers = Strangers(link, self._history, reader)
        self._outbox = Outbox(self._frame, link.packets, step, self._strangers.note)
        self._stream = Stream(link, self._extractor.front_end, self._outbox, step)
        self._warm = WarmStart(
            link, self._history, self._outbox, detector.backend, detector.threads
        )
        self._batch = batch_of(link)
        piece = PIECE_BYTES // (SAMPLE_BYTES * link.antennas)
        self.piece = max(piece, detector.threads * self._frame)  # the most that a push should bring
        self._silence = Silence(0, link.sps)
        self.state = self._idle(0)

    @property
    def locked(self) -> bool:
        return self._outbox.locked

    @property
    def clock_ppm(self) -> float:
        return (self._outbox.period / self._frame - 1) * 1e6

    @property
    def surplus(self) -> float:
        return self._outbox.surplus

    @property
    def antenna_delays(self) -> np.ndarray:
        return self._history.delays

    def borrowing(self, snapshots: np.ndarray) -> AbstractContextManager[None]:
        """Inside, the pushes bring these snapshots."""
        return self._warm.borrowing(snapshots)

    def push(self, snapshots: np.ndarray) -> list[Located | Event]:
        self._history.append(snapshots)
        self._run()
        return self._outbox.take()

    def gap(self, lost: int | None) -> list[Located | Event]:
        """Ends this segment. The frames' rhythm helps after a gap of known length."""
        self._drain()
        hint, end, period = self._stream.hint, self._history.end, self._outbox.period
        if hint and lost is not None and lost < HINT_SYMBOLS * self._link.sps:
            start = hint.start - lost
            start += period * round((end - start) / period)
            sure = math.log(self._link.frame_len) + LIKELY + 1
            hint = Hint(start, sure if self.locked else hint.weight)
        else:
            hint = None
        self._outbox.report_loss(end, "at a gap")
        self._begin(hint)
        return self._outbox.take()

    def flush(self) -> list[Located | Event]:
        self._drain()
        self._begin(None)
        return self._outbox.take()

    def _run(self) -> None:
        """Takes every step that the snapshots so far allow."""
        while following := self._step(self.state):
            self.state = self._rest(following) or following
            needed = self._stream.earliest(self.state) - self._stream.delays.reach
            needed = self._strangers.first_needed(needed, self._stream.depth)
            self._history.forget(needed - self._extractor.front_end.margin - self._frame)

    def _step(self, state: State) -> State | None:
        """The next state, or None if it must wait for snapshots."""
        match state:
            case Listening():
                return self._acquisition().listen(state)
            case Searching():
                return self._acquisition().search(state)
            case Locked() | Guessing():
                return self._track(state)
            case Following():
                return self._follow(state)
            case Waiting():
                return self._wait(state)
            case Steady():
                return self._keep_tracking(state)

    def _acquisition(self) -> Acquisition:
        given = self._extractor, self._framing, self.detector, self._hand_over
        return Acquisition(self._stream, *given)

    def _rest(self, state: State) -> Waiting | None:
        """In place of a search that has long been in vain, on a signal that stays the same."""
        if not self._tracks or self._stream.segment.ended:
            return None
        if isinstance(state, Searching):
            rest = self._strangers.rest(state.floor, state.reached)
        elif isinstance(state, Following) and state.tracker.has_only_strangers:
            rest = self._strangers.rest(math.ceil(state.tracker.resume), state.tracker.reached)
        else:
            return None
        if rest:
            self._outbox.report_loss(rest.reached, "as no frame of the link was found")
            if finding := self._strangers.finding():
                self._outbox.report_finding(*finding)
        return rest

    def _idle(self, floor: int) -> State:
        if self._link.asynchronous:
            return Following(self._senders(floor))
        return Listening(floor, floor)

    def _senders(self, origin: float, nexts: dict[int, float] | None = None) -> SenderTracker:
        given = self._history, int(origin), self.detector.backend, self._checkpoint
        return SenderTracker(self._link, *given, nexts)

    def _follow(self, state: Following) -> State | None:
        """Takes the next block. Antennas that prove out of step make it start again."""
        tracker, end, ended = state.tracker, self._history.end, self._stream.segment.ended
        if tracker.wanted > end and not ended:
            return None
        first, stop = max(tracker.reached, self._stream.segment.origin), min(tracker.wanted, end)
        if self._link.asynchronous and first < stop and self._watched < stop:
            self._watched = stop  # so that each block can make it start again only once
            rise = self._stream.delays.last_rise(first, stop)
            onset = max(rise, int(self._stream.earliest(state)))
            if self._stream.put_in_step(onset, stop, now=stop == end and ended and onset >= first):
                return Following(self._senders(tracker.resume, tracker.nexts))
        if not tracker.advance(stop, ended and stop == end):
            return None
        tracker.release(self._outbox)
        if tracker.is_idle and not self._link.asynchronous:
            return self._idle(round(max(tracker.resume, self._outbox.following or 0)))
        if tracker.is_idle:
            first = int(tracker.resume)
            quiet = (
                None if ended else self._silence.background(self._history, first, tracker.reached)
            )
            return Waiting(self._silence.since, first, quiet) if quiet else state
        self._silence = Silence(stop, self._link.sps)
        start = tracker.steady_start() if self._may_track(stop) and not ended else None
        steady = start and self._warm.attempt(start, stop)
        return Steady(steady, None) if steady else state

    def _may_track(self, now: int) -> bool:
        refined = self.detector.method == "refined"
        return self._tracks and refined and self._warm.patience.allows(now)

    def _keep_tracking(self, state: Steady) -> State | None:
        """Takes the frames that have come. The first that fails goes back to a blind start."""
        tracker, before = state.tracker, state.before
        self._checkpoint()
        outcome: Ended | bool
        if self.detector.method == "refined":
            outcome = self._warm.advance(tracker, self._stream.segment.ended, needs_crc=not before)
        else:
            outcome = self._warm.stop(tracker, tracker.upcoming()[0])
        if not isinstance(outcome, Ended):
            return state if outcome else None
        starts = outcome.starts
        if before:
            clock = before.tracker.clock
            clock.start, clock.period = (starts.min() + starts.max()) / 2, tracker.periods.mean()
            before.tracker.monitor.suspect()
            return before
        self._silence = Silence(int(starts.max()), self._link.sps)
        nexts = dict(zip(tracker.users.tolist(), starts.tolist(), strict=True))
        origin = max(self._stream.run_up(starts.min()), self._history.first)
        return Following(self._senders(origin, nexts))

    def _hand_over(self, first: float, end: int, flat: Extraction | None) -> Following | None:
        """Tries following the senders on those snapshots, of which `flat` has the last frames."""
        allowed = self.may_hand_over and self.detector.method == "refined"
        if not allowed or not self._patience.allows(end) or flat and not flat.has_misfit():
            return None
        tracker = self._senders(first)
        ended = self._stream.segment.ended and end == self._history.end
        senders, most = tracker.follower.senders, handover.MOST_SENDERS * self._link.users
        while len(senders) <= most and tracker.advance(end, ended):
            pass
        won = 0 < len(senders) <= most and tracker.finds_frames()
        won = won and handover.is_better(senders, flat.streams if flat else None, self._link)
        self._patience.note(end, won)
        return Following(tracker) if won else None

    def _wait(self, state: Waiting) -> State | None:
        history, step = self._history, state.background.step
        if history.end < state.reached + step and not self._stream.segment.ended:
            return None
        if quiet := state.background.lasts(history, state.reached, history.end):
            return replace(state, reached=state.reached + quiet)
        self._silence.resume(state.reached)
        self._strangers.resume(state.reached)
        return self._idle(int(self._stream.earliest(state)))

    def _track(self, state: Locked | Guessing) -> State | None:
        """Detects the next batch."""
        tracker, clock, monitor = state.tracker, state.tracker.clock, state.tracker.monitor
        count = min(HOP_FRAMES, self._batch) if monitor.buffered else self._batch  # to relock soon
        ends = clock.starts(count) + clock.period
        if self._stream.segment.ended:
            # A frame is whole if its last symbol is within half a symbol.
            ends = ends[ends - 1.5 * self._link.sps <= self._history.end - 1]
        if not len(ends) or self._stream.waits_for(ends[-1]):
            return None
        first, end = int(clock.start), min(int(ends[-1]), self._history.end)
        resume = tracker.resume - self._link.sps
        frames = tracker.advance(len(ends), self.detector)
        # With no header, the senders would not keep their rows. A lock in doubt is lost first.
        steady = self._link.header and not monitor.buffered
        if steady and (following := self._hand_over(resume, end, tracker.latest)):
            return following
        self._outbox.add(frames, clock.period)
        expired = isinstance(state, Guessing) and end > state.expiry
        poor = 2 * sum(frame.converged for frame in frames) < len(frames)
        slipped = poor and not monitor.lost and self._stream.put_in_step(first, end)
        if not monitor.lost and not expired and not slipped:
            if isinstance(state, Guessing) or monitor.buffered or not self._may_track(end):
                return state
            warm = self._warm.attempt(tracker.steady_start(), end)
            return Steady(warm, state) if warm else state
        silent = not monitor.buffered or not monitor.buffered[-1].whole
        cause = "as antennas slipped" if slipped else "in silence" if silent else self._framing.loss
        self._outbox.report_loss(round(tracker.resume), cause)
        floor = round(max(tracker.resume, state.floor + self._frame))
        return Listening(floor, floor)

    def _drain(self) -> None:
        """Works through what is left, since no more will come."""
        self._stream.segment = replace(self._stream.segment, ended=True)
        self._run()
        if isinstance(self.state, Locked | Guessing):
            tracker = self.state.tracker
            self._outbox.add(while_whole(tracker.monitor.buffered), tracker.clock.period)
        elif isinstance(self.state, Following):
            self.state.tracker.release(self._outbox, ended=True)

    def _begin(self, hint: Hint | None) -> None:
        origin = self._history.end
        self._history.forget(origin)
        self._outbox.following = None
        self._silence = Silence(origin, self._link.sps)
        self._strangers.forget(origin)
        self._stream.segment, self.state = Segment(origin, hint), self._idle(origin)
