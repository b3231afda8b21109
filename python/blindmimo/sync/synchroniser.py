"""Finds the frames in a stream as a radio records it: the state machine of states.py.

Every step works on a part of the stream that is fixed by the stream alone, and waits until all of
it has come. That is why the chunk sizes change nothing.
"""

import itertools
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from ..detection.detector import Detector
from ..detection.linalg import TINY, squared
from ..diagnosis.finding import Finding
from ..limits import SAMPLE_BYTES
from ..link import Link
from . import handover
from .antennas import DelayWatch
from .background import Background
from .extraction import Extraction, Extractor
from .following import SenderTracker
from .framing import Framing
from .outbox import Outbox
from .patience import Patience
from .region import Region
from .resting import Silence
from .results import Event, Located
from .search import LIKELY, Hint, Lock
from .states import Following, Guessing, Listening, Locked, Searching, State, Steady, Waiting
from .tracking import TrackedFrame, Tracker
from .warm_start import Ended, WarmStart

BATCH_FRAMES = 8  # tracked at a time: enough to spread numpy's overhead, few enough to relock in 10
BATCH_SYMBOLS = 4096  # but no more than this, in which an unknown clock slips 0.2 symbol
HOP_FRAMES = 2  # between attempts to lock
FIRST_ATTEMPT_FRAMES = 4
SEARCH_FRAMES = 16  # the most that one attempt weighs; if they leave doubt, the start is a guess
SLOW_HOP_FRAMES = 8  # between attempts after that, to bound the work on a foreign signal
QUIET_FRAMES = 4  # of silence, after which a signal has ended
TRUSTED_FRAMES = 32  # the most that go by without the detector, while the background stays
HISTORY_FRAMES = 64  # how far back frames are recovered at a lock
HISTORY_BYTES = 2**28  # unless that takes more memory than this
PIECE_BYTES = 2**22  # that join the history at a time
GUESS_FRAMES = 64  # after which a guessed start is searched for again
HINT_SYMBOLS = 50_000  # a gap up to this long leaves the start known within half a symbol
RUN_UP_SYMBOLS = 512  # before a frame at which tracking fails, in which its senders are found again
RHYTHM = 1.0  # nats for the start that the last frames imply: enough to keep a guess from wandering


@dataclass(frozen=True)
class Segment:
    """A part of the stream with no gap in it."""

    origin: int
    hint: Hint | None  # from the frames before the gap
    ended: bool = False  # no more snapshots will come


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
    ) -> None:
        self.may_hand_over, self._watched = link.can_follow, 0
        waits = handover.FIRST_WAIT_FRAMES, handover.LONGEST_WAIT_FRAMES
        self._patience = Patience(*(wait * link.frame_snapshots for wait in waits))
        self._checkpoint, self._tracks = checkpoint, tracks
        self.detector = detector  # gives the output; it may be replaced by one of another method
        self._link, self._frame = link, link.frame_snapshots
        self._extractor = Extractor(link, detector, framing.finish, checkpoint)
        self._history = self._extractor.front_end.history
        self._delays = DelayWatch(link, self._history, step)
        self._framing = framing
        self._outbox = Outbox(self._frame, link.packets, step)
        self._warm = WarmStart(
            link, self._history, self._outbox, detector.backend, detector.threads
        )
        self._batch = min(max(BATCH_SYMBOLS // link.frame_len, 1), BATCH_FRAMES)
        affordable = HISTORY_BYTES // (SAMPLE_BYTES * self._frame * link.antennas)
        self._depth = self._frame * min(max(affordable, SEARCH_FRAMES + 2), HISTORY_FRAMES)
        self.piece = max(
            detector.threads * self._frame, PIECE_BYTES // (SAMPLE_BYTES * link.antennas)
        )
        self._segment = Segment(0, None)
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
        return self._history.borrowing(snapshots)

    def push(self, snapshots: np.ndarray) -> list[Located | Event]:
        self._history.append(snapshots)
        self._run()
        return self._outbox.take()

    def gap(self, lost: int | None) -> list[Located | Event]:
        """Ends this segment. The frames' rhythm helps after a gap of known length."""
        self._drain()
        hint, end, period = self._hint, self._history.end, self._outbox.period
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
            self.state = following
            needed = self._earliest(following) - self._delays.reach
            self._history.forget(needed - self._extractor.front_end.margin - self._frame)

    def _step(self, state: State) -> State | None:
        """The next state, or None if it must wait for snapshots."""
        match state:
            case Listening():
                return self._listen(state)
            case Searching():
                return self._search(state)
            case Locked() | Guessing():
                return self._track(state)
            case Following():
                return self._follow(state)
            case Waiting():
                return self._wait(state)
            case Steady():
                return self._keep_tracking(state)

    def _idle(self, floor: int) -> State:
        if self._link.asynchronous:
            return Following(self._senders(floor))
        return Listening(floor, floor)

    def _senders(self, origin: float, nexts: dict[int, float] | None = None) -> SenderTracker:
        given = self._history, int(origin), self.detector.backend, self._checkpoint
        return SenderTracker(self._link, *given, nexts)

    def _follow(self, state: Following) -> State | None:
        """Takes the next block. Antennas that prove out of step make it start again."""
        tracker, end, ended = state.tracker, self._history.end, self._segment.ended
        if tracker.wanted > end and not ended:
            return None
        first, stop = max(tracker.reached, self._segment.origin), min(tracker.wanted, end)
        if self._link.asynchronous and first < stop and self._watched < stop:
            self._watched = stop  # so that each block can make it start again only once
            onset = max(self._delays.last_rise(first, stop), int(self._earliest(state)))
            if self._put_in_step(onset, stop, now=stop == end and ended and onset >= first):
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
            return Waiting(first, quiet) if quiet else state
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
            outcome = self._warm.advance(tracker, self._segment.ended, needs_crc=not before)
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
        origin = max(self._run_up(starts.min()), self._history.first)
        return Following(self._senders(origin, nexts))

    def _run_up(self, start: float) -> float:
        """Senders are sought again from here on, to have them by `start`."""
        return start - self._frame - RUN_UP_SYMBOLS * self._link.sps

    def _hand_over(self, first: float, end: int, flat: Extraction | None) -> Following | None:
        """Tries following the senders on those snapshots, of which `flat` has the last frames."""
        allowed = self.may_hand_over and self.detector.method == "refined"
        if not allowed or not self._patience.allows(end) or flat and not flat.has_misfit():
            return None
        tracker, ended = self._senders(first), self._segment.ended and end == self._history.end
        senders, most = tracker.follower.senders, handover.MOST_SENDERS * self._link.users
        while len(senders) <= most and tracker.advance(end, ended):
            pass
        won = 0 < len(senders) <= most and tracker.finds_frames()
        won = won and handover.is_better(senders, flat.streams if flat else None, self._link)
        self._patience.note(end, won)
        return Following(tracker) if won else None

    def _listen(self, state: Listening) -> State | None:
        if (end := self._next_hop(state.reached)) is None:
            return None
        if 2 * (self._history.end - self._segment.origin) < self._frame:
            return None  # it has ended far short of a frame, which listening would pad it to
        come = self._history.end - self._extractor.front_end.margin
        if quiet := state.background and state.background.lasts(self._history, state.reached, come):
            return replace(state, reached=state.reached + quiet)
        if heard := self._heard(state.reached, end):
            self._delays.expect(heard[0])
            return self._attempt(Searching(state.floor, end, *heard, attempted=heard[0]))
        # Antennas that are out of step can hide a signal.
        onset = max(self._delays.last_rise(state.reached, end), int(self._earliest(state)))
        if self._put_in_step(onset, end):
            return self._attempt(Searching(state.floor, end, onset, end, attempted=onset))
        trusted = min(TRUSTED_FRAMES * self._frame, end - state.floor, self._depth // 2)
        given = max(self._earliest(state), state.floor), end, HOP_FRAMES * self._frame
        return Listening(
            state.floor, end, Background.of(self._history, *given, self._link.sps, trusted)
        )

    def _wait(self, state: Waiting) -> State | None:
        history, step = self._history, state.background.step
        if history.end < state.reached + step and not self._segment.ended:
            return None
        if quiet := state.background.lasts(history, state.reached, history.end):
            return replace(state, reached=state.reached + quiet)
        self._silence.resume(state.reached)
        return Following(self._senders(self._earliest(state)))

    def _search(self, state: Searching) -> State | None:
        if (end := self._next_hop(state.reached)) is None:
            return None
        heard = self._heard(state.reached, end)
        return self._attempt(
            replace(state, reached=end, offset=heard[1] if heard else state.offset)
        )

    def _attempt(self, state: Searching) -> State:
        """Tries to lock, if it is time."""
        frame, end, onset = self._frame, state.reached, state.onset
        over = end - state.offset >= QUIET_FRAMES * frame or end == self._history.end
        hop = SLOW_HOP_FRAMES if state.attempted - onset >= SEARCH_FRAMES * frame else HOP_FRAMES
        if not over and end < max(
            onset + FIRST_ATTEMPT_FRAMES * frame, state.attempted + hop * frame
        ):
            return state
        # A window that holds only the edge of a signal may have seemed silent.
        stop = min(state.offset + frame // 4, end)
        start = max(onset - frame // 4, stop - SEARCH_FRAMES * frame, self._earliest(state))
        self._put_in_step(int(start), stop, now=over)
        region = Region(start, stop, self._link.frame_len, self._link.sps)
        last = over or end - onset >= SEARCH_FRAMES * frame
        origin = self._outbox.following or self._segment.origin
        lock = self._framing.search(self._extractor, region, self._hint, origin, last)
        if lock or last:
            floor = max(state.floor - self._link.sps, self._segment.origin)
            first = max(self._earliest(state), onset - 2 * frame, floor)
            if following := self._hand_over(first, end, lock.candidate.frames if lock else None):
                return following
        if lock:
            return self._lock(state, lock)
        return Listening(state.floor, end) if over else replace(state, attempted=end)

    def _lock(self, state: Searching, lock: Lock) -> Locked | Guessing:
        """Puts out the frames before the lock's, and starts to track."""
        frames = self._track_back(lock, self._earliest(state) - self._link.sps / 2)
        tracker = Tracker(self._extractor, self._framing, lock, 1)
        where = frames[0].start if frames else tracker.clock.start
        self._outbox.report_lock(max(round(where), 0), lock.sure)
        self._outbox.add(frames, tracker.clock.period)
        if lock.sure:
            return Locked(state.floor, tracker)
        return Guessing(state.floor, tracker, state.reached + GUESS_FRAMES * self._frame)

    def _track_back(self, lock: Lock, earliest: float) -> list[TrackedFrame]:
        """The frames from `earliest` up to the lock's, in order."""
        back = Tracker(self._extractor, self._framing, lock, -1)
        clock, monitor, following = back.clock, back.monitor, self._outbox.following
        frames: list[TrackedFrame] = []
        while not monitor.lost and (count := int((clock.starts(self._batch) >= earliest).sum())):
            frames += back.advance(count, self.detector)
        if following is None:
            frames += [] if monitor.lost else _while_whole(monitor.buffered)
        elif abs(clock.start + clock.period - following) < self._link.sps:
            frames += monitor.buffered  # they join up with the frames that are out
        return frames[::-1]

    def _track(self, state: Locked | Guessing) -> State | None:
        """Detects the next batch."""
        tracker, clock, monitor = state.tracker, state.tracker.clock, state.tracker.monitor
        count = min(HOP_FRAMES, self._batch) if monitor.buffered else self._batch  # to relock soon
        ends = clock.starts(count) + clock.period
        if self._segment.ended:  # a frame is whole if its last symbol is within half a symbol
            ends = ends[ends - 1.5 * self._link.sps <= self._history.end - 1]
        if not len(ends) or self._waits_for(ends[-1]):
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
        slipped = poor and not monitor.lost and self._put_in_step(first, end)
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

    def _put_in_step(self, first: int, end: int, now: bool = False) -> bool:
        """Whether those snapshots have changed the antennas' delays. Frame starts then move."""
        first = max(first, self._segment.origin)
        if not self._delays.revise(first, end, now):
            return False
        self._segment = replace(self._segment, hint=None)
        self._outbox.report_finding(first, Finding("antenna-delays", self._delays.message))
        return True

    def _drain(self) -> None:
        """Works through what is left, since no more will come."""
        self._segment = replace(self._segment, ended=True)
        self._run()
        if isinstance(self.state, Locked | Guessing):
            tracker = self.state.tracker
            self._outbox.add(_while_whole(tracker.monitor.buffered), tracker.clock.period)
        elif isinstance(self.state, Following):
            self.state.tracker.release(self._outbox, ended=True)

    def _begin(self, hint: Hint | None) -> None:
        origin = self._history.end
        self._history.forget(origin)
        self._outbox.following = None
        self._silence = Silence(origin, self._link.sps)
        self._segment, self.state = Segment(origin, hint), self._idle(origin)

    @property
    def _hint(self) -> Hint | None:
        following = self._outbox.following
        return self._segment.hint if following is None else Hint(following, RHYTHM)

    def _earliest(self, state: State) -> float:
        """No frame to come starts before this. One may overlap the last, if snapshots were lost."""
        if isinstance(state, Locked | Guessing):
            return state.tracker.resume
        if isinstance(state, Waiting):
            return max(self._run_up(state.reached), self._silence.since)
        if isinstance(state, Steady):
            start = state.tracker.upcoming()[0].min()
            return start if state.before else self._run_up(start)
        if isinstance(state, Following):
            return min(state.tracker.resume, max(state.tracker.reached, self._segment.origin))
        floor = max(state.floor - self._frame // 2, self._segment.origin)
        return max(floor, state.reached - self._depth)

    def _waits_for(self, end: float) -> bool:
        """Whether the snapshots up to `end` need others after them that may still come."""
        return (
            not self._segment.ended and end + self._extractor.front_end.margin > self._history.end
        )

    def _next_hop(self, first: int) -> int | None:
        """The end of the hop that starts at `first`, once it has come."""
        end = first + HOP_FRAMES * self._frame
        if self._waits_for(end) or first >= self._history.end:
            return None
        return min(end, self._history.end)

    def _heard(self, first: int, end: int) -> tuple[int, int] | None:
        """From where to where anybody sends in a hop."""
        starts = np.arange(first, end, self._frame, dtype=float)
        frames, _ = self._extractor.cut(starts).aligned()
        # At equal power on all antennas noise is white, whatever their gains.
        level = np.sqrt(squared(frames).mean(axis=2, keepdims=True)) + TINY
        # But then so are users who reach one antenna each, as on a cabled bench.
        found = self._extractor.detector.streams(np.concatenate([frames / level, frames]))
        heard = starts[found.active.reshape(2, len(starts), -1).any(axis=(0, 2))]
        return (int(heard[0]), min(int(heard[-1]) + self._frame, end)) if len(heard) else None


def _while_whole(buffered: list[TrackedFrame]) -> list[TrackedFrame]:
    """At an end of the stream: the buffered frames, up to the first that no user fills."""
    return list(itertools.takewhile(lambda frame: frame.whole, buffered))
