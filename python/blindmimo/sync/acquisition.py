"""The synchroniser's steps from silence to a lock, for senders with a common clock."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..acquisition.extraction import Extraction, Extractor
from ..acquisition.framing import Framing
from ..acquisition.lock import FrameLock, TrackedFrame, while_whole
from ..acquisition.region import Region
from ..acquisition.search import Lock
from ..detection.detector import Detector
from ..dsp.linalg import TINY, squared
from ..link import Link
from .background import Background
from .states import Guessing, Listening, Locked, Searching, State, Tracking
from .stream import SEARCH_FRAMES, Stream

BATCH_FRAMES = 8  # tracked at a time: enough to spread numpy's overhead, few enough to relock in 10
BATCH_SYMBOLS = 4096  # but no more than this, in which an unknown clock slips 0.2 symbol
HOP_FRAMES = 2  # between attempts to lock
FIRST_ATTEMPT_FRAMES = 4
SLOW_HOP_FRAMES = 8  # between attempts after that, to bound the work on a foreign signal
QUIET_FRAMES = 4  # of silence, after which a signal has ended
TRUSTED_FRAMES = 32  # the most that go by without the detector, while the background stays
GUESS_FRAMES = 64  # after which a guessed start is searched for again

HandOver = Callable[[float, int, Extraction | None], Tracking | None]


def batch_of(link: Link) -> int:
    return min(max(BATCH_SYMBOLS // link.frame_len, 1), BATCH_FRAMES)


class Acquisition:
    """Each step gives the next state, or None if it must wait. `detector` gives the output."""

    def __init__(
        self,
        stream: Stream,
        extractor: Extractor,
        framing: Framing,
        detector: Detector,
        hand_over: HandOver,
        put_out: Callable[[list[TrackedFrame], float], None],
    ) -> None:
        self._stream, self._history, self._outbox = stream, stream.history, stream.outbox
        self._extractor, self._framing, self._hand_over = extractor, framing, hand_over
        self._link, self._frame = extractor.link, extractor.link.frame_snapshots
        self._detector, self._batch, self._put_out = detector, batch_of(self._link), put_out

    def listen(self, state: Listening) -> State | None:
        if (end := self._next_hop(state.reached)) is None:
            return None
        if 2 * (self._history.end - self._stream.segment.origin) < self._frame:
            return None  # it has ended far short of a frame, which listening would pad it to
        come = self._history.end - self._extractor.front_end.margin
        if quiet := state.background and state.background.lasts(self._history, state.reached, come):
            return replace(state, reached=state.reached + quiet)
        if heard := self._heard(state.reached, end):
            known = state.background and replace(state.background, due=end)
            faint = bool(known and known.lasts(self._history, state.reached, end))
            return self._attempt(Searching(state.floor, end, *heard, heard[0], faint))
        # Echoes can hide a signal from the flat detector.
        first = max(self._stream.earliest(state), state.floor, end - 2 * HOP_FRAMES * self._frame)
        if following := self._hand_over(first, end, None):
            return following
        trusted = min(TRUSTED_FRAMES * self._frame, end - state.floor, self._stream.depth // 2)
        given = max(self._stream.earliest(state), state.floor), end, HOP_FRAMES * self._frame
        return Listening(
            state.floor, end, Background.of(self._history, *given, self._link.sps, trusted)
        )

    def search(self, state: Searching) -> State | None:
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
        if state.faint and state.offset - onset <= HOP_FRAMES * frame:  # chance, unless it goes on
            return Listening(state.floor, end) if over else state
        # A window that holds only the edge of a signal may have seemed silent.
        stop = min(state.offset + frame // 4, end)
        start = max(onset - frame // 4, stop - SEARCH_FRAMES * frame, self._stream.earliest(state))
        region = Region(start, stop, self._link.frame_len, self._link.sps)
        last = over or end - onset >= SEARCH_FRAMES * frame
        origin = self._outbox.following or self._stream.segment.origin
        lock = self._framing.search(self._extractor, region, self._stream.hint, origin, last)
        if lock or last:
            floor = max(state.floor - self._link.sps, self._stream.segment.origin)
            first = max(self._stream.earliest(state), onset - 2 * frame, floor)
            if following := self._hand_over(first, end, lock.candidate.frames if lock else None):
                return following
        if lock:
            return self._lock(state, lock)
        return Listening(state.floor, end) if over else replace(state, attempted=end)

    def _lock(self, state: Searching, lock: Lock) -> Locked | Guessing:
        """Puts out the frames before the lock's, and starts to track."""
        frames = self._track_back(lock, self._stream.earliest(state) - self._link.sps / 2)
        tracker = FrameLock(self._extractor, self._framing, lock, 1)
        where = frames[0].start if frames else tracker.clock.start
        self._outbox.report_lock(max(round(where), 0), lock.sure)
        self._put_out(frames, tracker.clock.period)
        if lock.sure:
            return Locked(state.floor, tracker)
        return Guessing(state.floor, tracker, state.reached + GUESS_FRAMES * self._frame)

    def _track_back(self, lock: Lock, earliest: float) -> list[TrackedFrame]:
        """The frames from `earliest` up to the lock's, in order."""
        back = FrameLock(self._extractor, self._framing, lock, -1)
        clock, monitor, following = back.clock, back.monitor, self._outbox.following
        frames: list[TrackedFrame] = []
        while not monitor.lost and (count := int((clock.starts(self._batch) >= earliest).sum())):
            frames += back.advance(count, self._detector)
        if following is None:
            frames += [] if monitor.lost else while_whole(monitor.buffered)
        elif abs(clock.start + clock.period - following) < self._link.sps:
            frames += monitor.buffered  # they join up with the frames that are out
        return frames[::-1]

    def _next_hop(self, first: int) -> int | None:
        """The end of the hop that starts at `first`, once it has come."""
        end = first + HOP_FRAMES * self._frame
        if self._stream.waits_for(end) or first >= self._history.end:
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
