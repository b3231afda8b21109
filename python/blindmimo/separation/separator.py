"""`Separator`: snapshots in, and one stream for each source out, whatever their waveforms."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..antennas.arrays import geometry_or_shape
from ..antennas.geometry import Geometry
from ..antennas.notices import Change
from ..band.selection import Selection, is_several
from ..blas import one_blas_thread
from ..errors import InputError, one_of, real_number, snapshot_rows, whole_number
from ..limits import MAX_SAMPLE_RATE, SAMPLE_BYTES, checked_frequency
from .bearings import Bearings
from .branches import Branches, Key
from .front import Front
from .interface import ChannelSeparator, Setup
from .modes import MODES
from .results import Event, Separation, in_order, joined, place_of
from .sliding import MIN_SPAN
from .space import MAX_SOURCES
from .stages import STAGES

WINDOW = 2**16
MAX_WINDOW_BYTES = 2**28  # the separator holds up to seven times as much
MAX_ANTENNAS = 1024  # a window's work grows with their square, and its eigenvectors' with the cube
MAX_SECONDS = 1e9
CHANGEABLE = ("mode", "centre", "tune", "scan", "bandwidth", "out_rate")

NO_CHANNEL = (
    "The scan found no channel. A signal must be at most 3 dB below the noise in its bandwidth, "
    "and about as narrow as that. Tune to a weaker one."
)

Separations = dict[Key, Separation]


class Separator:
    """Separates the signals that M coherent antennas hear, knowing nothing of them.

    With `sources` there are that many outputs. Without, an output is added for each source that is
    found, up to `most`. The modes "bursts", "combine" and "cancel" have one. `window` is the most
    snapshots that one set of filters is fitted to: a power of two. A sample comes out at most
    `delay` snapshots after its own, unless it waits for an antenna that shares no signal with the
    others; `max_delay` limits that, in seconds. It does not depend on how the stream was cut into
    pushes. With `blank`, impulses are taken out. `checkpoint` is called between steps of the work,
    and may raise to end it.

    `tune` selects a channel of the band around `centre`, which is `bandwidth` wide and comes out at
    `out_rate`, all in hertz. With a list of frequencies or `scan`, each result is a dictionary by
    frequency. Findings about the whole band are then under None.

    With an `array` such as "circle:5:0.38", or a file of positions, events have bearings.
    """

    def __init__(
        self,
        array: Sequence[int] | int | str,
        sources: int | None = None,
        *,
        mode: str = "sources",
        sample_rate: float | None = None,
        centre: float = 0.0,
        tune: float | Sequence[float] | None = None,
        scan: bool = False,
        bandwidth: float | None = None,
        out_rate: float | None = None,
        max_delay: float | None = None,
        window: int = WINDOW,
        remove_dc: bool = True,
        blank: bool = True,
        backend: str = "native",
        checkpoint: Callable[[], object] = object,
    ) -> None:
        self.array = geometry_or_shape(array)
        self.antennas = whole_number("The number of antennas", np.prod(self.array), 2, MAX_ANTENNAS)
        self.sources = None if sources is None else whole_number("sources", sources, 1, MAX_SOURCES)
        if (self.sources or 0) > self.antennas:
            raise InputError(
                f"{self.sources} sources cannot be separated on {self.antennas} antennas. "
                f"Ask for at most {self.antennas}, or use a larger array."
            )
        self.sample_rate = real_number("sample_rate", sample_rate or 0, 0, MAX_SAMPLE_RATE) or None
        self._max_delay = real_number("max_delay", max_delay or 0, 0, MAX_SECONDS) or None
        if self._max_delay and not self.sample_rate:
            raise InputError("A delay in seconds needs the sample rate. Give that, or a window.")
        window = _checked_window(window, self.antennas)
        stages = STAGES[one_of("backend", backend, STAGES)]()
        rate = self.sample_rate or 0.0
        self._setup = Setup(mode, self.array, self.sources or 0, window, stages, checkpoint, rate)
        self._front_settings = bool(remove_dc), bool(blank), backend
        given = mode, centre, tune, scan, bandwidth, out_rate
        self._settings: dict[str, Any] = dict(zip(CHANGEABLE, given, strict=True))
        self._arrived = self._broken_off = 0
        self.passed = 0  # the snapshots that have reached the channels
        self._branches: Branches
        self._begin(self.prepared())

    @property
    def most(self) -> int:
        """The most outputs of a channel."""
        return self._branches.most

    @property
    def window(self) -> int:
        return self._branches.setup.window

    @property
    def delay(self) -> int:
        return self._branches.delay

    @property
    def out_rate(self) -> float | None:
        return self.selection.out_rate if self.selection else self.sample_rate

    @property
    def channels(self) -> Any:
        """(M, outputs): what the antennas last heard of each source, for one unit at its output."""
        return self._by_channel(self.channels_at)

    @property
    def filters(self) -> Any:
        """(outputs, M): the latest weights of the antennas."""
        return self._by_channel(self.filters_at)

    def counters(self) -> dict[str, Any]:
        """The totals so far, and the state of each source that has been found."""
        totals = {
            "snapshots": self._arrived,
            "impulses": self._front.stage.impulses,
            "blanked": self._front.blanked,
        }
        if not self.has_several:
            return totals | self._by_channel(self.counters_at)
        opened = [key for key, each in self._branches.all.items() if each.is_open]
        return totals | {"channels": [{"frequency": x, **self.counters_at(x)} for x in opened]}

    def push(self, snapshots: np.ndarray) -> Any:
        """Takes the next (n, M) snapshots, and keeps no reference to them."""
        self._add(snapshot_rows(snapshots, self.antennas), last=False)
        return self._shaped(self._take())

    def gap(self, centre: float | None = None) -> Any:
        """Says that snapshots were lost here, or the radio was retuned. Gives all that is held.

        The sources that are on stop, and keep their outputs if they return from where they were.
        """
        centre = None if centre is None else checked_frequency("centre", centre)
        self._add(np.empty((0, self.antennas), np.complex64), last=True)
        if centre is not None:
            self._branches.move_centre(centre)
        held = self._take(everything=True)
        if centre is not None:
            self._settings["centre"] = centre
        return self._shaped(held)

    def flush(self) -> Any:
        """Ends the stream, and gives all that is held."""
        self._add(np.empty((0, self.antennas), np.complex64), last=True)
        if self.selection and self.selection.scans and self._arrived and not self._branches.all:
            end = self._branches.outputs_in(self._arrived)
            self._branches.events.append(Event("finding", end, cause="too-few", message=NO_CHANNEL))
        rest = self._take(everything=True)
        for key in self.selection.tune if self.selection else [None]:
            last = self._branches.all[key].last_findings()
            rest[key] = replace(rest[key], events=rest[key].events + last)
        return self._shaped(rest)

    def retune(self, **changes: Any) -> Any:
        """Changes `tune`, `scan`, `bandwidth`, `out_rate`, `mode` or `centre` from here on.

        It gives what was held under the old settings. If the new ones are refused, nothing changes.
        """
        branches, rest = self.prepared(**changes), self.stop()
        self._settings, self._branches = self._settings | changes, branches
        return rest

    def reset(self) -> Any:
        """Forgets the sources and the antennas' corrections. Gives all that is held."""
        rest = self.gap()
        self.passed = self._arrived
        self._begin(self._branches.renewed(self.passed))
        return rest

    # The rest is internal.

    @property
    def selection(self) -> Selection | None:
        return self._branches.chosen

    @property
    def has_several(self) -> bool:
        """Whether results are dictionaries."""
        return bool(self.selection and (self.selection.scans or is_several(self._settings["tune"])))

    @property
    def most_held(self) -> int:
        """`delay`, and what is added to it while an antenna is sought."""
        return self.delay + self._front.stage.most_held

    @property
    def settled(self) -> int:
        """All output for the snapshots before this one has been given."""
        return max(self.passed - self.delay, self._broken_off)

    @property
    def step(self) -> float:
        """The snapshots in one sample of the output."""
        return self.selection.sample_rate / self.selection.out_rate if self.selection else 1

    def outputs_in(self, snapshots: int) -> int:
        return self._branches.outputs_in(snapshots)

    def by_frequency(self, result: Any) -> Separations:
        """A result of the present settings as a dictionary, whatever its form."""
        return result if isinstance(result, dict) else {next(iter(self._branches.all)): result}

    def is_open(self, key: Key) -> bool:
        return self._branches.all[key].is_open

    def channels_at(self, key: Key) -> np.ndarray:
        return (self._separator_at(key).channels / self._gains[:, None]).astype(np.complex64)

    def filters_at(self, key: Key) -> np.ndarray:
        return (self._separator_at(key).filters * self._gains).astype(np.complex64)

    def counters_at(self, key: Key) -> dict[str, Any]:
        return self._separator_at(key).counters()

    def prepared(self, **changes: Any) -> Branches:
        """The channels under changed settings, which are checked."""
        if unknown := [name for name in changes if name not in CHANGEABLE]:
            raise InputError(f"{unknown[0]} cannot be changed. These can: {', '.join(CHANGEABLE)}.")
        settings = self._settings | changes
        setup = replace(self._setup, mode=one_of("mode", settings.pop("mode"), MODES))
        if setup.mode != self._setup.mode:  # the number of sources is for the first mode
            setup = replace(setup, sources=0)
        if setup.mode in ("bursts", "combine") and setup.sources > 1:
            raise InputError(
                f"The mode {setup.mode} has one output, and counts the senders itself. Leave the "
                "number of sources out, or use the mode sources."
            )
        if setup.mode == "cancel" and setup.sources == self.antennas:
            raise InputError(
                f"{self.antennas} antennas can cancel {self.antennas - 1} signals at most. Give "
                "fewer sources, or let them be counted."
            )
        chosen = Selection.of(self.sample_rate, **settings)
        setup = replace(setup, centre=float(settings["centre"]))
        return Branches(chosen, setup, self._max_delay, self.passed)

    def differs_from(self, changes: dict[str, Any]) -> bool:
        now: dict[str, Any] = self._settings | {"out_rate": self.out_rate}
        return any(not np.array_equal(now[name], value) for name, value in changes.items())

    def stop(self) -> Any:
        """Gives what the channels hold, as before a change of the settings."""
        with one_blas_thread():
            self._branches.break_off()
        self._broken_off = self.passed
        return self._shaped(self._take(everything=True))

    def _begin(self, branches: Branches) -> None:
        self._origin, self._branches = self.passed, branches
        window = self.window
        if self.selection:
            window = max(min(self._setup.window, 1 << self.delay.bit_length() - 1), MIN_SPAN)
        self._front = Front(self.antennas, window, *self._front_settings)
        self._gains = self._front.stage.corrections.gains
        self._bearings = Bearings(self.array) if isinstance(self.array, Geometry) else None
        self._events: list[Event] = []  # about the band, until the output has got so far

    def _separator_at(self, key: Key) -> ChannelSeparator:
        return self._branches.all[key].separator

    def _by_channel(self, value_at: Callable[[Key], Any]) -> Any:
        values = {key: value_at(key) for key in self._branches.all}
        return values if self.has_several else values.popitem()[1]

    def _add(self, snapshots: np.ndarray, last: bool) -> None:
        self._arrived += len(snapshots)
        branches = self._branches
        branches.forget()
        with one_blas_thread():
            for item in self._front.push(snapshots, last):
                if not isinstance(item, Change):
                    self.passed += len(item)
                    branches.add(item)
                    continue
                if item.is_jump:  # since the antennas slipped, each sender has passed for several
                    branches.break_off(slipped=True)
                factors, self._gains = item.after.gains / self._gains, item.after.gains
                for branch in branches.all.values():
                    branch.separator.scale(factors)
            if last:
                branches.break_off()
                self._broken_off = self.passed

    def _take(self, everything: bool = False) -> Separations:
        branches, front = self._branches, self._front
        for event in front.events:
            place = branches.outputs_in(self._origin + event.snapshot)
            self._events.append(replace(event, snapshot=place))
        self._events, front.events, branches.events = self._events + branches.events, [], []
        taken = branches.take()
        if bearings := self._bearings:
            centre = self._settings["centre"]
            taken = {key: bearings.added_to(each, key or centre) for key, each in taken.items()}
        if not self._events:
            return taken
        if self.has_several:
            events, self._events = in_order(self._events), []
            return {None: Separation(events[0].snapshot, joined([], 0), events), **taken}
        ((key, own),) = taken.items()
        stop = np.inf if everything else own.first + len(own)
        due = [each for each in self._events if place_of(each) < stop]
        self._events = [each for each in self._events if place_of(each) >= stop]
        return {key: replace(own, events=in_order(due + own.events))}

    def _shaped(self, taken: Separations) -> Separations | Separation:
        return taken if self.has_several else taken.popitem()[1]


def _checked_window(window: object, antennas: int) -> int:
    window = whole_number("window", window, MIN_SPAN)
    most = 1 << (MAX_WINDOW_BYTES // (antennas * SAMPLE_BYTES)).bit_length() - 1
    if window > most:
        raise InputError(f"window is {window}, but the limit for {antennas} antennas is {most}.")
    if window.bit_count() != 1:
        below = 1 << window.bit_length() - 1
        raise InputError(f"window is {window}, but must be a power of two. Try {below}.")
    return window
