"""`Separator`: snapshots in, and one stream for each source out, whatever their waveforms."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..antennas.arrays import array_shape
from ..antennas.notices import Change
from ..antennas.prospect import Prospect
from ..antennas.stage import AntennaStage
from ..antennas.watch import UNSEEN
from ..blas import one_blas_thread
from ..errors import InputError, one_of, snapshot_rows, whole_number
from ..limits import SAMPLE_BYTES
from . import activity
from .activity import Activity
from .findings import Findings
from .fit import Fit
from .intake import Intake
from .results import Event, Separation, joined, sinr_db, widened
from .sliding import MIN_SPAN, Slider
from .space import MAX_SOURCES
from .stages import STAGES
from .tracks import Knot, follow
from .window import fit_window

WINDOW = 2**16
MAX_WINDOW_BYTES = 2**28  # the separator holds up to seven times as much
MAX_ANTENNAS = 1024  # a window's work grows with their square, and its eigenvectors' with the cube


class Separator:
    """Separates the signals that M coherent antennas hear, knowing nothing of them.

    With `sources` there are that many outputs. Without, an output is added for each source that is
    found, up to `most`. `window` is the most snapshots that one set of filters is fitted to: a
    power of two. A sample comes out at most `delay` snapshots after its own, unless it waits for an
    antenna that shares no signal with the others. It does not depend on how the stream was cut into
    pushes. With `blank`, impulses are taken out. `checkpoint` is called between steps of the work,
    and may raise to end it.
    """

    def __init__(
        self,
        array: Sequence[int] | int,
        sources: int | None = None,
        *,
        window: int = WINDOW,
        remove_dc: bool = True,
        blank: bool = True,
        backend: str = "native",
        checkpoint: Callable[[], object] = object,
    ) -> None:
        self.array = array_shape(array)
        self.antennas = whole_number("The number of antennas", np.prod(self.array), 2, MAX_ANTENNAS)
        self.sources = None if sources is None else whole_number("sources", sources, 1, MAX_SOURCES)
        if (self.sources or 0) > self.antennas:
            raise InputError(
                f"{self.sources} sources cannot be separated on {self.antennas} antennas. "
                f"Ask for at most {self.antennas}, or use a larger array."
            )
        self.most = self.sources or min(self.antennas, MAX_SOURCES)
        self.window = _checked_window(window, self.antennas)
        self.delay = self.window + MIN_SPAN
        self._remove_dc, self._checkpoint = bool(remove_dc), checkpoint
        self._stages = STAGES[one_of("backend", backend, STAGES)]()
        self._stage = AntennaStage(self.antennas, Prospect(self.window), backend, bool(blank))
        self._gains = self._stage.corrections.gains
        self._knot, self._findings = Knot.first(self.antennas), Findings(self.window)
        self._pieces: list[np.ndarray] = []  # that wait for their events to be known
        self._events: list[Event] = []
        self._arrived = self._taken = self._given = self._blanked = 0
        self._begin()

    @property
    def channels(self) -> np.ndarray:
        """(M, outputs): what the antennas last heard of each source, for one unit at its output."""
        channels = self._knot.channels / self._gains[:, None]
        return widened(channels, self._width, axis=1).astype(np.complex64)

    @property
    def filters(self) -> np.ndarray:
        """(outputs, M): the latest weights of the antennas."""
        return widened(self._knot.filters * self._gains, self._width).astype(np.complex64)

    @property
    def most_held(self) -> int:
        """`delay`, and what is added to it while an antenna is sought. Internal."""
        return self.delay + self._stage.most_held

    def counters(self) -> dict[str, Any]:
        """The totals so far, and the state of each source that has been found."""
        knot = self._knot
        return {
            "snapshots": self._arrived,
            "window": self._slider.span,
            "impulses": self._stage.impulses,
            "blanked": self._blanked + self._intake.blanked,
            **{cause.replace("-", "_"): n for cause, n in self._findings.troubled.items()},
            "on": [each.last_on is not None for each in self._activities],
            "sinr_db": list(map(sinr_db, knot.levels, knot.noise)),
        }

    def push(self, snapshots: np.ndarray) -> Separation:
        """Takes the next (n, M) snapshots, and keeps no reference to them."""
        snapshots = snapshot_rows(snapshots, self.antennas)
        with one_blas_thread():
            self._correct(snapshots, last=False)
        return self._release(self._knot.position - activity.LAG)

    def gap(self) -> Separation:
        """Says that snapshots were lost here, or the radio was retuned. Gives all that is held.

        The sources that are on stop, and keep their outputs if they return from where they were.
        """
        with one_blas_thread():
            self._correct(np.empty((0, self.antennas), np.complex64), last=True)
            self._break_off()
        return self._release(self._arrived, everything=True)

    def flush(self) -> Separation:
        """Ends the stream, and gives all that is held."""
        rest = self.gap()
        last = self._findings.end(self._arrived, len(self._activities), self.sources or 0)
        return replace(rest, events=rest.events + last)

    @property
    def _width(self) -> int:
        return self.sources or len(self._knot.heard)

    def _correct(self, snapshots: np.ndarray, last: bool) -> None:
        self._arrived += len(snapshots)
        for item in self._stage.push(snapshots, last):
            if isinstance(item, np.ndarray):
                while len(item):
                    some, item = item[: self._intake.room], item[self._intake.room :]
                    self._taken += len(some)
                    self._take(some, last=False)
                continue
            if isinstance(item, Change):
                if item.is_jump:  # since the antennas slipped, each sender has passed for several
                    known = self._known[0]
                    self._break_off()
                    self._knot = self._knot.back_to(known)
                self._knot = self._knot.scaled(item.after.gains / self._gains)
                self._gains = item.after.gains
            self._events += self._findings.corrected(item)

    def _break_off(self) -> None:
        self._take(np.empty((0, self.antennas), np.complex64), last=True)
        for each in self._activities:
            stops = each.stop_before(np.inf)
            self._events += [replace(s, snapshot=min(s.snapshot, self._taken)) for s in stops]
        self._blanked += self._intake.blanked
        self._begin()

    def _begin(self) -> None:
        """A stretch with no gap."""
        self._origin = self._taken
        self._settled: tuple[Fit, int] | None = None  # a held fit that moves the knot no more
        self._intake = Intake(self.antennas, self.window, self._remove_dc)
        self._slider = Slider(self.antennas, self.window, self._fit, self._stages)
        self._knot = self._knot.after_gap(self._origin)
        self._known = deque([self._knot])  # the first is from before any slip that is not yet seen
        self._activities = [Activity(source) for source in range(len(self._knot.heard))]

    def _fit(self, snapshots: np.ndarray, used: slice, previous: Fit) -> Fit:
        self._checkpoint()
        return fit_window(snapshots, used, previous, self.array, self.sources or 0, self._stages)

    def _take(self, snapshots: np.ndarray, last: bool) -> None:
        self._slider.history.append(self._intake.add(snapshots, last))
        if self._intake.first_blanked is not None:
            self._events += self._findings.blanked(self._origin + self._intake.first_blanked)
        for position, fit in self._slider.fits(last):
            before, position = self._knot, self._origin + position
            if self._settled and self._settled[0] is fit:
                self._knot, left_out = replace(before, position=position), self._settled[1]
            else:
                self._knot, left_out = follow(before, fit, position, self.most)
                self._settled = (fit, left_out) if self._knot.equals(before) else None
            self._known.append(self._knot)
            while self._known[1].position < position - UNSEEN - self.window:
                self._known.popleft()
            self._events += self._findings.add(fit, left_out, before.position, position)
            new = range(len(self._activities), len(self._knot.heard))
            self._activities += map(Activity, new)
            if position > before.position:
                self._put_out(before.leading_to(self._knot), self._knot)

    def _put_out(self, before: Knot, after: Knot) -> None:
        first, stop = before.position, after.position
        snapshots = self._slider.history.between(first - self._origin, stop - self._origin)
        self._events += self._findings.look_at(snapshots, stop)
        change = (after.filters - before.filters) / (stop - first)
        filters = before.filters.astype(np.complex64), change.astype(np.complex64)
        samples, energies = self._stages.glided(snapshots, *filters)
        self._pieces.append(samples)
        levels = np.where(
            before.heard | after.heard, np.minimum(before.levels, after.levels), np.inf
        )
        noise = (before.noise + after.noise) / 2
        blocks = activity.block_powers(samples, energies)
        for each, *measured in zip(self._activities, blocks, levels, noise, strict=True):
            self._events += each.add(first, *measured)

    def _release(self, stop: int, everything: bool = False) -> Separation:
        """The samples before `stop`, and their events. A stop belongs to the sample before it."""
        first, self._given = self._given, max(stop, self._given)
        if self._given == first and not everything:
            return Separation(first, joined([], self._width), [])
        held = joined(self._pieces, self._width)
        self._pieces = [held[self._given - first :].copy()]
        events = sorted(self._events, key=_order)
        due = len(events) if everything else sum(_order(each)[0] < stop for each in events)
        self._events = events[due:]
        return Separation(first, held[: self._given - first], events[:due])


def _order(event: Event) -> tuple[int, bool, int, str]:
    stop = event.kind == "stop"
    return event.snapshot - stop, stop, event.source or 0, event.cause or ""


def _checked_window(window: object, antennas: int) -> int:
    window = whole_number("window", window, MIN_SPAN)
    most = 1 << (MAX_WINDOW_BYTES // (antennas * SAMPLE_BYTES)).bit_length() - 1
    if window > most:
        raise InputError(f"window is {window}, but the limit for {antennas} antennas is {most}.")
    if window.bit_count() != 1:
        below = 1 << window.bit_length() - 1
        raise InputError(f"window is {window}, but must be a power of two. Try {below}.")
    return window
