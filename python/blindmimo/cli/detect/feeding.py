"""Runs a recording through the receiver, in this process or on a Dask cluster."""

import itertools
import time
from collections.abc import Generator, Iterator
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

# The kernel cannot be interrupted, so a push is kept to about this long.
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


def locally(recording: Recording, receiver: StreamReceiver) -> Steps:
    least = receiver.layout.frame_len * receiver.sps * receiver.detector.threads
    most = least * max(1, WINDOW_BYTES // (least * recording.antennas * SAMPLE_BYTES))
    size = least
    for segment in recording.segments:
        if segment.start:
            began = time.perf_counter()
            yield Step(receiver.gap(segment.lost), segment.start, time.perf_counter() - began)
        done, end = segment.start, segment.start + segment.count
        while done < end:
            snapshots = recording.read(done, min(size, end - done))
            began = time.perf_counter()
            results = receiver.push(snapshots)
            seconds = time.perf_counter() - began
            done += len(snapshots)
            yield Step(results, done, seconds)
            size = (
                min(2 * size, most)
                if seconds < PUSH_SECONDS
                else max(1, size // least // 2) * least
            )
    began = time.perf_counter()
    results = receiver.flush()
    yield Step(results, recording.snapshots, time.perf_counter() - began, receiver.counters())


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
    receiver, snapshots = StreamReceiver(**settings), recording.read(start, count)
    began = time.perf_counter()
    step = Step(receiver.push(snapshots), start + count, time.perf_counter() - began)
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
