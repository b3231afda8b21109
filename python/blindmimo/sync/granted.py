"""Finds and receives the slots of an allocation, such as NR's.

    Seeking ── the known symbols show ──► Following
       ▲                                      │
       └────────── silence, or a gap ─────────┘

A slot in which nobody is received starts a search too. If the known symbols show elsewhere, the
lock moves there: it was false, or the radio has dropped samples.

Every step waits for all that it reads, so the chunk sizes change nothing.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from ..acquisition.known_search import Found, KnownSearch, Symbols
from ..acquisition.located import Granted, Located
from ..allocation import Allocation
from ..antennas.history import History
from ..coding.packets import Packet
from ..decoding.decoder import Decoder
from ..diagnosis.grants import GrantsWatch
from ..dsp.backoff import BackOff
from ..dsp.linalg import squared
from ..errors import InputError
from ..grid.detector import GridDetector
from ..link import Link
from ..semiblind.bank import Bank, Grids, parts_of
from ..semiblind.results import errors_of, streams_of
from ..semiblind.solver import Solved, Solver
from ..tracking.ofdm.backends import loop_on
from ..tracking.ofdm.band import band_of
from ..tracking.ofdm.centring import first_clock
from ..tracking.ofdm.demodulation import Tuning, grid_shape
from ..tracking.ofdm.tracker import DC_GAIN, LONGEST_EPOCH
from ..waveforms.ofdm.prefix import USUAL_START
from .outbox import Framer, Outbox
from .results import Event

# A search takes the first number of slots. For weak users, it takes the second once in so many.
SHORT_SLOTS, LONG_SLOTS = 2, 16
LONGEST_WAIT = 64  # slots between two searches of a signal that has none of the known symbols
MAX_SILENT = 12  # slots
ASTRAY = 0.25  # prefixes, by which the users' mean delay may be off
OTHER_CARRIER = 0.25  # subcarriers
PLAIN_DC = 4.0  # times the power that the data give a mean by chance


@dataclass(eq=False)
class Seeking:
    floor: float  # all slots before this are out
    reached: int
    searches: int = 0


@dataclass(eq=False)
class Following:
    """Is at slot number `slot` of its tuning."""

    tuning: Tuning
    solver: Solver
    floor: float
    found: float  # the search saw the users up to here, so a silence before it is a pause
    clock: np.ndarray
    slot: int = 0
    epoch: int = 1  # slots between two centrings
    doubted: tuple[Grids, Solved] | None = None  # that slot, while its search waits for snapshots

    @property
    def start(self) -> float:
        return self.tuning.origin + self.tuning.period * self.slot


class GrantedSynchroniser(Framer):
    """Has the methods of `SlotSynchroniser`. The slots take the `allocations` in turn."""

    def __init__(
        self,
        link: Link,
        allocations: Sequence[Allocation],
        detector: GridDetector,
        checkpoint: Callable[[], None],
        step: float,
        tracks: bool,
    ) -> None:
        self.detector, self._link, self._checkpoint = detector, link, checkpoint
        self._allocations, self._tracks, backend = allocations, tracks, detector.backend
        self._slot, self._band = link.frame_snapshots, band_of(link.ofdm)
        self._parts = parts_of(link.ofdm, allocations, link.antennas)
        self._search = KnownSearch(link.ofdm, allocations)
        if not self._search.is_possible:
            raise InputError("Slots are found by their known symbols, and the allocation has none.")
        self._decoders = [
            Decoder(each, backend == "native") if link.grants else None for each in allocations
        ]
        self._front_end, self._history = loop_on(backend, self._band, []), History(link.antennas)
        self._outbox, self._watch = Outbox(link, None, step=step), link.grants and GrantsWatch(link)
        self._retry = BackOff(SHORT_SLOTS * self._slot, LONGEST_WAIT * self._slot)
        self._recheck = BackOff(self._slot // 2, LONGEST_WAIT * self._slot)
        self._ended, self._bytes = False, [0] * link.users
        self.piece = LONG_SLOTS * self._slot
        self.state: Seeking | Following = Seeking(0, 0)

    def borrowing(self, snapshots: np.ndarray) -> AbstractContextManager[None]:
        return self._history.borrowing(snapshots)

    def push(self, snapshots: np.ndarray) -> list[Located | Event]:
        self._history.append(snapshots)
        self._run()
        return self._outbox.take()

    def gap(self, lost: int | None, cause: str) -> list[Located | Event]:
        self._finish()
        self._outbox.report_loss(self._history.end, cause)
        return self._outbox.take()

    def flush(self) -> list[Located | Event]:
        self._finish()
        self._tell(last=True)
        return self._outbox.take()

    def _finish(self) -> None:
        self._ended = True
        self._run()
        end = self._history.end
        self._history.forget(end)
        self._ended, self.state = False, Seeking(end, end)
        self._retry.note(end, won=True)
        self._recheck.note(end, won=True)

    def _run(self) -> None:
        while True:
            self._checkpoint()
            state = self.state
            following = self._seek(state) if isinstance(state, Seeking) else self._follow(state)
            if not following:
                return
            self.state = following
            self._history.forget(self._earliest(following) - self._link.ofdm.step)
            self._tell(last=False)

    def _earliest(self, state: Seeking | Following) -> float:
        if isinstance(state, Seeking):
            return max(state.floor, state.reached - LONG_SLOTS * self._slot)
        return max(state.floor, state.start - (LONG_SLOTS + MAX_SILENT) * self._slot)

    def _tell(self, last: bool) -> None:
        for place, finding in self._watch.findings(last) if self._watch else ():
            self._outbox.report_finding(place, finding)

    def _search_end(self, first: int) -> int:
        return first + (SHORT_SLOTS + 1) * self._slot + self._link.ofdm.step

    def _seek(self, state: Seeking) -> Seeking | Following | None:
        first, slot, end = state.reached, self._slot, self._history.end
        stop = self._search_end(first)
        if end - first < slot - self._link.prefix or stop > end and not self._ended:
            return None
        state.reached, state.searches = first + SHORT_SLOTS * slot, state.searches + 1
        windows = [(first, SHORT_SLOTS)] * self._retry.allows(first)
        is_last = self._ended and end - state.reached < slot - self._link.prefix
        is_due = not SHORT_SLOTS * state.searches % LONG_SLOTS or is_last and state.searches > 1
        if is_due and (windows or state.searches <= LONG_SLOTS):
            slots = min(SHORT_SLOTS * state.searches, LONG_SLOTS)
            windows.append((state.reached - slots * slot, slots))
        for start, slots in windows:
            snapshots = self._history.held(start, stop)[0]
            seen, found = self._searched(snapshots, start, slots)
            if found:
                self._retry.note(first, won=True)
                best = found[0]
                if len(found) > 1:
                    best = max(
                        found, key=lambda x: self._worth(self._lock(x, snapshots, state, stop), x)
                    )
                return self._lock(best, snapshots, state, stop)
            if self._watch:
                self._watch.missed(start, snapshots, seen)
            if seen and state.searches > 2:
                self._retry.note(first, won=False)
        return state

    def _searched(
        self, snapshots: np.ndarray, first: int, slots: int
    ) -> tuple[Symbols | None, list[Found]]:
        """The slots are placed in the stream, in which the snapshots begin at `first`."""
        seen = self._search.symbols(snapshots)
        found = self._search.find(seen, slots) if seen else []
        return seen, [each._replace(start=first + each.start) for each in found]

    def _worth(self, state: Following, found: Found) -> tuple[int, ...]:
        """By a glance at the first slots that the search has seen."""
        first, glances = state.slot + max(round((found.start - state.start) / self._slot), 0), []
        for state.slot in range(first, first + SHORT_SLOTS):
            glances.append(state.solver.glance(*self._cut(state)))
        return tuple(np.sum(glances, axis=0).tolist())

    def _lock(self, found: Found, snapshots: np.ndarray, state: Seeking, stop: int) -> Following:
        """From the earliest slot that is whole."""
        link, cycle = self._link, len(self._allocations)
        floor = max(self._earliest(state), self._history.first) - link.prefix
        back = int((found.start - floor) // self._slot)
        with np.errstate(all="ignore"):
            snapshots = np.nan_to_num(snapshots.astype(complex), posinf=0, neginf=0)
            dc = self._dc_in(snapshots)
            gain = 1 / np.clip(np.sqrt(squared(snapshots - dc).mean()), 1e-30, 1e30)
        origin, window = found.start - back * self._slot, USUAL_START * link.prefix
        given = origin, self._slot, window, found.cfo / link.fft, dc, float(gain)
        tuning = Tuning(*given, (found.number - back) % cycle)
        return Following(
            tuning, self._solver(tuning), state.floor, stop - self._slot, first_clock()
        )

    def _solver(self, tuning: Tuning) -> Solver:
        return Solver(self._nobody(tuning), self.detector.search)

    def _dc_in(self, snapshots: np.ndarray) -> np.ndarray:
        """Zero unless it is plain: NR's middle subcarrier has a mean of its own."""
        mean = snapshots.mean(axis=0, dtype=complex)
        chance = squared(snapshots[::16] - mean).mean() / (len(snapshots) * self._link.bandwidth)
        is_plain = squared(mean).mean() > PLAIN_DC * chance * self._link.users
        return (mean if is_plain else np.zeros_like(mean)).astype(np.complex64)

    def _nobody(self, tuning: Tuning) -> Bank:
        return Bank.empty(self._parts, self._allocations[0], self.detector.backend, tuning)

    def _follow(self, state: Following) -> Seeking | Following | None:
        guard = -self._link.prefix if self._ended else 2 * self._link.prefix + 2
        if not state.doubted and state.start + state.tuning.period + guard > self._history.end:
            return None
        grids, solved = state.doubted or self._receive(state)
        start = state.start
        if solved.attempt.sound - solved.misfits:
            self._recheck.note(start, won=True)
        elif state.doubted or self._is_in_doubt(state, solved):
            first = round(max(start - self._slot / 2, state.floor))  # the slot may have come early
            state.doubted, stop = (grids, solved), self._search_end(first)
            if stop > self._history.end and not self._ended:
                return None
            state.doubted = None
            self._recheck.note(start, won=False)
            if moved := self._elsewhere(state, first, stop):
                self._outbox.report_loss(round(state.floor), "where the slots' timing jumps")
                return moved
        if solved.heard:
            self._put_out(state, grids, solved)
            state.floor = start + state.tuning.period
        elif start > max(state.found, state.floor + MAX_SILENT * self._slot):
            self._outbox.report_loss(round(state.floor), "in silence")
            return Seeking(state.floor, round(max(state.floor, state.found)))
        state.slot += 1
        self._prepare(state, solved)
        return state

    def _receive(self, state: Following) -> tuple[Grids, Solved]:
        """The next slot. If all its users are new, the timing moves to theirs."""
        grids, solved = self._solve(state)
        is_new = solved.fresh >= solved.attempt.after.rows
        if is_new and abs(delay := solved.delay or 0) > ASTRAY * self._link.prefix:
            state.tuning = replace(state.tuning, origin=state.tuning.origin + delay)
            state.solver.bank = self._nobody(state.tuning)
            if solved.attempt.sound != solved.heard:
                return max((grids, solved), self._solve(state), key=lambda x: x[1].attempt.merit)
        return grids, solved

    def _is_in_doubt(self, state: Following, solved: Solved) -> bool:
        """Of a slot in which nobody is received. A silent one is no cause."""
        if not self._recheck.allows(first := round(state.start)):
            return False
        snapshots = self._history.held(first, first + self._slot)[0]
        return bool(solved.heard or self._search.symbols(snapshots))

    def _elsewhere(self, state: Following, first: int, stop: int) -> Following | None:
        """A lock on the slots that a search finds there, if they are others and no worse."""
        snapshots, first = self._history.held(first, stop)
        _, found = self._searched(snapshots, first, SHORT_SLOTS)
        seeking = Seeking(state.floor, first)
        others = [each for each in found if not self._agrees(state, each)]
        if not others:
            return None
        worths = [self._worth(self._lock(x, snapshots, seeking, stop), x) for x in others]
        worth, best = max(zip(worths, others, strict=True))
        own = self._worth(replace(state, solver=self._solver(state.tuning)), best)
        if worth < own or len(others) < len(found) and worth[0] == own[0]:
            return None
        return self._lock(best, snapshots, seeking, stop)

    def _agrees(self, state: Following, found: Found) -> bool:
        slots = round((found.start - state.start) / state.tuning.period)
        return (
            abs(found.start - state.start - slots * state.tuning.period) < self._link.prefix / 2
            and abs(found.cfo - state.tuning.cfo * self._link.fft) < OTHER_CARRIER
            and not (self._number(state) + slots - found.number) % len(self._allocations)
        )

    def _solve(self, state: Following) -> tuple[Grids, Solved]:
        slot = self._cut(state)
        return slot[0], state.solver.solve(*slot)

    def _cut(self, state: Following) -> tuple[Grids, Allocation, Decoder | None]:
        link, first, step = self._link, round(state.start), self._link.ofdm.step
        held = self._history.held(first - step, first + self._slot + step)
        grid = np.empty((1, *grid_shape(self._band, link.antennas)), np.float32)
        self._front_end.demodulate(held, state.tuning, state.slot, grid)
        grids, number = (
            Grids.of(grid[0], self._band, link.antennas, self._parts),
            self._number(state),
        )
        return grids, self._allocations[number], self._decoders[number]

    def _number(self, state: Following) -> int:
        return (state.tuning.number + state.slot) % len(self._allocations)

    def _prepare(self, state: Following, solved: Solved) -> None:
        """For the next slot. An epoch's last tries all shapes, and then the bases are renewed."""
        bank, tuning = state.solver.bank, state.tuning
        if solved.fresh and not state.solver.is_wary:
            state.epoch = min(state.epoch, 4)
        if state.slot >= state.epoch and bank.rows and solved.attempt.sound:
            first = round(state.start - tuning.period)
            with np.errstate(all="ignore"):
                dc = self._dc_in(self._history.held(first, first + self._slot)[0] - tuning.dc)
                dc = tuning.dc + np.float32(DC_GAIN) * np.nan_to_num(dc, posinf=0, neginf=0)
                tuning, state.clock = bank.centre(replace(tuning, dc=dc), state.clock, state.slot)
            state.tuning, state.slot, state.epoch = tuning, 0, min(4 * state.epoch, LONGEST_EPOCH)
        elif state.slot == state.epoch - 1:
            bank.widen()
        if not self._tracks:
            state.solver.bank = self._nobody(state.tuning)

    def _put_out(self, state: Following, grids: Grids, solved: Solved) -> None:
        link, tuning, start = self._link, state.tuning, max(state.start, 0.0)
        if not self.locked:
            self._outbox.report_lock(round(start), True)
        expected, found = errors_of(solved)
        unit = np.exp(2j * np.pi * tuning.cfo * (state.start - tuning.origin)) / tuning.gain
        cfo = tuning.cfo + solved.attempt.out.turning * (link.symbols / (2 * np.pi * tuning.period))
        readings = []
        for row, each in sorted(solved.attempt.decoded.items()):
            readings.append((0, row, row, Packet(each.body, self._bytes[row])))
            self._bytes[row] += len(each.body)
        batch = Located(
            streams_of(solved, expected, unit, cfo * link.fft),
            np.array([start]),
            named=True,
            tracked=not solved.fresh,
            readings=readings if link.grants else None,
            granted=Granted(solved.attempt.allocation, self._number(state), 10 * np.log10(found)),
        )
        self._outbox.add_batch(batch, tuning.period)
        if self._watch:
            self._watch.note(
                round(start), self._number(state), grids, solved, tuning.cfo * link.fft
            )
