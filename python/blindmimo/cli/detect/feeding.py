"""Runs a recording through the receiver, in this process or on a Dask cluster."""

import itertools
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...errors import InputError
from ...limits import SAMPLE_BYTES
from ...recordings.recording import Recording
from ...recordings.storage import WINDOW_BYTES
from ...sync.receiver import StreamReceiver
from ...sync.results import Event, Frames
from ..signals import abandonable

# A push is kept to about this long: the bar moves, and an interruption throws little work away.
PUSH_SECONDS = 0.1
# A cluster's task: far more work than its dispatch, and little memory on a worker.
TASK_BYTES = 2**25
TASK_FRAMES = 1024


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


Steps = Generator[Step, None, None]


def _timed(snapshots: int, work: Callable[..., list[Frames | Event]], *arguments: object) -> Step:
    began = time.perf_counter()
    results = abandonable(work, *arguments)
    return Step(results, snapshots, time.perf_counter() - began)


def locally(recording: Recording, receiver: StreamReceiver) -> Steps:
    unit = receiver.link.frame_snapshots * receiver.detector.threads
    most = max(1, WINDOW_BYTES // (unit * recording.antennas * SAMPLE_BYTES))
    units = 1
    for segment in recording.segments:
        if segment.start:
            yield _timed(segment.start, receiver.gap, segment.lost)
        done, end = segment.start, segment.start + segment.count
        while done < end:
            count = min(units * unit, end - done)
            step = _timed(done + count, receiver.push, recording.read(done, count))
            yield step
            done += count
            units = min(2 * units, most) if step.seconds < PUSH_SECONDS else max(1, units // 2)
    last = _timed(recording.snapshots, receiver.flush)
    yield replace(last, counters=receiver.counters())


def _whole_frames(recording: Recording, frame_len: int, most: int) -> Iterator[tuple[int, int]]:
    """(start, count) of snapshots that hold up to `most` whole frames of an aligned recording."""
    origin = 0
    for segment in recording.segments:
        if segment.lost is None:
            origin = segment.position
        skip = (origin - segment.position) % frame_len
        frames = (segment.count - skip) // frame_len
        for first in range(0, frames, most):
            yield segment.start + skip + first * frame_len, min(most, frames - first) * frame_len


def _detect_part(recording: Recording, settings: dict[str, Any], part: tuple[int, int]) -> Step:
    start, count = part
    step = _timed(start + count, StreamReceiver(**settings).push, recording.read(start, count))
    step.results = [replace(batch, starts=batch.starts + start) for batch in step.batches]
    return step


def on_cluster(recording: Recording, settings: dict[str, Any], scheduler: str) -> Steps:
    """The same frames as `locally`. A cluster that cannot be used is an error here, at once."""
    from ...study.executors import ordered_map

    if settings["sync"]:
        raise InputError(
            "--scheduler takes aligned recordings only, since --sync follows the signal from "
            "frame to frame. Use --threads."
        )
    if recording.is_unpacked:
        raise InputError(
            f"{recording.name} is compressed, so workers cannot read their own parts of it. "
            "Unpack it onto a disk that they share."
        )
    frame_len = settings["frame_len"]
    most = min(TASK_FRAMES, max(1, TASK_BYTES // (frame_len * recording.antennas * SAMPLE_BYTES)))
    parts = _whole_frames(recording, frame_len, most)
    results = ordered_map(partial(_detect_part, recording, settings), parts, scheduler=scheduler)
    first = list(itertools.islice(results, 1))

    def steps() -> Steps:
        with closing(results):
            yield from itertools.chain(first, results)
        yield Step([], recording.snapshots, 0.0, {})

    return steps()
