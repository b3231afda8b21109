"""The Python block behind `l3_detector` and `receiver`: a `StreamReceiver` with ports."""

import functools
import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pmt

from ..limits import SAMPLE_BYTES
from ..link import Link
from ..sync.receiver import StreamReceiver
from ..sync.results import Delivery, Event, Frames
from .memory import Needs
from .shell import REPORT_SECONDS, Pace, Shell, batch_frames, native, vectors
from .simulation import sent_frames
from .timeline import Timeline, checked_rate

FRAME_KEY = pmt.intern("frame")
MESSAGE_PORTS = ("packets", "events", "counters", "channel")
# Tags wait this many frames for theirs to come out: several times what a search for lock holds.
TAG_MEMORY_FRAMES = 256


class Reception(Shell):
    """Snapshots in; symbols out, then bits and LLRs if asked for; reports as messages."""

    def __init__(
        self,
        name: str,
        link: Link,
        bits: bool,
        llrs: bool,
        sample_rate: float,
        detector_options: dict[str, Any],
    ) -> None:
        self._make_core = functools.partial(
            StreamReceiver, checkpoint=self.leave_if_stopped, **link.settings() | detector_options
        )
        self._sample_rate = checked_rate(sample_rate)
        self._link, self._span = link, link.frame_snapshots
        frame_bytes = self._span * link.antennas * SAMPLE_BYTES
        try:
            self._begin()
        except MemoryError:
            raise Needs(2 * frame_bytes, frame_bytes, name).error("The memory ran out") from None
        detector, layout = self.core.detector, self.core.layout
        # Each output: the field of `Detection`, its type, and the items of a frame.
        self._fields: list[tuple[str, type, int]] = [("symbols", np.complex64, layout.frame_len)]
        self._fields += [("bits", np.uint8, layout.data_bits)] if bits else []
        self._fields += [("llrs", np.float32, layout.data_bits)] if llrs else []
        outputs = [vectors(layout.users, kind) for _, kind, _ in self._fields]
        super().__init__(name, [vectors(link.antennas)], outputs)

        batch = batch_frames(frame_bytes // detector.threads)
        self._pace = Pace(-(-batch // detector.threads) * detector.threads)
        self.set_sample_rate(self._sample_rate)
        held = sent_frames(frame_bytes) * self._span + self.core.most_held  # until there is a lock
        self.set_frame(self._span, *(items for _, _, items in self._fields), delay=held)
        self.hold_input(self._pace.batch * self._span)
        for port, (_, _, items) in enumerate(self._fields):
            self.hold_output(port, self._pace.batch * items)
        self._ports = {name: pmt.intern(name) for name in MESSAGE_PORTS}
        for port in self._ports.values():
            self.message_port_register_out(port)

    def counters(self) -> dict[str, Any]:
        """Frames, gaps, lock, load, and each user's SINR and packets, so far."""
        return self.core.counters()

    def set_method(self, method: str) -> None:
        """Switches between "refined" and "l3", also while the flowgraph runs."""
        self.core.method = method
        self._make_core.keywords["method"] = method

    def held(self) -> int:
        return max(self._arrived - self._framed, 0)

    def on_start(self) -> None:
        if self.counters()["snapshots"] or self.counters()["gaps"]:
            self._begin()
        if self.was_cut:
            self._put_out(self.core.gap())

    def needs(self, port: int) -> int:
        return self._span

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        snapshots = inputs[0]
        with self._pace.take(len(snapshots) // self._span) as frames:
            # Whole frames are detected where they lie, in the buffer upstream.
            count = frames * self._span
            last = count == 0 and self.is_last(0, len(snapshots))
            self._receive(snapshots if last else snapshots[:count])
        if last:
            self._put_out(self.core.flush())
            self.finish()
        if last or time.monotonic() >= self._report_due:
            self._report()

    def _begin(self) -> None:
        self.core = self._make_core()
        self._timeline = Timeline(self._sample_rate, lambda message: self.logger.warn(message))
        self._latest: Frames | None = None
        self._arrived = self._framed = 0  # snapshots: all, and up to the latest frame's end
        self._report_due = 0.0

    def _receive(self, snapshots: np.ndarray) -> None:
        done = 0
        for snapshot, lost in self._timeline.add(self.tags_from(self._arrived, len(snapshots))):
            self._put_out(self.core.push(snapshots[done : snapshot - self._arrived]))
            self._put_out(self.core.gap(lost))
            done = snapshot - self._arrived
        self._put_out(self.core.push(snapshots[done:]))
        self._arrived += len(snapshots)
        self._timeline.forget(self._arrived - TAG_MEMORY_FRAMES * self._span)
        self.consume(0, len(snapshots))

    def _put_out(self, results: Iterable[Frames | Event]) -> None:
        for result in results:
            if isinstance(result, Event):
                self._announce(result)
            elif len(result):
                self._emit_frames(result)
                if result.packets and self._has_listener("packets"):
                    self._deliver(result.packets)

    def _emit_frames(self, frames: Frames) -> None:
        found, layout = frames.detection, self.core.layout
        fields = self._fields[: self.connected_outputs]
        places = [(self.next_offset(port), items) for port, (_, _, items) in enumerate(fields)]
        # Those that seldom change come first, where frames can share them.
        columns = {"active": found.active, "converged": found.converged, "cfo": found.cfo}
        if self._timeline.rate:
            columns["cfo_hz"] = found.cfo * (self._timeline.rate / self._link.cfo_snapshots)
        columns |= {
            "iterations": found.iterations,
            "noise_power": found.noise_power,
            "sinr_db": found.sinr_db,
            "snapshot": frames.starts,
            "frame": np.arange(frames.first, frames.first + len(frames)),
        }
        native.tag_frames(self.gateway, FRAME_KEY, len(frames), columns, places)
        for frame, symbol, tag in self._timeline.place(frames.starts, self._link):
            offset = places[0][0] + frame * layout.frame_len + symbol
            self.add_item_tag(0, offset, tag.key, tag.value, tag.srcid)
        for port, (name, _, _) in enumerate(fields):
            self.emit(port, getattr(found, name).swapaxes(1, 2).reshape(-1, layout.users))
        self._latest, self._framed = frames, round(frames.starts[-1]) + self._span

    def _deliver(self, deliveries: Sequence[Delivery]) -> None:
        columns = {
            "last": [each.packet.last for each in deliveries],
            "frame": [each.frame for each in deliveries],
            "time": [self._timeline.time_of(each.start) for each in deliveries],
            "offset": [each.packet.offset for each in deliveries],
            "round": [each.round for each in deliveries],
            "user": [each.user for each in deliveries],
            "sinr_db": [each.sinr_db for each in deliveries],
        }
        if grants := self._link.grants:
            columns["rnti"] = [grants.users[each.user].rnti for each in deliveries]
            columns["slot"] = [each.slot for each in deliveries]
        payloads = [each.packet.payload for each in deliveries]
        native.publish_pdus(self.gateway, self._ports["packets"], columns, payloads)

    def _announce(self, event: Event) -> None:
        (self.logger.info if event.kind == "lock" else self.logger.warn)(event.message)
        facts = {
            "kind": event.kind,
            "snapshot": int(event.snapshot),
            "time": float(self._timeline.time_of(event.snapshot)),
            "message": event.message,
        }
        if event.cause is not None:
            facts["cause"] = event.cause
        self.message_port_pub(self._ports["events"], pmt.to_pmt(facts))

    def _report(self) -> None:
        self._report_due = time.monotonic() + REPORT_SECONDS
        if self._has_listener("counters"):
            self.message_port_pub(self._ports["counters"], pmt.to_pmt(self.counters()))
        if self._latest is not None and self._has_listener("channel"):
            rows, cols = self._link.shape
            frame = int(self._latest.first) + len(self._latest) - 1
            facts = {"frame": frame, "rows": rows, "cols": cols, "users": self.core.layout.users}
            channel = self._latest.detection.channel[-1].ravel().tolist()
            message = pmt.cons(pmt.to_pmt(facts), pmt.init_c32vector(len(channel), channel))
            self.message_port_pub(self._ports["channel"], message)
        self._latest = None

    def _has_listener(self, port: str) -> bool:
        return not pmt.is_null(self.message_subscribers(self._ports[port]))
