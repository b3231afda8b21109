"""Cuts frames from a stream that starts on one, at one snapshot a symbol."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..acquisition.framing import Framing
from ..acquisition.located import Located
from ..acquisition.starts import from_frames
from ..antennas.history import Stretch, in_place
from ..detection.detector import Detector
from ..detection.streams import Streams
from ..link import Link
from ..steady.stages import pass_for
from ..steady.tracker import SteadyTracker
from .results import Event
from .warm_start import has_paid, patience_for

# Tracking starts anew after so many frames, or symbols of all users. A run that is cut there gives
# the same results in parts as whole.
EPOCH_FRAMES, EPOCH_SYMBOLS = 1024, 2**22
# It is rehearsed on about so many symbols, in a number of frames between these.
REHEARSAL_SYMBOLS, REHEARSAL_FRAMES = 1024, (2, 32)


def epoch_frames(link: Link) -> int:
    return min(max(EPOCH_SYMBOLS // (link.users * link.frame_len), 1), EPOCH_FRAMES)


class AlignedFramer:
    """Detects whole frames where they lie. It copies only those that a chunk splits, and a few."""

    locked = True
    surplus = 0.0
    clock_ppm = 0.0
    piece = sys.maxsize  # it has no history that a push could overfill

    def __init__(self, link: Link, detector: Detector, framing: Framing, tracks: bool) -> None:
        self.detector, self._link, self._framing, self._tracks = detector, link, framing, tracks
        self.antenna_delays = np.zeros(detector.antennas, int)
        self._partial = np.empty((detector.frame_len, detector.antennas), np.complex64)
        self._filled = 0
        self._skip = 0  # what remains of a frame that a gap fell in
        self._pushed = 0
        self._lent: Stretch | None = None
        self._rehearsed = int(np.clip(REHEARSAL_SYMBOLS // link.frame_len, *REHEARSAL_FRAMES))
        self._pass = pass_for(link, detector.backend, detector.threads)
        self._begin_epoch()

    @contextmanager
    def borrowing(self, snapshots: np.ndarray) -> Iterator[None]:
        """Inside, the pushes bring these snapshots."""
        self._lent = in_place(snapshots, self._pushed)
        try:
            yield
        finally:
            self._lent = None
            if self._tracker:
                self._tracker.let_go()

    def push(self, snapshots: np.ndarray) -> list[Located | Event]:
        frame_len = len(self._partial)
        self._pushed += len(snapshots)
        skipped = min(self._skip, len(snapshots))
        self._skip -= skipped
        rest = snapshots[skipped:]
        found: list[Located | Event] = []
        if self._filled:
            rest = self._fill(rest)
            if self._filled < frame_len:
                return found
            self._filled = 0
            found += self._detect(self._partial, self._pushed - len(rest) - frame_len)
        whole = len(rest) - len(rest) % frame_len
        found += self._detect(rest[:whole], self._pushed - len(rest))
        self._fill(rest[whole:])
        return found

    def gap(self, lost: int | None) -> list[Located | Event]:
        """The frames run on through a gap of known length, and start anew after any other."""
        into_frame = self._filled - self._skip
        self._skip = 0 if lost is None else -(into_frame + lost) % len(self._partial)
        self._filled = 0
        self._begin_epoch()
        return []

    def flush(self) -> list[Located | Event]:
        return self.gap(None)

    def _fill(self, snapshots: np.ndarray) -> np.ndarray:
        """Adds to the partial frame, and returns what did not fit."""
        taken = snapshots[: len(self._partial) - self._filled]
        self._partial[self._filled : self._filled + len(taken)] = taken
        self._filled += len(taken)
        return snapshots[len(taken) :]

    def _begin_epoch(self) -> None:
        self._done, self._patience = 0, patience_for(self._link)  # both count from here
        self._tracker: SteadyTracker | None = None
        self._kept: list[tuple[np.ndarray, Streams]] = []

    def _detect(self, snapshots: np.ndarray, start: int) -> list[Located]:
        frame_len, epoch, batches = len(self._partial), epoch_frames(self._link), []
        while len(snapshots):
            some, tracked = snapshots[: epoch * frame_len - self._done], False
            if self.detector.method != "refined" or not self._tracks:
                self._tracker, self._kept, streams = None, [], self._blind(snapshots)
            elif self._tracker:
                streams, tracked = self._tracked(self._tracker, some, start), True
            elif self._patience.allows(self._done):
                streams = self._rehearse(some)
            else:
                streams = self._blind(some[: self._patience.due - self._done])
            if taken := len(streams.active) * frame_len:
                starts = np.arange(start, start + taken, frame_len, dtype=float)
                batches.append(Located(streams, starts, tracked=tracked))
            snapshots, start, self._done = snapshots[taken:], start + taken, self._done + taken
            if self._done >= epoch * frame_len:
                self._begin_epoch()
        return batches

    def _blind(self, snapshots: np.ndarray, filters: bool = False) -> Streams:
        frames = snapshots.reshape(-1, *self._partial.shape).swapaxes(1, 2)
        streams = self.detector.streams(frames, filters or self._framing.needs_filters)
        return self._framing.finish(streams, frames)

    def _rehearse(self, snapshots: np.ndarray) -> Streams:
        """Detects the next of the frames that tracking starts from, and after the last, tries."""
        link, frame_len = self._link, len(self._partial)
        wanted = self._rehearsed * frame_len - sum(len(each) for each, _ in self._kept)
        streams = self._blind(snapshots := snapshots[:wanted], filters=True)
        # As copies, since the receiver's user may write to both.
        self._kept.append((_single(snapshots).copy(), Streams.joined([streams])))
        if len(snapshots) < wanted:
            return streams
        (parts, found), self._kept = zip(*self._kept, strict=True), []
        end = self._done + len(snapshots)
        starts = np.arange(end - self._rehearsed * frame_len, end, frame_len, dtype=float)
        named = self._framing.namer().name(Streams.joined(found), starts)
        if start := from_frames(named, starts, frame_len, np.zeros(link.antennas), link):
            tracker = SteadyTracker(link, self._pass, start)
            kept = parts[0] if len(parts) == 1 else np.concatenate(parts)
            self._tracker = tracker if tracker.rehearse((kept, int(starts[0]))) else None
        if not self._tracker:
            self._patience.note(end, won=False)
        return streams

    def _tracked(self, tracker: SteadyTracker, snapshots: np.ndarray, start: int) -> Streams:
        frame_len = len(self._partial)
        count = min(len(tracker.upcoming()), len(snapshots) // frame_len)
        held = _single(snapshots[: count * frame_len]), self._done
        ahead = self._lent and (self._lent[0], self._lent[1] - start + self._done)
        streams, _ = tracker.advance(held, count, ahead)
        if (good := len(streams.active)) < count:
            self._tracker = None
            self._patience.note(self._done + good * frame_len, has_paid(tracker, self._link))
        return streams


def _single(snapshots: np.ndarray) -> np.ndarray:
    """What complex64 cannot hold makes its frame fail, and go to the blind start."""
    with np.errstate(over="ignore"):
        return np.require(snapshots, np.complex64, ["C", "A"])
