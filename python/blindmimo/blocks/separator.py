"""The block that gives each source on a frequency, or in a band, a stream of its own."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pmt

from ..antennas.arrays import geometry_or_shape
from ..band.selection import MAX_CHANNELS, in_hertz, is_several
from ..errors import InputError, whole_number
from ..separation.branches import Key
from ..separation.results import Separation
from ..separation.separator import WINDOW, Separator
from .composite import Composite
from .frame_buffer import frame_buffer
from .outlets import RATE_KEY, Outlets, message_of
from .shell import REPORT_SECONDS, Shell, vectors
from .timeline import FREQUENCY_KEY, Timeline, checked_rate

MESSAGE_PORTS = ("events", "counters")
COMMANDS = pmt.intern("freq")
LEAST_STEP = 1024  # snapshots: a call costs as much as separating them
LOAD_SECONDS = 2.0  # of the stream, over which the load is averaged
RESET = "reset"


class separator(Composite):
    """Takes one stream of M-vectors (or M `streams`), and puts out one stream for each source.

    A channel has `sources` outputs. With 0, the sources are counted, and there are M outputs or 32
    at most. The modes "bursts", "combine" and "cancel" have one. Several frequencies in `tune` have
    their outputs one after the other, and a scan has them for so many `channels`. Any may be left
    open. With no `centre`, the `rx_freq` tags give it. The other keywords are those of `Separator`
    and `frame_buffer`. The message ports are `events` and `counters`, and `freq` for commands.
    """

    def __init__(
        self,
        array: Sequence[int] | int | str,
        sources: int = 0,
        *,
        streams: bool = False,
        mode: str = "sources",
        centre: float | None = None,
        tune: float | Sequence[float] | None = None,
        scan: bool = False,
        channels: int = 8,
        bandwidth: float = 0.0,
        out_rate: float = 0.0,
        max_delay: float = 0.0,
        window: int = WINDOW,
        remove_dc: bool = True,
        blank: bool = True,
        sample_rate: float = 0.0,
        backend: str = "native",
    ) -> None:
        settings: dict[str, Any] = {
            "array": geometry_or_shape(array),
            "sources": sources or None,
            "mode": mode,
        }
        settings |= {"centre": centre, "sample_rate": checked_rate(sample_rate)}
        settings |= {"tune": tune, "scan": scan, "bandwidth": bandwidth, "out_rate": out_rate}
        settings |= {"max_delay": max_delay, "window": window, "remove_dc": remove_dc}
        settings |= {"blank": blank, "backend": backend}
        self._work = work = _Work(settings, whole_number("channels", channels, 1, MAX_CHANNELS))
        gather = (
            [frame_buffer(work.core.array, 1, streams=True, sample_rate=sample_rate)]
            if streams
            else []
        )
        super().__init__("separator", [*gather, work], MESSAGE_PORTS)
        self.message_port_register_hier_in(str(COMMANDS))
        self.msg_connect(self, str(COMMANDS), work, str(COMMANDS))
        for port in range(work.outputs):
            self.may_leave_open(port)

    @property
    def delay(self) -> int:
        return self._work.core.delay

    def counters(self) -> dict[str, Any]:
        """The totals so far, and whether each source is on, with its SINR; and the `load`."""
        return self._work.counters

    def set_tune(self, tune: float | Sequence[float] | None) -> bool:
        """Like the next two, it takes effect at the next item. A value that is refused is logged
        with the remedy, gives False, and changes nothing."""
        return self._work.request({"tune": tune})

    def set_bandwidth(self, bandwidth: float) -> bool:
        return self._work.request({"bandwidth": bandwidth})

    def set_mode(self, mode: str) -> bool:
        return self._work.request({"mode": mode})

    def reset(self) -> None:
        """Forgets the sources and the antennas' corrections."""
        self._work.request({RESET: True})


class _Work(Shell):
    def __init__(self, settings: dict[str, Any], channels: int) -> None:
        self._settings, self._requests = settings, deque[dict[str, Any]]()
        self._changes: dict[str, Any] = {}  # since the block was made
        self._begin()
        core, chosen = self.core, self.core.selection
        self._slots = 1 if not chosen else channels if chosen.scans else len(chosen.tune)
        self._width, self.outputs = core.most, self._slots * core.most
        super().__init__("separator", [vectors(core.antennas)], [np.complex64] * self.outputs)
        self.set_sample_rate(settings["sample_rate"])
        if chosen:
            self.set_frame(0, *[1] * self.outputs)
        else:
            self.set_frame(1, *[1] * self.outputs, delay=core.most_held + LEAST_STEP)
        # A block that takes both the input and an output must not stall the input for the delay.
        self.hold_input(WINDOW if chosen else core.delay)
        # Nor must one that takes several channels, which come out in turn.
        room = core.outputs_in(core.delay) if self._slots > 1 else core.window // 4
        for port in range(self.outputs):
            self.hold_output(port, room)
        self._ports = {name: pmt.intern(name) for name in MESSAGE_PORTS}
        for port in self._ports.values():
            self.message_port_register_out(port)
        self.message_port_register_in(COMMANDS)
        self.set_msg_handler(COMMANDS, self.on_command)

    def _begin(self) -> None:
        """Until the first tags have come, a centre that is not given is taken to suit."""
        settings = dict(self._settings)
        if settings["centre"] is None:
            tune = np.ravel(np.array(settings["tune"], object)).tolist()
            is_plain = tune and all(isinstance(each, int | float | np.number) for each in tune)
            settings["centre"] = (min(tune) + max(tune)) / 2 if is_plain else 0.0
        self.core = Separator(**settings, checkpoint=self.leave_if_stopped)
        self._load = 0.0
        self.counters = self._counted()  # another thread may read them during a step
        self._timeline = Timeline(settings["sample_rate"], lambda text: self.logger.warn(text))
        self._outlets: Outlets | None = None
        self._arrived, self._report_due = 0, 0.0
        self._frequency: float | None = None  # of the latest tag
        self._centre: float = settings["centre"]

    def _counted(self) -> dict[str, Any]:
        core, chosen = self.core, self.core.selection
        tuned = {"frequency": chosen.tune[0]} if chosen and not core.has_several else {}
        return core.counters() | tuned | {"load": self._load}

    def held(self) -> int:
        return self._arrived - self.core.settled

    def on_start(self) -> None:
        if self._arrived:
            self._begin()

    def needs(self, port: int) -> int:
        return LEAST_STEP

    def on_command(self, message: Any) -> None:
        """A frequency alone, or settings in a pair or a dictionary."""
        try:
            if pmt.is_pair(message) and pmt.is_symbol(pmt.car(message)):
                command = {str(pmt.car(message)): pmt.to_python(pmt.cdr(message))}
            else:
                command = pmt.to_python(message)
        except (ValueError, TypeError):
            command = None
        if not isinstance(command, dict):
            command = (
                {RESET: True}
                if isinstance(command, str) and command == RESET
                else {"freq": command}
            )
        names = {"freq": "tune", "bandwidth": "bandwidth", "mode": "mode", RESET: RESET}
        changes = {names[key]: value for key, value in command.items() if key in names}
        if changes and not any(value is None for key, value in changes.items() if key != RESET):
            self.request(changes)
        else:
            self.warn_once(f"A message holds none of {', '.join(names)}, and is passed over.")

    def request(self, changes: dict[str, Any]) -> bool:
        """From any thread."""
        wanted = {name: value for name, value in changes.items() if name != RESET}
        if wanted.get("tune") is not None:
            wanted["scan"] = False
        if self.core.selection or wanted.get("tune") is not None or wanted.get("bandwidth"):
            wanted["out_rate"] = self.core.out_rate  # the blocks that follow count on it
        try:
            if is_several(wanted.get("tune")) and len(wanted["tune"]) > self._slots:
                raise InputError(f"The block has outputs for {self._slots} of them. Give no more.")
            if self._outlets or self._settings["centre"] is not None:
                self.core.prepared(**{**self._merged(), **wanted})
        except InputError as error:
            self._refuse(error)
            return False
        self._requests.append(wanted | {RESET: RESET in changes})
        return True

    def _merged(self) -> dict[str, Any]:
        """The requests that wait."""
        return {k: v for each in list(self._requests) for k, v in each.items() if k != RESET}

    def _refuse(self, error: InputError) -> None:
        self.logger.warn(message := f"The change is refused. {error}")
        facts = {"kind": "finding", "snapshot": self.core.outputs_in(self._arrived)}
        facts |= {"time": self._timeline.time_of(self._arrived)}
        facts |= {"cause": "refused", "message": message}
        self.message_port_pub(self._ports["events"], pmt.to_pmt(facts))

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        core, began = self.core, time.perf_counter()
        snapshots = inputs[0][: WINDOW if core.selection else core.window]
        last = self.is_last(0, len(snapshots))
        if not (len(snapshots) or last):
            return
        tags = self.tags_from(self._arrived, len(snapshots))
        retunes = dict(self._retunes(tags))
        if not self._outlets:
            self._open(retunes.pop(0, None))
        while self._requests:
            self._obey(self._requests.popleft())
        first, self._arrived, done = self._arrived, self._arrived + len(snapshots), 0
        gaps = {snapshot for snapshot, _ in self._timeline.add(tags)}
        for snapshot in sorted(gaps.union(retunes)):
            self._put_out(core.push(snapshots[done : snapshot - first]))
            self._put_out(core.gap(retunes.get(snapshot)))
            done = snapshot - first
        self._put_out(core.push(snapshots[done:]))
        self.consume(0, len(snapshots))
        if last:
            self._put_out(core.flush())
            self.finish()
        if seconds := len(snapshots) / (self._timeline.rate or np.inf):
            share = min(seconds / LOAD_SECONDS, 1)
            self._load += share * ((time.perf_counter() - began) / seconds - self._load)
        self.counters = self._counted()
        if last or time.monotonic() >= self._report_due:
            self._report_due = time.monotonic() + REPORT_SECONDS
            self.message_port_pub(self._ports["counters"], pmt.to_pmt(self.counters))

    def _retunes(self, tags: Sequence[Any]) -> Iterator[tuple[int, float]]:
        """Each new centre. One that was given moves as the tags do, as behind a converter."""
        for tag in sorted(tags, key=lambda tag: tag.offset):
            if pmt.eq(tag.key, FREQUENCY_KEY) and pmt.is_number(tag.value):
                before, self._frequency = self._frequency, pmt.to_complex(tag.value).real
                if before is None and self._settings["centre"] is None:
                    self._centre = self._frequency
                    if self.core.selection or not tag.offset:
                        yield tag.offset, self._centre
                elif before is not None and before != self._frequency:
                    self._centre += self._frequency - before
                    yield tag.offset, self._centre

    def _open(self, centre: float | None) -> None:
        """At the first items. A channel outside the band fails the flowgraph."""
        changes = dict(self._changes)
        if self._settings["centre"] is None:
            changes["centre"] = centre or 0.0
        self.core.retune(**changes)
        self._outlets = Outlets(self, self._slots, self._width)
        self._lay_out()

    def _lay_out(self) -> None:
        assert self._outlets
        chosen, start = self.core.selection, self.core.outputs_in(self.core.passed)
        keys: list[Key] = [*chosen.tune] if chosen else [None]
        self._outlets.begin(keys, start, chosen.out_rate if chosen else None)

    def _obey(self, request: dict[str, Any]) -> None:
        core, resets = self.core, request.pop(RESET)
        if not core.differs_from(request) and not resets:
            return
        try:
            core.prepared(**request)
        except InputError as error:
            self._refuse(error)
            return
        self._changes |= request
        self._put_out(core.stop())
        core.retune(**request)
        if resets:
            self._put_out(core.reset())
        self._lay_out()

    def _put_out(self, result: Any) -> None:
        core, outlets = self.core, self._outlets
        assert outlets
        separations = core.by_frequency(result)
        # Tags go on before their samples, so that none lands behind what has been put out.
        ends = [(each.first + len(each)) * core.step for each in separations.values()]
        for snapshot, tag in self._timeline.take(min(max([core.settled, *ends]), core.passed)):
            is_own = pmt.eq(tag.key, FREQUENCY_KEY) or pmt.eq(tag.key, RATE_KEY)
            if not (core.selection and is_own):
                outlets.pass_on(core.outputs_in(snapshot), tag)
        for key, separation in separations.items():
            ports = None
            if key is not None or not core.has_several:
                is_open = core.is_open(key) or not (core.selection and core.selection.scans)
                if (ports := outlets.put_out(key, separation, is_open)) is None:
                    self.warn_once(
                        f"More channels are on the air than the {self._slots} that have outputs, "
                        f"so {in_hertz(key or 0)} is left out. Give more channels."
                    )
            self._announce(key, separation, ports)
        outlets.fill_to(core.outputs_in(core.settled))
        self._timeline.forget(core.settled)

    def _announce(self, key: Key, separation: Separation, ports: range | None) -> None:
        assert self._outlets
        chosen = self.core.selection

        def time_of(sample: int) -> float:
            return self._timeline.time_of(sample * self.core.step)

        for event in separation.events:
            port = None
            if ports and event.source is not None and event.source < len(ports):
                port = ports[event.source]
            message = message_of(event, time_of, frequency=key, output=port if chosen else None)
            self.message_port_pub(self._ports["events"], message)
            if event.source is None:
                self.logger.warn(event.message)
            elif port is not None:
                self._outlets.mark(event, port, message, separation.first + len(separation))
