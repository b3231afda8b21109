"""A radio's stream as a recording that is read once, in order."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ...band.selection import in_hertz
from ...errors import InputError
from ..datatypes import swap_parts
from ..misreading import Misreading
from ..recording import Chunk
from ..source import Tuning
from ..timeline import Segment, located
from .feed import Feed
from .interface import Frame, checked_tuning

RETUNE_SECONDS = 10.0  # in which a radio must follow
MAX_LOST = 2**40  # snapshots: a clock may be set to anything
FREQUENCY_STEP = 200.0  # Hz, by which what it says may differ from what it was told


class LiveRecording:
    """It has the attributes of a `Recording`, and they grow as it is read.

    It waits for the radio's first frame. Its `findings` are faults that the radio reports.
    """

    def __init__(self, feed: Feed, sample_rate: float | None = None, swap_iq: bool = False) -> None:
        self.feed, self.name, self.swap_iq = feed, feed.name, swap_iq
        self.warnings = feed.warnings
        self.settings: dict[str, Any] = {}
        self.files: list[str] = []
        self.misreadings: list[Misreading] = []
        self.findings: list[Misreading] = []
        self.snapshots = self.leftover_bytes = 0
        self._frames, self._used = deque[Frame](), 0  # snapshots of the first
        self._warned: set[str] = set()
        self._asked: tuple[float | None, float] = None, 0.0  # of the radio, and when
        self._reached: float | None = None  # the latest of those that it has followed
        self._first = first = self._next_or_interrupt().header
        self.antennas, self.datatype = first.antennas, first.datatype
        self.sample_rate: float | None = float(first.sample_rate)
        if sample_rate and round(sample_rate) != first.sample_rate:
            raise InputError(
                f"{self.name} has {first.sample_rate} samples a second, not {sample_rate:.10g}. "
                "Only its server's own settings change that. Give its rate, or none."
            )
        self.failure: InputError | None = None  # that has ended it, for the reader to raise
        self.frame_seconds = first.duration
        self._begin()

    @property
    def dropped_frames(self) -> int:
        return self.feed.sorter.dropped

    @property
    def heading_for(self) -> float:
        """The frequency that the radio is at, or has been asked to go to."""
        wanted = self.feed.steering.frequency
        is_there = wanted is None or wanted == self._reached
        return (self.tunings[-1].frequency if is_there else wanted) or 0.0

    def begin_at(self, frequency: float | None, gain_db: float | None = None) -> None:
        """Before anything is read: sets the radio, and passes over frames until it has followed."""
        steering = self.feed.steering
        frequency = None if frequency is None else checked_tuning(frequency)
        if gain_db is not None:
            steering.set_gain(gain_db)
        if frequency is not None:
            steering.tune(frequency)
        while True:
            frame = self._frames[0] if self._frames else self._next_or_interrupt()
            if not steering.is_busy and (self._has_followed(frame) or "frequency" in self._warned):
                break
            self._frames.clear()
        self._begin()

    def stop_when(self, stopping: Callable[[], bool]) -> None:
        """Once that is true, the recording ends with what has arrived."""
        self.feed.stopping = stopping

    def close(self) -> None:
        self.feed.close()

    def forget(self) -> None:
        """Keeps only the latest segment and tuning."""
        del self.segments[:-1], self.tunings[:-1]

    def locate(self, start: int) -> tuple[int, Fraction | None]:
        return located(self.segments, start, self.sample_rate)

    def longest_stretch(self, enough: int) -> int:
        return enough

    def chunk(self, start: int, most: int) -> Chunk | None:
        """Up to `most` of the next snapshots, from one frame. None at the end."""
        assert start == self.snapshots, "a radio is read in order"
        if not (self._frames or self._next()):
            return None
        frame, first = self._frames[0], self._first
        if (frame.header.antennas, frame.header.sample_rate) != (first.antennas, first.sample_rate):
            self.failure = InputError(
                f"{self.name} has changed to {frame.header.antennas} antennas at "
                f"{in_hertz(frame.header.sample_rate)}. Start again for its new settings."
            )
            self._warn("changed", f"{self.name} ends after {start} snapshots, at a change.")
            return None
        lost = 0 if self._used else self._open(frame)
        samples = frame.read(self._used, most)
        if self.swap_iq:
            swap_parts(samples)
        count, last = len(samples), self.segments[-1]
        self.segments[-1] = replace(last, count=last.count + count)
        self.snapshots, self._used = start + count, (self._used + count) % frame.header.snapshots
        if not self._used:
            self._frames.popleft()
        position, when = self.locate(start)
        return Chunk(start, count, position, lost, when, self.tunings[-1].frequency, samples)

    def _begin(self) -> None:
        self._frames[0] = first = self._frames[0]._replace(lost=0)
        self.segments = [Segment(0, 0, 0, 0, first.header.time)]
        self.tunings = [Tuning(0, float(first.header.frequency))]

    def _next(self) -> Frame | None:
        if frame := self.feed.next():
            self._frames.append(frame)
        return frame

    def _next_or_interrupt(self) -> Frame:
        if frame := self._next():
            return frame
        raise KeyboardInterrupt

    def _open(self, frame: Frame) -> int | None:
        """Notes what a frame says. Gives how many snapshots were lost before it."""
        header, start = frame.header, self.snapshots
        if frame.lost != 0:
            position = self.segments[-1].end + (frame.lost or self._lost_by_clock(frame))
            self.segments.append(Segment(start, 0, position, frame.lost, header.time))
        if header.frequency != self.tunings[-1].frequency:
            self.tunings.append(Tuning(start, float(header.frequency)))
        self._has_followed(frame)
        if header.overdriven and not self.findings:
            hit = [str(n) for n in range(header.antennas) if header.overdriven >> n & 1]
            where = f" at antenna{'s' * (len(hit) > 1)} {', '.join(hit)}" * bool(hit)
            message = f"The ADC of {self.name} is overdriven{where}. Lower the radio's gain."
            self.findings.append(Misreading("clipping", start, message))
        if self.dropped_frames:
            self._warn(
                "dropped",
                f"This machine or its network does not keep up with {self.name}, so frames are "
                "dropped. Each loss is a gap. Take fewer channels, or lower the radio's rate.",
            )
        if self.feed.sorter.takes_unaligned:
            self._warn("unaligned", f"{self.name} has not brought its antennas into step.")
        return frame.lost

    def _lost_by_clock(self, frame: Frame) -> int:
        """Roughly, so that the files that are written show a gap of about its length."""
        due, now = self.locate(self.snapshots)[1], frame.header.time
        late = now - due if now and due else 0
        return min(max(round(late * frame.header.sample_rate), 1), MAX_LOST)

    def _has_followed(self, frame: Frame) -> bool:
        wanted, heard = self.feed.steering.frequency, frame.header.frequency
        is_there = wanted in (None, self._reached) or abs(heard - (wanted or 0)) <= FREQUENCY_STEP
        self._reached = wanted if is_there else None
        if is_there or wanted != self._asked[0]:
            self._asked = None if is_there else wanted, time.monotonic()
        elif wanted and time.monotonic() - self._asked[1] > RETUNE_SECONDS:
            message = f"{self.name} stays at {in_hertz(heard)}, and not at {in_hertz(wanted)}."
            self._warn("frequency", message)
        return is_there

    def _warn(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            self.warnings.append(message)
