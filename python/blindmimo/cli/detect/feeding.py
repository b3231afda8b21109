"""Runs a recording through the receiver, in this process or on a Dask cluster."""

import itertools
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...errors import InputError
from ...limits import SAMPLE_BYTES
from ...recordings.reader import AnyRecording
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


def locally(recording: AnyRecording, receiver: StreamReceiver) -> Steps:
    unit = receiver.link.frame_snapshots * receiver.detector.threads
    most = max(1, WINDOW_BYTES // (unit * recording.antennas * SAMPLE_BYTES))
    units, done = 1, 0
    while chunk := recording.chunk(done, units * unit):
        if chunk.lost != 0:
            yield _timed(done, receiver.gap, chunk.lost)
        done += chunk.count
        step = _timed(done, receiver.push, chunk.samples)
        yield step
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
    receiver, samples = StreamReceiver(**settings), recording.read(start, count)
    step = _timed(start + count, lambda: receiver.push(samples) + receiver.flush())
    step.results = [
        *(replace(batch, starts=batch.starts + start) for batch in step.batches),
        *(replace(event, snapshot=event.snapshot + start) for event in step.events),
    ]
    return step


def _without_repeats(steps: Iterable[Step]) -> Iterator[Step]:
    """Each part has a receiver of its own, and all of them may report the same thing."""
    told = set[tuple[str, str | None]]()
    for step in steps:
        new = [event for event in step.events if (event.kind, event.cause) not in told]
        told.update((event.kind, event.cause) for event in new)
        yield replace(step, results=[*step.batches, *new])


def on_cluster(recording: AnyRecording, settings: dict[str, Any], scheduler: str) -> Steps:
    """The same frames as `locally`. A cluster that cannot be used is an error here, at once."""
    from ...study.executors import ordered_map

    if settings["waveform"] == "ofdm":
        raise InputError(
            "--scheduler takes a single carrier only, since OFDM is followed from slot to slot. "
            "Use --threads."
        )
    if settings["sync"]:
        raise InputError(
            "--scheduler takes aligned recordings only, since --sync follows the signal from "
            "frame to frame. Use --threads."
        )
    if not settings["header"]:
        raise InputError(
            "--scheduler needs the header, since --no-header follows each sender from frame to "
            "frame. Use --threads."
        )
    if not isinstance(recording, Recording):
        raise InputError(
            f"Workers cannot read their own parts of {recording.name}, since a pipe is read once. "
            "Save it onto a disk that they share, or use --threads."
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
            yield from _without_repeats(itertools.chain(first, results))
        yield Step([], recording.snapshots, 0.0, {})

    return steps()
