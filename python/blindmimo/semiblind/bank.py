"""The trackers of an allocation: one for each set of subcarriers that has the same users."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..allocation import Allocation
from ..dsp.linalg import TINY, phasor, squared
from ..errors import InputError
from ..tracking.ofdm import bases
from ..tracking.ofdm.band import Band, band_of
from ..tracking.ofdm.demodulation import Tuning, packed, unpacked
from ..tracking.ofdm.records import Given, Noise, Users
from ..tracking.ofdm.tracker import LARGEST, SlotTracker, centre
from ..waveforms.ofdm.waveform import Ofdm
from .start import from_known

FIRST_TRIPS = 2


class Part(NamedTuple):
    columns: slice | np.ndarray
    rows: frozenset[int]  # the users who have any element there
    band: Band


def parts_of(ofdm: Ofdm, allocations: Sequence[Allocation], antennas: int) -> list[Part]:
    sends = np.any([each.columns for each in allocations], axis=0)
    kinds, places = np.unique(sends, axis=1, return_inverse=True)
    if (most := int(kinds.sum(axis=0).max())) > antennas:
        raise InputError(
            f"{most} users share some subcarriers, and cannot be separated on {antennas} antennas. "
            "Use a larger array."
        )
    if kinds.shape[1] == 1:
        return [Part(slice(None), frozenset(range(len(sends))), band_of(ofdm))]
    parts, numbers = [], ofdm.numbers[ofdm.used]
    for kind in np.flatnonzero(kinds.any(axis=0)):
        columns, rows = np.flatnonzero(places.ravel() == kind), np.flatnonzero(kinds[:, kind])
        band = band_of(ofdm, tuple(numbers[columns].tolist()))
        parts.append(Part(columns, frozenset(rows.tolist()), band))
    return parts


@dataclass(frozen=True, eq=False)
class Grids:
    """One slot. `whole` is as the loop reads it."""

    whole: np.ndarray
    band: Band
    antennas: int
    parts: list[Part]

    @classmethod
    def of(cls, whole: np.ndarray, band: Band, antennas: int, parts: list[Part]) -> "Grids":
        """With zeros for what is no number, or too large to square."""
        with np.errstate(all="ignore"):
            if not np.vdot(whole, whole) < LARGEST * whole.size:
                whole = np.where(abs(whole) < LARGEST**0.5, whole, np.float32(0))
        return cls(whole, band, antennas, parts)

    @cached_property
    def plain(self) -> np.ndarray:
        """(S, N, M)."""
        return unpacked(self.whole, self.band, self.antennas)

    @cached_property
    def by_part(self) -> list[np.ndarray]:
        if self.parts[0].band is self.band:
            return [self.whole]
        return [packed(self.plain[:, each.columns], each.band) for each in self.parts]


class Equalised(NamedTuple):
    """With a row for each user, which is zero where it is not tracked."""

    symbols: np.ndarray  # (K, S, N), as in `Outputs`
    variance: np.ndarray
    channel: np.ndarray  # (K, M) on the user's widest part
    turning: np.ndarray  # (K,)
    noise: float
    rise: float  # the most on any part


@dataclass(eq=False)
class Bank:
    """Its methods take what is `Given` of all users on the whole band."""

    parts: list[Part]
    trackers: list[SlotTracker]

    @classmethod
    def empty(cls, parts: list[Part], first: Allocation, backend: str, tuning: Tuning) -> "Bank":
        points = [each.envelope for each in first.grants]
        return cls(parts, [SlotTracker.on(each.band, points, backend, tuning) for each in parts])

    @property
    def rows(self) -> set[int]:
        return {row for each in self.trackers for row in each.users.rows.tolist()}

    @property
    def middle(self) -> float:
        return self.trackers[0].middle

    def copy(self) -> "Bank":
        return Bank(self.parts, [each.copy() for each in self.trackers])

    def without(self, rows: Collection[int], still_send: bool = False) -> "Bank":
        """A copy. Those who `still_send` count as noise."""
        bank = self.copy()
        for tracker in bank.trackers if rows else ():
            gone = tracker.users[np.isin(tracker.users.rows, list(rows))]
            tracker.noise.power[:] += still_send * gone.power.sum() / len(tracker.band.pieces)
            tracker.drop(gone.rows)
        return bank

    def _each(
        self, grids: Grids, given: Given
    ) -> Iterator[tuple[Part, SlotTracker, np.ndarray, Given]]:
        for part, tracker, grid in zip(self.parts, self.trackers, grids.by_part, strict=True):
            if len(tracker.users):
                yield part, tracker, grid, _given_to(tracker, part, given)

    def run(self, grids: Grids, given: Given, smoothing: float) -> Equalised:
        """Moves on by the slot."""
        outs = [
            (part, tracker.users.rows, tracker.run(grid[None], smoothing, own))
            for part, tracker, grid, own in self._each(grids, given)
        ]
        if len(outs) == 1 and outs[0][0].band is grids.band:
            out = outs[0][2]
            ends = float(out.noise[0]), float(out.rise.mean())
            return Equalised(out.symbols[0], out.variance[0], out.channel[0], out.turning[0], *ends)
        symbols, variance = np.zeros_like(given.mean), np.zeros_like(given.variance)
        channel = np.zeros((len(symbols), grids.antennas), np.complex64)
        turning = np.zeros(len(symbols), np.float32)
        for part, rows, out in sorted(outs, key=lambda each: len(each[0].band.numbers)):
            symbols[..., part.columns], variance[..., part.columns] = (
                out.symbols[0],
                out.variance[0],
            )
            channel[rows], turning[rows] = out.channel[0, rows], out.turning[0, rows]
        noise = float(np.median([out.noise for _, _, out in outs] or 0))
        rise = max((float(out.rise.mean()) for _, _, out in outs), default=1.0)
        return Equalised(symbols, variance, channel, turning, noise, rise)

    @property
    def is_tame(self) -> bool:
        """Whether the loop has not diverged."""
        states = (x for each in self.trackers for x in (each.users.channel, each.noise.power))
        return all(abs(each.view(np.float32)).max(initial=0) < LARGEST for each in states)

    def residual(self, grids: Grids, given: Given) -> np.ndarray:
        """(S, N, M) what the users leave."""
        rest = grids.plain.copy()
        for part, tracker, grid, own in self._each(grids, given):
            rest[:, part.columns] = tracker.residuals(grid, own)[0]
        return rest

    def predicted(self, known: np.ndarray, rows: np.ndarray, now: int = 0) -> np.ndarray:
        """(K, len(rows), N, M) what (K, S, N) known symbols should give in those OFDM symbols.

        The states are at the symbol `now`.
        """
        antennas = self.trackers[0].antennas
        found = np.zeros((len(known), len(rows), known.shape[2], antennas), np.complex64)
        times = (rows - now).astype(np.float32)[:, None, None]
        for part, tracker in zip(self.parts, self.trackers, strict=True):
            if len(users := tracker.users):
                channels = tracker.band.expanded(users.shapes, users.channel)
                for row, channel, line in zip(users.rows, channels, users.carrier, strict=True):
                    sent = known[row, rows][:, part.columns] * phasor(
                        line[0] + line[1] * times[:, 0]
                    )
                    own = channel[:, 0] + times * channel[:, 1]
                    found[row][:, part.columns] = own * sent[..., None]
        return found

    def stale(self, grids: Grids, known: np.ndarray, most: float) -> set[int]:
        """The users whose known symbols miss their predictions by more than that factor."""
        counts = np.count_nonzero(known, axis=2)
        rows = np.flatnonzero(((counts > 0) & (counts.cumsum(axis=1) - counts < 24)).any(axis=0))
        predicted = self.predicted(known, rows).reshape(len(known), -1)
        rest = grids.plain[rows].ravel() - predicted.sum(axis=0)
        energies = squared(predicted).sum(axis=1) + TINY
        chance = 3 * np.sqrt(squared(rest).mean() / energies) if len(rows) else np.inf
        misses = abs(predicted.conj() @ rest) / energies
        return set(np.flatnonzero(~(misses <= np.maximum(most, chance))).tolist()) & self.rows

    def start(self, rest: np.ndarray, known: np.ndarray, rows: Collection[int]) -> None:
        """Adds users by their (K, S, N) known symbols in what the others leave."""
        for part, tracker in zip(self.parts, self.trackers, strict=True):
            if own := sorted(part.rows.intersection(rows)):
                new, band = Users.blank(np.array(own), part.band, tracker.antennas), part.band
                given = rest[:, part.columns], known[own][..., part.columns]
                noise = np.full(len(band.numbers), from_known(new, *given, band, tracker.middle))
                tracker.users += new
                tracker.noise = Noise.white(noise, band, tracker.antennas)

    def admit(self, grids: Grids, given: Given, rows: Collection[int], turning: np.ndarray) -> bool:
        """Adds users of whose data something is given. False if the loop diverges."""
        for part, tracker, grid in zip(self.parts, self.trackers, grids.by_part, strict=True):
            own = np.array(sorted(part.rows.intersection(rows)), int)
            known = partial(_given_to, part=part, given=given)
            if len(own) and not tracker.admit(grid, own, turning[own], known, FIRST_TRIPS):
                return False
        return True

    def settle(self, grids: Grids, given: Given, rows: Collection[int]) -> bool:
        """Once to and fro, for those users. False likewise."""
        return all(
            tracker.settle(grid, np.array(list(rows)), own, 1)
            for _, tracker, grid, own in self._each(grids, given)
            if np.isin(tracker.users.rows, list(rows)).any()
        )

    def measure_noise(self, grids: Grids, given: Given) -> None:
        for _, tracker, grid, own in self._each(grids, given):
            tracker.measure_noise(grid, own)

    def widen(self) -> None:
        for each in self.trackers:
            bases.widen(each.users, each.band, each.usual_noise)

    def centre(self, tuning: Tuning, clock: np.ndarray, slot: int) -> tuple[Tuning, np.ndarray]:
        """The front end's tuning from that slot on, and its clock."""
        busy = [each for each in self.trackers if len(each.users)]
        busy[0].tuning, busy[0].clock, busy[0].slot = tuning, clock, slot
        centre(busy)
        return busy[0].tuning, busy[0].clock


def _given_to(tracker: SlotTracker, part: Part, given: Given) -> Given:
    rows = tracker.users.rows if len(tracker.users) < len(given.mean) else slice(None)
    return Given(*(np.ascontiguousarray(x[rows][..., part.columns]) for x in vars(given).values()))
