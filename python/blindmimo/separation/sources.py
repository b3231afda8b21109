"""The modes `sources` and `combine`: one output for each source of a channel, or for the strongest.

Windows are fitted one by one. Sources that move are then followed, and a lone sender with echoes or
fading is combined, until that no longer holds.
"""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from ..antennas.watch import UNSEEN
from . import activity
from .activity import Activity
from .cells import block_energies
from .crowding import Crowding
from .findings import Findings
from .fit import Fit
from .following import Follower
from .interface import Setup
from .lone import LoneSender
from .lookout import Lookout
from .outbox import Outbox
from .results import Event, HeardEvent, Separation, sinr_db, widened
from .sliding import MIN_SPAN, Slider
from .space import MAX_SOURCES
from .tracks import Knot, follow, lone_output, strongest
from .window import fit_window


class SourceSeparator:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._combines = setup.mode == "combine"
        self._expected = 0 if self._combines else setup.sources
        self._outputs = 1 if self._combines else setup.sources
        self.most = self._outputs or min(setup.antennas, MAX_SOURCES)
        self._has_heard = False
        self.delay = setup.window + MIN_SPAN
        self._knot, self._findings = Knot.first(setup.antennas), Findings(setup.window)
        self._outbox, self._crowding, self._taken = Outbox(), Crowding(setup), 0
        self._begin()

    @property
    def channels(self) -> np.ndarray:
        return widened(self._knot.channels, self._width, axis=1)

    @property
    def filters(self) -> np.ndarray:
        return widened(self._knot.filters, self._width)

    def counters(self) -> dict[str, Any]:
        knot = self._knot
        return {
            "window": self._slider.span,
            **self._findings.counters(),
            "on": [each.last_on is not None for each in self._activities],
            "sinr_db": list(map(sinr_db, knot.levels, knot.noise)),
        }

    def add(self, snapshots: np.ndarray) -> None:
        self._taken += len(snapshots)
        self._slider.history.append(snapshots)
        self._run(last=False)

    def break_off(self, slipped: bool = False) -> None:
        known = self._known[0]
        self._run(last=True)
        for each in self._activities:
            stops = each.stop_before(np.inf)
            self._tell([replace(s, snapshot=min(s.snapshot, self._taken)) for s in stops])
        if slipped:
            self._knot = self._knot.back_to(known)
        self._begin()

    def skip(self, count: int) -> None:
        self._taken += count
        self._outbox.skip_to(self._taken)
        self._begin()

    def scale(self, factors: np.ndarray) -> None:
        self._knot = self._knot.scaled(factors)

    def take(self) -> Separation:
        stop = max(self._knot.position - activity.LAG, self._origin)
        return self._outbox.release(stop, self._width, everything=self._origin == self._taken)

    def last_findings(self) -> list[Event]:
        return self._findings.end(
            self._taken, len(self._activities) * self._has_heard, self._expected
        )

    @property
    def _width(self) -> int:
        return self._outputs or len(self._knot.heard)

    def _begin(self) -> None:
        """A stretch with no gap."""
        setup, self._origin = self._setup, self._taken
        self._settled: tuple[Fit, int] | None = None  # a held fit that moves the knot no more
        self._slider = Slider(setup.antennas, setup.window, self._fit, setup.stages)
        self._knot = self._knot.after_gap(self._origin)
        self._known = deque([self._knot])  # the first is from before any slip that is not yet seen
        self._follower: Follower | LoneSender | None = None
        self._next: tuple[int, Fit] | None = None  # a fit that waits for a look
        self._lookout = Lookout(setup, self._slider.history, self._fit_anew)
        self._activities = [Activity(source) for source in range(len(self._knot.heard))]

    def _fit(self, snapshots: np.ndarray, used: slice, previous: Fit) -> Fit:
        setup = self._setup
        setup.checkpoint()
        if len(snapshots) == setup.window or len(snapshots) == self._taken - self._origin:
            self._crowding.look(snapshots, self._knot.position)
        previous = self._crowding.start_for(previous)
        fit = fit_window(snapshots, used, previous, setup.array, self._expected, setup.stages)
        return self._crowding.judged(fit)

    def _fit_anew(self, snapshots: np.ndarray) -> Fit:
        setup, nothing = self._setup, Fit.empty(self._setup.antennas)
        return fit_window(snapshots, slice(None), nothing, setup.array, 0, setup.stages)

    def _run(self, last: bool) -> None:
        history, window = self._slider.history, self._setup.window
        while self._knot.position < self._origin + history.end:
            if self._lookout.is_due and not self._follower:
                if not last and self._knot.position - self._origin + window > history.end:
                    break
                self._try_lone()
            if not self._follower:
                if not self._next:
                    if not (found := self._slider.next_fit(last)):
                        break
                    self._next, position = found, self._knot.position - self._origin
                    self._lookout.consider(found[1], position, self._slider.span)
                if not self._lookout.is_due:
                    self._take_fit(*self._next)
                    self._next = None
            elif not last and self._follower.needs(window) > history.end:
                break
            elif passage := self._follower.advance(window, last):
                self._setup.checkpoint()
                position = passage.knot.position - self._origin
                self._slider.move_to(position, passage.fit, self._follower.is_still)
                self._arrive(passage.knot, passage.fit, 0, passage.samples)
            else:
                self._follower = None
        self._slider.forget()

    def _take_fit(self, position: int, fit: Fit) -> None:
        before, position, setup = self._knot, self._origin + position, self._setup
        if self._settled and self._settled[0] is fit:
            knot, left_out = replace(before, position=position), self._settled[1]
        else:
            chosen = strongest(before, fit) if self._combines else fit
            knot, left_out = follow(before, chosen, position, self.most)
            self._settled = (fit, left_out) if knot.equals(before) else None
        self._arrive(knot, fit, left_out)
        span, history = self._slider.span, self._slider.history
        is_whole = knot.heard.sum() == len(fit.filters)
        if span < setup.window and is_whole and Follower.suits(fit, left_out):
            self._follower = Follower(history, self._origin, knot, fit, span, setup.stages)

    def _try_lone(self) -> None:
        knot, setup, look = self._knot, self._setup, self._lookout.look
        if seen := look(knot.position - self._origin):
            place = self._slider.history, self._origin, knot, lone_output(knot)
            self._follower = LoneSender(*place, seen, look, setup.window, setup.stages)
            self._settled = self._next = None
            self._slider.move_to(knot.position - self._origin, Fit.empty(setup.antennas), False)

    def _arrive(
        self, knot: Knot, fit: Fit, left_out: int, samples: np.ndarray | None = None
    ) -> None:
        """Puts out the samples up to a knot: those given, or those of the gliding filters."""
        before, self._knot = self._knot, knot
        self._known.append(knot)
        self._has_heard |= bool(knot.heard.any())
        while self._known[1].position < knot.position - UNSEEN - self._setup.window:
            self._known.popleft()
        self._outbox.events += self._findings.add(fit, left_out, before.position, knot.position)
        self._activities += map(Activity, range(len(self._activities), len(knot.heard)))
        if knot.position == (first := before.position):
            return
        before = before.leading_to(knot)
        if samples is None:
            stop = knot.position - self._origin
            snapshots = self._slider.history.between(first - self._origin, stop)
            change = (knot.filters - before.filters) / len(snapshots)
            filters = before.filters.astype(np.complex64), change.astype(np.complex64)
            samples, energies = self._setup.stages.glided(snapshots, *filters)
        else:
            energies = block_energies(samples)
        self._outbox.add(samples)
        levels = np.where(before.heard | knot.heard, np.minimum(before.levels, knot.levels), np.inf)
        noise = (before.noise + knot.noise) / 2
        blocks = activity.block_powers(samples, energies)
        for each, *measured in zip(self._activities, blocks, levels, noise, strict=True):
            self._tell(each.add(first, *measured))

    def _tell(self, events: list[Event]) -> None:
        if events and self._setup.takes_bearings:
            events = [HeardEvent.of(event, self.channels) for event in events]
        self._outbox.events += events
