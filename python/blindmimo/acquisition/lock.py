"""Follows the frames from a known one, forwards or backwards.

Whether they are still frames is a cumulative-sum test on their evidence Λₙ, in nats:

    Dₙ = min(Dₙ₋₁ + Λₙ, 0).

While D is below zero, frames are buffered. They are released when it returns to zero, and the lock
is lost when it falls below LOST.
"""

import itertools
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..antennas.calibration import Calibration
from ..detection.detector import Detector
from ..detection.streams import Streams
from .clock import FrameClock
from .extraction import Extractor
from .framing import Framing
from .located import Located
from .search import Lock

LOST = -10.0  # three bad frames in a row
SUSPECT = -2.0  # for a frame that tracking has refused, which one good header outweighs
TOLERANCE = 0.5  # nats of doubt that hold no frame back
MAX_SILENT = 8  # frames with nobody that still count as a pause
MAX_BUFFERED = 12  # frames held back before a new search has to settle the doubt
NOISE_BATCHES = 6  # the antennas' noise is measured in the first ones, then once in so many

Item = TypeVar("Item")


class LockMonitor(Generic[Item]):
    """The cumulative-sum test, and the frames that it holds back."""

    def __init__(self) -> None:
        self.buffered: list[Item] = []
        self._doubt = 0.0
        self._silent = 0

    @property
    def lost(self) -> bool:
        return self._doubt < LOST or self._silent > MAX_SILENT or len(self.buffered) > MAX_BUFFERED

    def suspect(self) -> None:
        """The next frame has failed another check."""
        self._doubt = min(self._doubt, SUSPECT)

    def add(self, frame: Item, evidence: float, occupied: bool) -> list[Item]:
        """Takes the next frame, and returns those that it confirms. An empty one confirms none."""
        self.buffered.append(frame)
        self._doubt = min(self._doubt + evidence, 0)
        self._silent = 0 if occupied else self._silent + 1
        if not occupied or self._doubt <= -TOLERANCE:
            return []
        confirmed, self.buffered = self.buffered, []
        return confirmed


@dataclass(frozen=True, eq=False)
class TrackedFrame:
    """One frame, as a place in its batch."""

    batch: Located
    index: int
    whole: bool  # some user fills it

    @property
    def start(self) -> float:
        return float(self.batch.starts[self.index])

    @property
    def converged(self) -> bool:
        return bool(self.batch.streams.converged[self.index])


def while_whole(buffered: list[TrackedFrame]) -> list[TrackedFrame]:
    """At an end of the stream: the buffered frames, up to the first that no user fills."""
    return list(itertools.takewhile(lambda frame: frame.whole, buffered))


class FrameLock:
    """Detects batch after batch, and keeps the clock, the calibration and the monitor going."""

    def __init__(self, extractor: Extractor, framing: Framing, lock: Lock, step: int) -> None:
        self._extractor, self._framing, self._step, self._sure = extractor, framing, step, lock.sure
        link, found = extractor.link, lock.candidate
        filled = found.frames.streams.active.any(axis=1) & ~found.frames.partial
        anchor = np.argmax(np.where(filled, np.minimum(found.evidence, 0), -np.inf))
        start = float(found.frames.starts[anchor])
        start += min(step, 0) * link.frame_snapshots * found.stretch
        self.clock = FrameClock(link.users, link.frame_len, link.sps, start, found.stretch, step)
        self.monitor = LockMonitor[TrackedFrame]()
        self._calibration = Calibration(found.frames.dc, found.frames.noise())
        self._namer = framing.namer()  # the clock follows each user's delay
        self._batches = 0
        self.latest = found.frames

    @property
    def resume(self) -> float:
        """The start of the first frame that is not confirmed."""
        buffered = self.monitor.buffered
        return buffered[0].start if buffered else self.clock.start

    @property
    def dc(self) -> np.ndarray:
        return self._calibration.dc

    def frame_at(self, start: float, detector: Detector) -> Streams:
        """One frame, with no effect on the lock."""
        given = np.array([start]), self.clock.stretch, self._calibration
        return self._extractor.extract(*given).output(detector)

    def advance(self, count: int, detector: Detector) -> list[TrackedFrame]:
        """Detects the next frames. Returns those confirmed, up to a loss."""
        clock = self.clock
        frames = self._extractor.extract(clock.starts(count), clock.stretch, self._calibration)
        self.latest = frames
        evidence = self._framing.weigh(frames, self._step, self._sure)
        occupied = frames.streams.active.any(axis=1)
        whole = occupied & ~frames.partial
        batch = Located(frames.output(detector), frames.starts)
        confirmed = []
        for index in range(count):
            frame = TrackedFrame(batch, index, bool(whole[index]))
            confirmed += self.monitor.add(frame, evidence[index], occupied[index])
            if self.monitor.lost:
                return confirmed
        self._batches += 1
        due = self._batches < NOISE_BATCHES or self._batches % NOISE_BATCHES == 0
        self._calibration = self._calibration.towards(frames.dc, frames.noise() if due else None)
        good = whole & (evidence > -TOLERANCE)
        named = self._namer.name(frames.streams, frames.starts / self._extractor.link.sps)
        steady = (named.symbols != 0).all(axis=2)  # a burst has no measured delay
        good &= (steady == named.active).all(axis=1)
        clock.update(named.delays, named.active & good[:, None])
        return confirmed
