"""The block that gives each source on a frequency a stream of its own."""

import functools
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pmt

from ..separation.results import Event, Separation, widened
from ..separation.separator import WINDOW, Separator
from .composite import Composite
from .frame_buffer import frame_buffer
from .shell import REPORT_SECONDS, Shell, vectors
from .timeline import FREQUENCY_KEY, Timeline, checked_rate

MESSAGE_PORTS = ("events", "counters")
TAG_KEYS = {"start": pmt.intern("source_start"), "stop": pmt.intern("source_stop")}
LEAST_STEP = 1024  # snapshots: a call costs as much as separating them


class separator(Composite):
    """Takes one stream of M-vectors (or M `streams`), and puts out one stream for each source.

    There are `sources` outputs. With 0, the sources are counted, and there are M outputs or 32 at
    most. Any may be left open. Output item n belongs to input item n, and comes out at most `delay`
    items later. The other keywords are those of `Separator` and `frame_buffer`. The message ports
    are `events` and `counters`.
    """

    def __init__(
        self,
        array: Sequence[int] | int,
        sources: int = 0,
        *,
        streams: bool = False,
        window: int = WINDOW,
        remove_dc: bool = True,
        blank: bool = True,
        sample_rate: float = 0.0,
        backend: str = "native",
    ) -> None:
        settings = {"window": window, "remove_dc": remove_dc, "blank": blank, "backend": backend}
        self._work = work = _Work(array, sources or None, sample_rate, settings)
        gather = [frame_buffer(array, 1, streams=True, sample_rate=sample_rate)] if streams else []
        super().__init__("separator", [*gather, work], MESSAGE_PORTS)
        for port in range(work.core.most):
            self.may_leave_open(port)
        self.delay = work.core.delay

    def counters(self) -> dict[str, Any]:
        """The totals so far, and whether each source is on, with its SINR."""
        return self._work.counters


class _Work(Shell):
    def __init__(
        self, array: Sequence[int] | int, sources: int | None, rate: float, settings: dict[str, Any]
    ) -> None:
        self._make_core = functools.partial(
            Separator, array, sources, checkpoint=self.leave_if_stopped, **settings
        )
        self._sample_rate = checked_rate(rate)
        self._begin()
        core = self.core
        super().__init__("separator", [vectors(core.antennas)], [np.complex64] * core.most)
        self.set_sample_rate(self._sample_rate)
        self.set_frame(1, *[1] * core.most, delay=core.most_held + LEAST_STEP)
        # A block that takes both the input and an output must not stall the input for the delay.
        self.hold_input(core.delay)
        for port in range(core.most):
            self.hold_output(port, core.window // 4)
        self._ports = {name: pmt.intern(name) for name in MESSAGE_PORTS}
        for port in self._ports.values():
            self.message_port_register_out(port)

    def _begin(self) -> None:
        self.core = self._make_core()
        self.counters = self.core.counters()  # another thread may read them during a step
        self._timeline = Timeline(self._sample_rate, lambda message: self.logger.warn(message))
        self._arrived = self._given = 0
        self._frequency: Any = None
        self._report_due = 0.0

    def held(self) -> int:
        return self._arrived - self._given

    def on_start(self) -> None:
        if self._arrived:
            self._begin()

    def needs(self, port: int) -> int:
        return LEAST_STEP

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        snapshots = inputs[0][: self.core.window]
        last = self.is_last(0, len(snapshots))
        first, self._arrived = self._arrived, self._arrived + len(snapshots)
        done = 0
        tags = self.tags_from(first, len(snapshots))
        gaps = {snapshot for snapshot, _ in self._timeline.add(tags)}
        for snapshot in sorted(gaps.union(self._retunes(tags))):
            self._put_out(self.core.push(snapshots[done : snapshot - first]))
            self._put_out(self.core.gap())
            done = snapshot - first
        self._put_out(self.core.push(snapshots[done:]))
        self.consume(0, len(snapshots))
        if last:
            self._put_out(self.core.flush())
            self.finish()
        self.counters = self.core.counters()
        if last or time.monotonic() >= self._report_due:
            self._report_due = time.monotonic() + REPORT_SECONDS
            self.message_port_pub(self._ports["counters"], pmt.to_pmt(self.counters))

    def _retunes(self, tags: Sequence[Any]) -> Iterator[int]:
        for tag in sorted(tags, key=lambda tag: tag.offset):
            if pmt.eq(tag.key, FREQUENCY_KEY):
                if self._frequency is not None and not pmt.equal(tag.value, self._frequency):
                    yield tag.offset
                self._frequency = tag.value

    def _put_out(self, separation: Separation) -> None:
        shifts = [
            self.next_offset(port) - separation.first for port in range(self.connected_outputs)
        ]
        self._given += len(separation)
        for snapshot, tag in self._timeline.take(self._given):
            for port, shift in enumerate(shifts):
                self.add_item_tag(port, snapshot + shift, tag.key, tag.value, tag.srcid)
        for event in separation.events:
            self._announce(event, shifts)
        self._timeline.forget(self._given)
        for port, samples in enumerate(widened(separation.samples, len(shifts), axis=1).T):
            self.emit(port, samples)

    def _announce(self, event: Event, shifts: list[int]) -> None:
        facts = {name: value for name, value in asdict(event).items() if value is not None}
        message = pmt.to_pmt(facts | {"time": float(self._timeline.time_of(event.snapshot))})
        self.message_port_pub(self._ports["events"], message)
        if event.source is None:
            self.logger.warn(event.message)
        else:
            offset = event.snapshot - (event.kind == "stop") + shifts[event.source]
            self.add_item_tag(event.source, offset, TAG_KEYS[event.kind], message)
