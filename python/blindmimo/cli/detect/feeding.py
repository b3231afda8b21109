"""Runs a recording through the receiver, piece by piece."""

import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...limits import SAMPLE_BYTES
from ...recordings.reader import AnyRecording
from ...recordings.recording import Recording
from ...recordings.storage import WINDOW_BYTES
from ...sync.receiver import StreamReceiver
from ...sync.results import Event, Frames
from ..ending import next_chunk
from ..signals import in_turn

# A push is kept to about this long: the bar moves, and an interruption throws little work away.
PUSH_SECONDS = 0.1
THREADED_WINDOWS = 4  # in a push: a second thread runs ahead only within one


@dataclass
class Step:
    """What one piece of the recording gave."""

    results: list[Frames | Event]
    snapshots: int  # read so far
    seconds: float  # that the receiver took
    counters: dict[str, Any] | None = None  # the receiver's totals, in the last step alone

    @property
    def batches(self) -> list[Frames]:
        return [result for result in self.results if isinstance(result, Frames) and len(result)]

    @property
    def events(self) -> list[Event]:
        return [result for result in self.results if isinstance(result, Event)]

    def by_batch(self) -> list["Step"]:
        """The same, with no more than one batch in each step."""
        first, *others = [[batch] for batch in self.batches] or [[]]
        steps = [Step([*first, *self.events], self.snapshots, self.seconds)]
        steps += [Step([*batch], self.snapshots, 0.0) for batch in others]
        steps[-1].counters = self.counters
        return steps


Steps = Generator[Step, None, None]


def _timed(snapshots: int, work: Callable[..., list[Frames | Event]], *arguments: object) -> Step:
    began = time.perf_counter()
    results = work(*arguments)
    return Step(results, snapshots, time.perf_counter() - began)


def locally(
    recording: AnyRecording, receiver: StreamReceiver, first: int = 0, stop: int = sys.maxsize
) -> Steps:
    """The snapshots from `first` to `stop`."""
    unit = receiver.link.frame_snapshots * receiver.detector.threads
    size = WINDOW_BYTES * (THREADED_WINDOWS if receiver.detector.threads > 1 else 1)
    most = max(1, size // (unit * recording.antennas * SAMPLE_BYTES))
    units = 1

    def jobs() -> Iterator[Callable[[], Step]]:
        done = first
        while done < stop and (
            chunk := next_chunk(recording, done, min(units * unit, stop - done))
        ):
            if chunk.lost != 0 and done > first:
                yield partial(_timed, done, receiver.gap, chunk.lost)
            done += chunk.count
            yield partial(_timed, done, receiver.push, chunk.samples)
        yield lambda: replace(_timed(done, receiver.flush), counters=receiver.counters())

    ahead = receiver.detector.threads > 1 and isinstance(recording, Recording)
    with closing(in_turn(jobs(), ahead)) as steps:
        for step in steps:
            units = min(2 * units, most) if step.seconds < PUSH_SECONDS else max(1, units // 2)
            yield step
