"""Finds the frames in a stream as a radio records it: searches, locks, tracks, searches again.

Every step works on a stretch that is fixed by the stream alone, and waits until all of it has
come. That is why the chunk sizes change nothing.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..detection.detector import Detector
from ..detection.linalg import squared
from .algebra import TINY
from .delivery import PacketReader
from .evidence import HeaderEvidence
from .extraction import Extractor
from .history import MARGIN
from .results import Event, Found
from .search import LIKELY, Candidate, Hint, Search
from .tracking import Frame, Tracker

BATCH_FRAMES = 8  # tracked at a time: enough to spread numpy's overhead, few enough to relock in 10
BATCH_SYMBOLS = 4096  # but no more than this, in which an unknown clock slips 0.2 symbol
HOP_FRAMES = 2  # between attempts to lock
FIRST_ATTEMPT_FRAMES = 4
SEARCH_FRAMES = 16  # the most that one attempt weighs; if they leave doubt, the start is a guess
WEARY_HOP_FRAMES = 8  # between attempts after that, to bound the work on a foreign signal
QUIET_FRAMES = 4  # of silence, after which a signal has ended
HISTORY_FRAMES = 64  # how far back frames are recovered at a lock
HISTORY_BYTES = 2**28  # unless that takes more memory than this
GUESS_FRAMES = 64  # after which a guessed start is searched for again
HINT_SYMBOLS = 50_000  # a gap up to this long leaves the start known within half a symbol


class Synchroniser:
    """Turns snapshots into detected frames, and events. `scout` is a "refined" `Detector`."""

    def __init__(
        self,
        scout: Detector,
        sps: int,
        rolloff: float,
        reader: PacketReader | None,
        checkpoint: Callable[[], None],
    ) -> None:
        self.detector = scout  # gives the output; it may be replaced by one of another method
        self.locked = False
        self.clock_ppm = 0.0
        self.surplus = 0.0  # snapshots by which the frames so far exceed their nominal length
        self._extractor = Extractor(scout, sps, rolloff, checkpoint)
        self._history = self._extractor.history
        self._judge = HeaderEvidence(scout.layout, reader)
        self._sps = sps
        self._frame = scout.frame_len * sps
        matched = self._extractor.matched
        # Snapshots read before or after a frame, at most.
        self._margin = (matched.size - matched.symbols + 2) * sps + MARGIN + self._frame // 1000
        self._batch = min(max(BATCH_SYMBOLS // scout.frame_len, 1), BATCH_FRAMES)
        affordable = HISTORY_BYTES // (8 * self._frame * scout.antennas)
        self._depth = self._frame * min(max(affordable, SEARCH_FRAMES + 2), HISTORY_FRAMES)
        self._out: list[Found | Event] = []
        self._guessing = False
        self._begin(None)

    def push(self, snapshots: np.ndarray) -> list[Found | Event]:
        piece = self._batch * self._frame
        for first in range(0, len(snapshots), piece):
            self._history.append(snapshots[first : first + piece])
            while self._track() if self._tracker else self._search():
                self._history.forget(self._needed - self._margin - self._frame)
        return self._take()

    def gap(self, lost: int | None) -> list[Found | Event]:
        """Ends this stretch of the stream. The frames' rhythm helps after a gap of known length."""
        self._drain()
        hint = None
        if lost is not None and self._hint and lost < HINT_SYMBOLS * self._sps:
            start = self._hint.start - lost
            start += self._period * round((self._history.end - start) / self._period)
            weight = math.log(self._extractor.layout.frame_len) + LIKELY + 1
            hint = Hint(start, weight if self.locked else self._hint.weight)
        self._unlock(self._history.end, "at a gap")
        self._begin(hint)
        return self._take()

    def flush(self) -> list[Found | Event]:
        self._drain()
        self._begin(None)
        return self._take()

    @property
    def _period(self) -> float:
        return self._frame * (1 + self.clock_ppm * 1e-6)

    @property
    def _needed(self) -> float:
        """The start of the earliest frame that may still have to be detected."""
        return self._tracker.resume if self._tracker else self._earliest

    def _begin(self, hint: Hint | None) -> None:
        """Starts a stretch that has no gap in it."""
        self._history.forget(self._history.end)
        self._origin = self._history.end
        self._hint = hint
        self._next: float | None = None  # where a frame would follow the last one put out
        self._ending = False
        self._restart(self._origin)

    def _restart(self, position: float) -> None:
        """Starts to search, from a place before which all frames are out."""
        self._tracker: Tracker | None = None
        self._reached = self._floor = max(round(position), self._origin)
        self._signal: tuple[int, int] | None = None  # the stretch in which somebody was heard
        self._attempted = self._reached

    def _drain(self) -> None:
        """Works through what is left, since no more will come."""
        self._ending = True
        while self._track() if self._tracker else self._search():
            pass
        if self._tracker:
            self._emit(_trimmed(self._tracker.doubted))

    def _search(self) -> bool:
        """Listens to the next hop, and tries to lock if it is time. False if it must wait."""
        first, end = self._reached, self._reached + HOP_FRAMES * self._frame
        if self._ending and first >= self._history.end:
            return False
        if not self._ending and end + self._margin > self._history.end:
            return False
        self._reached = end = min(end, self._history.end)
        self._listen(first, end)
        if self._signal is None:
            return True
        onset, offset = self._signal
        over = end - offset >= QUIET_FRAMES * self._frame or end == self._history.end
        weary = self._attempted - onset >= SEARCH_FRAMES * self._frame
        hop = WEARY_HOP_FRAMES if weary else HOP_FRAMES
        due = max(onset + FIRST_ATTEMPT_FRAMES * self._frame, self._attempted + hop * self._frame)
        if over or end >= due:
            self._attempted = end
            # A window that holds only the edge of a signal may have seemed silent.
            stop = min(offset + self._frame // 4, end)
            start = max(
                onset - self._frame // 4, stop - SEARCH_FRAMES * self._frame, self._earliest
            )
            last = over or end - onset >= SEARCH_FRAMES * self._frame
            verdict = Search(self._extractor, self._judge, start, stop, self._hint).run(last)
            if verdict:
                self._lock(*verdict)
            elif over:
                self._signal = None
        return True

    @property
    def _earliest(self) -> int:
        """No frame starts before this. One may overlap the last, if snapshots were dropped."""
        return max(self._floor - self._frame // 2, self._origin, self._reached - self._depth)

    def _listen(self, first: int, end: int) -> None:
        """Notes whether anybody sends in a hop."""
        starts = np.arange(first, end, self._frame, dtype=float)
        _, signal = self._extractor.signal(starts)
        # At equal power on all antennas noise is white, whatever their gains.
        level = np.sqrt(squared(signal.plain).mean(axis=2, keepdims=True)) + TINY
        heard = starts[self._extractor.scout.detect(signal.plain / level).active.any(axis=1)]
        if len(heard):
            onset = self._signal[0] if self._signal else int(heard[0])
            self._signal = onset, min(int(heard[-1]) + self._frame, end)

    def _lock(self, candidate: Candidate, sure: bool) -> None:
        """Puts out the frames before the candidate's, and starts to track."""
        back = Tracker(self._extractor, self._judge, candidate, -1, sure)
        frames: list[Frame] = []
        earliest = self._earliest - self._sps / 2
        while not back.lost and (count := int((back.starts(self._batch) >= earliest).sum())):
            frames += back.advance(count, self.detector)
        resumes = self._next is not None and abs(back.start + back.period - self._next) < self._sps
        if resumes:
            frames += back.doubted
        elif not back.lost and self._next is None:
            frames += _trimmed(back.doubted)
        self._tracker = Tracker(self._extractor, self._judge, candidate, 1, sure)
        self.clock_ppm = (candidate.stretch - 1) * 1e6
        self._expiry = math.inf if sure else self._reached + GUESS_FRAMES * self._frame
        where = max(round(frames[-1].start if frames else self._tracker.start), 0)
        if sure:
            self._out.append(Event("lock", where, f"Locked on the frames from snapshot {where}."))
        elif not self._guessing:
            remedy = _NO_CRC if self._judge.reader else _USE_CRC
            self._out.append(Event("ambiguous", where, _AMBIGUOUS.format(where, remedy)))
        self.locked, self._guessing = sure, not sure
        self._emit(frames[::-1])

    def _track(self) -> bool:
        """Detects the next batch. False if it must wait."""
        tracker = self._tracker
        assert tracker is not None
        count = min(HOP_FRAMES, self._batch) if tracker.doubted else self._batch  # to relock soon
        ends = tracker.starts(count) + tracker.period
        if self._ending:  # a frame is whole if its last symbol is within half a symbol of the end
            ends = ends[ends - 1.5 * self._sps <= self._history.end - 1]
        if not len(ends) or not self._ending and ends[-1] + self._margin > self._history.end:
            return False
        frames = tracker.advance(len(ends), self.detector)
        self._reached = max(self._reached, int(ends[-1]))
        self.clock_ppm = float(tracker.period / self._frame - 1) * 1e6
        self._emit(frames)
        if tracker.lost or self._reached > self._expiry:
            resume = tracker.resume
            silent = not tracker.doubted or not tracker.doubted[-1].whole
            self._unlock(
                round(resume), "in silence" if silent else "as the headers stopped fitting"
            )
            self._restart(max(resume, self._floor + self._frame))
        return True

    def _unlock(self, where: int, cause: str) -> None:
        if self.locked:
            self._out.append(Event("loss", where, f"Lost the lock at snapshot {where}, {cause}."))
        self.locked = False

    def _emit(self, frames: list[Frame]) -> None:
        for batch, group in itertools.groupby(frames, key=lambda frame: frame.batch):
            rows = np.array([frame.index for frame in group])
            whole = len(rows) == len(batch.starts) and rows[0] == 0
            self._out.append(batch if whole else Found(batch.detection[rows], batch.starts[rows]))
        if frames:
            self.surplus += len(frames) * (self._period - self._frame)
            self._next = frames[-1].start + self._period
            self._hint = Hint(self._next, 1.0)  # enough to keep a guess from wandering

    def _take(self) -> list[Found | Event]:
        out, self._out = self._out, []
        return out


_AMBIGUOUS = (
    "The frame start is ambiguous from snapshot {}: the headers of so few users or frames fit "
    "several starts. The frames are cut at the likeliest, and may be shifted, turned or under "
    "the wrong user. {}"
)
_USE_CRC = "Send packets and turn them on at the receiver: their CRC settles it."
_NO_CRC = "No packet passed its CRC: check the code, and that the signal is strong enough."


def _trimmed(doubted: list[Frame]) -> list[Frame]:
    """At an end of the stream: the doubted frames, up to the first that no user fills."""
    return list(itertools.takewhile(lambda frame: frame.whole, doubted))
