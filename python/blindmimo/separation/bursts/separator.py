"""The burst separator of one channel."""

from typing import Any

import numpy as np

from ...antennas.history import History
from ...dsp.linalg import Matrix, squared
from ..findings import TROUBLED_SHARE, Findings
from ..interface import Setup
from ..outbox import Outbox
from ..results import Event, Separation, sinr_db
from ..space import Space
from .collisions import TICK
from .lineup import SWEEP, Lineup
from .pieces import resolve, runs_of
from .senders import MARGIN, Burst, Senders
from .squelch import SMOOTHED, Squelch

MAX_PIECE = 4096  # snapshots
MAX_STEP = 2**15
# The longest pause within a burst, and the longest burst: in seconds, or in snapshots with no
# rate. Pulse-position sensors pause for up to 10 ms, and pagers send for several seconds.
HANG_SECONDS, HANG = 0.02, 4096
LONGEST_SECONDS, LONGEST, MAX_LONGEST = 10.0, 2**20, 2**22
MAX_HANG = 2**16
NOISE_TICKS = 256  # that are kept for the guards

STEADY = (
    "A signal that never pauses is taken for noise, and is cancelled. The bursts under it come "
    "out. To hear that signal itself, use the mode sources or combine."
)
CROWDED = (
    "More bursts collide than there are antennas, so some come out mixed, with SINRs that are too "
    "high. Use more antennas, or tune to a narrower channel."
)
NO_BURST = (
    "No burst was found, so the output is noise. A burst must stand about 3 dB above the noise "
    "once the antennas are combined. Tune to its channel, and no wider than needed."
)


class BurstSeparator:
    most = 1

    def __init__(self, setup: Setup) -> None:
        self._setup, rate = setup, setup.sample_rate
        self._step = min(setup.window // 2, MAX_STEP)
        self._piece = min(self._step, MAX_PIECE) // TICK
        self._hang = int(np.clip(HANG_SECONDS * rate if rate else HANG, 4 * TICK, MAX_HANG)) // TICK
        self._longest = int(np.clip(LONGEST_SECONDS * rate or LONGEST, setup.window, MAX_LONGEST))
        held = TICK * (self._piece + self._hang + SMOOTHED + 2 * MARGIN) + SWEEP
        self.delay = max(setup.window, self._step + held)
        self._squelch = Squelch(setup.antennas, self._longest, setup.stages)
        self._outbox, self._findings = Outbox(), Findings(setup.window)
        self._lineup = Lineup(self._outbox, setup.takes_bearings)
        self._latest: Burst | None = None
        self._factors = np.ones(setup.antennas)  # on the antennas since then
        self._taken = self._bursts = self._busy = 0
        self._begin()

    @property
    def channels(self) -> np.ndarray:
        if not self._latest:
            return np.zeros((self._setup.antennas, 1), complex)
        return (self._latest.best.channel * self._factors)[:, None]

    @property
    def filters(self) -> np.ndarray:
        if not self._latest:
            return np.zeros((1, self._setup.antennas), complex)
        return (self._latest.best.filter / self._factors)[None]

    def counters(self) -> dict[str, Any]:
        return {
            "window": self._setup.window,
            **self._findings.counters(),
            "on": [self._lineup.is_on],
            "sinr_db": [sinr_db(*self._latest.sums) if self._latest else sinr_db(0, 1)],
            "bursts": self._bursts,
            "late": max(self._outbox.end - self._origin - TICK * self._frontier, 0),
        }

    def add(self, snapshots: np.ndarray) -> None:
        self._taken += len(snapshots)
        self._history.append(snapshots)
        while (stop := max(self._seen + self._step, self._setup.window)) <= self._history.end:
            self._run(stop, last=False)

    def break_off(self, slipped: bool = False) -> None:
        if self._history.end:
            self._history.append(np.zeros((-self._history.end % TICK, self._setup.antennas), "c8"))
            self._run(self._history.end, last=True)
        self._squelch.forget()
        self._begin()

    def skip(self, count: int) -> None:
        self._taken += count
        self._outbox.skip_to(self._taken)
        self._begin()

    def scale(self, factors: np.ndarray) -> None:
        self._factors = self._factors * factors

    def take(self) -> Separation:
        return self._outbox.release(self._outbox.end, 1, everything=True)

    def last_findings(self) -> list[Event]:
        if self._bursts or not self._taken:
            return []
        return self._findings.once("too-few", self._outbox.end, NO_BURST)

    def _begin(self) -> None:
        self._origin = self._lineup.origin = self._taken
        self._history = History(self._setup.antennas)
        self._senders = Senders(self._history, self._hang, self._longest // TICK)
        self._seen = self._frontier = 0  # snapshots; and the ticks that are cut into pieces

    def _run(self, stop: int, last: bool) -> None:
        self._setup.checkpoint()
        origin, squelch = self._frontier, self._squelch
        snapshots = self._history.between(TICK * origin, stop)
        whitener, whitened, on = squelch.measure(snapshots, stop - self._seen)
        bounds, count = runs_of(on, self._piece), len(on) - (0 if last else SMOOTHED)
        if len(unfinished := bounds[bounds[:, 1] > count]):
            bounds, count = bounds[: -len(unfinished)], min(unfinished[0, 0], count)
        self._seen, self._frontier = stop, origin + count
        pieces = resolve(whitened, bounds, squelch.oversampling, self._setup.stages)
        new = self._senders.add(origin, pieces, whitener, np.inf if last else self._frontier)
        if new:
            self._latest, self._bursts = new[-1], self._bursts + len(new)
            self._factors = np.ones(len(whitener))
        self._lineup.waiting += new
        self._put_out(snapshots, on, _quiet_filter(whitener, squelch.noise), last)
        if squelch.noise.any():
            live = Space.of(squelch.noise, self._step).live
            self._outbox.events += self._findings.dead(live, self._outbox.end)
        self._busy += int(np.diff(pieces.bounds).sum())
        self._findings.troubled["crowded"] += TICK * pieces.crowded
        if self._findings.troubled["crowded"] > TROUBLED_SHARE * max(TICK * self._busy, MAX_PIECE):
            self._outbox.events += self._findings.once("crowded", self._outbox.end, CROWDED)
        if squelch.holds_a_signal:
            self._outbox.events += self._findings.once("steady", self._outbox.end, STEADY)
        self._history.forget(TICK * (self._frontier - self._hang - 2 * MARGIN - 1) - SWEEP)

    def _put_out(self, snapshots: Matrix, on: np.ndarray, weights: np.ndarray, last: bool) -> None:
        def quiet(first: int, stop: int) -> np.ndarray:
            return self._history.between(first - self._origin, stop - self._origin) @ weights

        if len(some := np.flatnonzero(np.convolve(on, np.ones(3))[1:-1] == 0)[:NOISE_TICKS]):
            noise = snapshots.reshape(len(on), TICK, -1)[some].reshape(-1, len(weights))
            self._lineup.hear(noise @ weights)
        frontier = self._taken if last else self._origin + TICK * (self._frontier - MARGIN)
        self._lineup.advance(frontier, quiet, self._taken if last else None)


def _quiet_filter(whitener: Matrix, noise: Matrix) -> np.ndarray:
    """One whitened antenna, with as much noise as a burst's filter leaves."""
    total = squared(whitener).sum(axis=1)
    if not total.any():
        return np.zeros(len(whitener), np.complex64)
    antenna = np.argmax(
        squared(whitener @ np.sqrt(noise.diagonal().real * np.eye(len(noise)))).sum(axis=1) > 0.1
    )
    return (whitener[antenna] / np.sqrt(total.sum())).astype(np.complex64)
