"""Cuts frames from a stream that starts on one, at one snapshot a symbol."""

import numpy as np

from ..detection.detector import Detector
from .framing import Framing
from .results import Event, Located


class AlignedFramer:
    """Detects whole frames where they lie. Only a frame split between two chunks is copied."""

    locked = True
    surplus = 0.0
    clock_ppm = 0.0

    def __init__(self, detector: Detector, framing: Framing) -> None:
        self.detector, self._framing = detector, framing
        self.antenna_delays = np.zeros(detector.antennas, int)
        self._partial = np.empty((detector.frame_len, detector.antennas), np.complex64)
        self._filled = 0
        self._skip = 0  # what remains of a frame that a gap fell in
        self._pushed = 0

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
            found.append(self._detect(self._partial, self._pushed - len(rest) - frame_len))
        whole = len(rest) - len(rest) % frame_len
        if whole:
            found.append(self._detect(rest[:whole], self._pushed - len(rest)))
        self._fill(rest[whole:])
        return found

    def gap(self, lost: int | None) -> list[Located | Event]:
        """The frames run on through a gap of known length, and start anew after any other."""
        into_frame = self._filled - self._skip
        self._skip = 0 if lost is None else -(into_frame + lost) % len(self._partial)
        self._filled = 0
        return []

    def flush(self) -> list[Located | Event]:
        return self.gap(None)

    def _fill(self, snapshots: np.ndarray) -> np.ndarray:
        """Adds to the partial frame, and returns what did not fit."""
        taken = snapshots[: len(self._partial) - self._filled]
        self._partial[self._filled : self._filled + len(taken)] = taken
        self._filled += len(taken)
        return snapshots[len(taken) :]

    def _detect(self, snapshots: np.ndarray, start: int) -> Located:
        frames = snapshots.reshape(-1, *self._partial.shape).swapaxes(1, 2)
        starts = np.arange(start, start + len(snapshots), len(self._partial), dtype=float)
        streams = self.detector.streams(frames, self._framing.needs_filters)
        return Located(self._framing.finish(streams, frames), starts)
