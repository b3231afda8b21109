"""Runs a recording through the receiver on a Dask cluster, a part for each task."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...coding.rounds import Rounds
from ...detection.result import Detection
from ...errors import InputError
from ...link import Link
from ...recordings.reader import AnyRecording
from ...recordings.recording import Recording
from ...sync.receiver import StreamReceiver
from ...sync.results import Delivery, Event, Frames
from ...sync.synchroniser import epoch_frames
from .feeding import Step, Steps, locally

# A synchronised part is read with so many frames more on each side, to be locked by its start and
# sure of its end. One carrier gets these symbols too, in which senders are found.
OVERLAP_FRAMES, OVERLAP_SYMBOLS = {"carrier": 16, "ofdm": 3}, 2048
TASK_SYMBOLS, TASK_OVERLAPS = 2**18, 8  # the least in a part: far more work than its start
_PLACED = ("lock", "loss")  # the events that tell of their place alone


@dataclass(frozen=True)
class Part:
    """The snapshots `first` to `stop` are read, for the frames that start from `begin` to `end`."""

    first: int
    begin: float
    end: int
    stop: int


def _aligned_parts(recording: Recording, link: Link) -> Iterator[Part]:
    """Whole frames, up to each place where tracking starts anew."""
    origin, length, most = 0, link.frame_len, epoch_frames(link)
    for segment in recording.segments:
        if segment.lost is None:
            origin = segment.position
        skip = (origin - segment.position) % length
        frames = (segment.count - skip) // length
        for frame in range(0, frames, most):
            first = segment.start + skip + frame * length
            stop = first + min(most, frames - frame) * length
            yield Part(first, first, stop, stop)


def _overlapping_parts(recording: Recording, link: Link) -> Iterator[Part]:
    frame, total = link.frame_snapshots, recording.snapshots
    overlap = OVERLAP_FRAMES[link.waveform] * frame
    overlap += round(OVERLAP_SYMBOLS * link.sps) * (link.waveform == "carrier")
    size = max(TASK_SYMBOLS // link.frame_len * frame, TASK_OVERLAPS * overlap)
    for begin in range(0, total, size):
        end = min(begin + size, total)
        yield Part(max(begin - overlap, 0), begin or -np.inf, end, min(end + overlap, total))


def _detect_part(recording: Recording, settings: dict[str, Any], part: Part) -> Step:
    """It begins a frame early: its neighbour may put a frame on the other side of the border."""
    receiver, found = StreamReceiver(**settings), Step([], part.end, 0.0)
    begin = part.begin - receiver.link.frame_snapshots - 1
    for step in locally(recording, receiver, part.first, part.stop):
        found.seconds, found.counters = found.seconds + step.seconds, step.counters
        for batch in step.batches:
            packets = [replace(each, start=each.start + part.first) for each in batch.packets]
            batch = replace(batch, starts=batch.starts + part.first, packets=packets)
            found.results.append(_only(batch, (batch.starts >= begin) & (batch.starts < part.end)))
        for event in step.events:
            event = replace(event, snapshot=event.snapshot + part.first)
            if event.kind not in _PLACED or part.begin <= event.snapshot < part.end:
                found.results.append(event)
    return found


def _only(batch: Frames, kept: np.ndarray) -> Frames:
    """Those of the batch's frames."""
    if kept.all():
        return batch
    packets = [each for each in batch.packets if kept[each.frame - batch.first]]
    numbers = batch.first + np.cumsum(kept) - 1
    packets = [replace(each, frame=int(numbers[each.frame - batch.first])) for each in packets]
    batch = replace(batch, detection=batch.detection[kept], starts=batch.starts[kept])
    return replace(batch, packets=packets, failed=batch.failed[kept])


class _Seams:
    """Each part has a receiver of its own. Drops what an earlier one has given already."""

    def __init__(self, link: Link, recording: Recording) -> None:
        self._link, self._gaps = link, deque(recording.segments[1:])
        self._rounds = Rounds(link.packet_format(), link.frame_span)
        self._latest = -np.inf  # the start of the last frame
        self._heard = np.full(link.users, -np.inf)  # and of each user's
        self._told = set[tuple[str, str | None]]()

    def join(self, step: Step) -> Step:
        results: list[Frames | Event] = [self._new(batch) for batch in step.batches]
        for event in step.events:
            if event.kind in _PLACED or (event.kind, event.cause) not in self._told:
                self._told.add((event.kind, event.cause))
                results.append(event)
        return replace(step, results=results, counters=None)

    def _new(self, batch: Frames) -> Frames:
        link, streams, half = self._link, batch.detection.streams, self._link.frame_span / 2
        kept = batch.starts > self._latest + half
        if link.asynchronous:  # two receivers may put different users' frames side by side
            own = batch.starts[:, None] + streams.delays * link.sps
            old = streams.active & (own < self._heard + half)
            own = np.where(streams.active & ~old, own, np.nan)
            kept = (streams.active & ~old).any(axis=1)
            self._heard = np.fmax(self._heard, np.fmax.reduce(own, axis=0))
            packets = [p for p in batch.packets if not old[p.frame - batch.first, p.user]]
            detection = Detection.of(streams.without(old), link.layout)
            starts = np.where(old.any(axis=1), np.fmin.reduce(own, axis=1), batch.starts)
            batch = Frames(
                detection, batch.first, starts, packets, batch.failed & ~old, batch.tracked
            )
        self._latest = max(self._latest, batch.starts[kept].max(initial=-np.inf))
        batch = _only(batch, kept)
        return replace(batch, packets=list(map(self._numbered, batch.packets)))

    def _numbered(self, each: Delivery) -> Delivery:
        """With its round in the whole recording, not in its part."""
        while self._gaps and self._gaps[0].start <= round(each.start):
            self._rounds.gap(self._gaps.popleft().lost)
        return replace(each, round=self._rounds.number(each.user, each.packet, each.start))


def _joined(parts: Iterable[Step], link: Link, recording: Recording) -> Iterator[Step]:
    seams, last = _Seams(link, recording), dict[str, Any]()
    for step in parts:
        last = step.counters or last
        yield seams.join(step)
    state: dict[str, Any] = {
        name: last[name] for name in ("antenna_delays", "clock_ppm") if name in last
    }
    yield Step([], recording.snapshots, 0.0, state)


def on_cluster(recording: AnyRecording, settings: dict[str, Any], scheduler: str) -> Steps:
    """The same frames as `locally`. A cluster that cannot be used is an error here, at once."""
    from ...study.executors import ordered_map

    if not settings["header"]:
        raise InputError(
            "--scheduler needs the header, since --no-header follows each sender from frame to "
            "frame. Use --threads."
        )
    if not isinstance(recording, Recording):
        raise InputError(
            f"Workers cannot read their own parts of {recording.name}, since it is read once. "
            "Save it onto a disk that they share, or use --threads."
        )
    if recording.is_unpacked:
        raise InputError(
            f"{recording.name} is compressed or text, so workers cannot read their own parts of "
            "it. Unpack or convert it onto a disk that they share."
        )
    link = Link.of(settings)
    parts = (_overlapping_parts if link.sync else _aligned_parts)(recording, link)
    results = ordered_map(partial(_detect_part, recording, settings), parts, scheduler=scheduler)
    first = list(itertools.islice(results, 1))

    def steps() -> Steps:
        with closing(results):
            yield from _joined(itertools.chain(first, results), link, recording)

    return steps()
