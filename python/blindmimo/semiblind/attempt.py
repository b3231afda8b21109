"""One slot's passes through the loop, and what they have found out about each user."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..allocation import Allocation
from ..decoding.decoder import Decoded, Decoder
from ..decoding.listener import LEAST_GAIN, added_to
from ..detection.judging import Quality, quality_of
from ..dsp.linalg import TINY
from ..tracking.ofdm.loop import ALWAYS
from ..tracking.ofdm.records import MOST_GIVEN, Given
from .bank import Bank, Equalised, Grids

MOST_PASSES, UNCODED_PASSES = 8, 3
PROGRESS, PATIENCE = 0.93, 2  # some user's doubt must fall to this share, within so many passes
RISEN = 1.3  # times the noise, from which its covariance is measured
MOST_MISS, MISS_SPREADS = 0.5, 3.0  # the share of the known symbols that may fail to show


@dataclass(frozen=True, eq=False)
class Attempt:
    """One pass, from the state `before` the slot to that `after` it."""

    before: Bank
    after: Bank
    out: Equalised
    allocation: Allocation
    decoded: dict[int, Decoded]
    llrs: dict[int, tuple[np.ndarray, np.ndarray]]  # without the code's word, and with it
    has_code: bool

    @cached_property
    def qualities(self) -> dict[int, Quality]:
        symbols, variance = (each.reshape(len(each), -1) for each in self.out[:2])
        return {
            row: quality_of(self.allocation.grants[row], symbols[row], variance[row])
            for row in self.after.rows
        }

    @cached_property
    def sound(self) -> set[int]:
        """The users whose CRC holds, or with no code those whose points are clear."""
        if self.has_code:
            return set(self.decoded)
        return {row for row, each in self.qualities.items() if each.is_clear}

    @cached_property
    def misfits(self) -> set[int]:
        """The decoded users who have sent other known symbols than their grants'."""
        found = set()
        for row in self.decoded:
            grant = self.allocation.grants[row]
            seen = self.out.symbols[row].take(grant.known_at)
            energy, rest = np.vdot(grant.known, grant.known).real + TINY, seen - grant.known
            miss = -np.vdot(grant.known, rest).real / energy
            scatter = np.vdot(rest, rest).real / (2 * energy * max(len(rest), 1))
            if miss > max(MOST_MISS, MISS_SPREADS * scatter**0.5):
                found.add(row)
        return found

    @property
    def merit(self) -> tuple[int, float]:
        return len(self.sound), sum(each.nats for each in self.qualities.values())


class Slot:
    """`given` is what is known of the symbols so far, and `known` what was from the start."""

    def __init__(self, grids: Grids, allocation: Allocation, decoder: Decoder | None) -> None:
        self.grids, self.allocation, self.decoder = grids, allocation, decoder
        self.given = Given(*allocation.given())
        self.known = self.given.mean
        self.decoded: dict[int, Decoded] = {}
        self.words: dict[int, np.ndarray] = {}  # the LLRs of those, whose signs are the bits sent
        self.firsts: dict[int, Attempt] = {}  # each user's, whose decisions had not been refitted
        self.misfits: set[int] = set()  # as in `Attempt`, but by a blind start's channel
        self.passes = 0
        self._told: set[int] = set()

    def attempt(self, bank: Bank, smoothing: float = ALWAYS, decodes: bool = True) -> Attempt:
        """Leaves the bank as it is."""
        after, llrs = bank.copy(), {}
        out = after.run(self.grids, self.given, smoothing)
        self.passes += 1
        if not after.is_tame:
            bank = after = bank.without(bank.rows)
            out = after.run(self.grids, self.given, smoothing)
        for row in after.rows - set(self.decoded) if self.decoder and decodes else ():
            llrs[row] = self.hear(row, out.symbols[row], out.variance[row])
        decoded = {row: each for row, each in self.decoded.items() if row in after.rows}
        found = Attempt(bank, after, out, self.allocation, decoded, llrs, bool(self.decoder))
        self.firsts = dict.fromkeys(after.rows, found) | self.firsts
        return found

    def hear(
        self, row: int, symbols: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        assert self.decoder
        found, heard, after = self.decoder.hear(symbols.ravel(), variance.ravel(), row)
        if found:
            self.decoded[row], self.words[row] = found, after
        return heard, after

    def give(self, row: int, mean: np.ndarray | float, variance: np.ndarray | float) -> None:
        """Of a user's data symbols."""
        if self.known is self.given.mean:
            self.known = self.known.copy()
        at = self.allocation.grants[row].data_at
        self.given.mean[row].ravel()[at], self.given.variance[row].ravel()[at] = mean, variance

    def give_soft(self, row: int, llrs: np.ndarray) -> float:
        """Gives their mean variance."""
        mean, variance = self.allocation.grants[row].soft(llrs)
        self.give(row, mean, np.minimum(variance, MOST_GIVEN))
        return float(variance.mean())

    def forget(self, rows: Collection[int]) -> None:
        """All but what is decoded."""
        for row in set(rows) - set(self.decoded):
            self.give(row, 0, 1)
        for row in set(self.decoded) - self._told:
            bits = (self.words[row] < 0).view(np.uint8)
            self.give(row, self.allocation.grants[row].modulate(bits), 0)
        self._told = set(self.decoded)

    def listen(self, attempt: Attempt) -> dict[int, float]:
        """Takes the code's and the priors' word on the symbols. Gives each open user's doubt."""
        doubts = {}
        self.forget(attempt.after.rows)
        for row in attempt.after.rows - set(self.decoded):
            grant, doubts[row] = self.allocation.grants[row], attempt.qualities[row].error
            if row in attempt.llrs:
                added, nats = added_to(*attempt.llrs[row])
                if nats > LEAST_GAIN * len(added):
                    doubts[row] *= self.give_soft(row, attempt.llrs[row][0] + added)
            elif grant.priors is not None or grant.turns is not None:
                self.give_soft(row, grant.llrs(*(each[row].ravel() for each in attempt.out[:2])))
        return doubts

    def refined(self, attempt: Attempt, fresh: Collection[int]) -> Attempt:
        """Turbo reception. The `fresh` users' states come from this slot, and improve with it."""
        best, lowest, vain = attempt, dict[int, float](), 0
        for _ in range(MOST_PASSES if self.decoder else UNCODED_PASSES):
            doubts, bank = self.listen(attempt), attempt.before.copy()
            gained = any(each < PROGRESS * lowest.get(row, np.inf) for row, each in doubts.items())
            lowest = {row: min(each, lowest.get(row, np.inf)) for row, each in doubts.items()}
            if not doubts or (vain := 0 if gained else vain + 1) >= PATIENCE:
                break
            if own := bank.rows.intersection(fresh):
                if not bank.settle(self.grids, self.given, own):
                    break
            elif attempt.out.rise > RISEN:
                bank.measure_noise(self.grids, self.given)
            attempt = self.attempt(bank)
            vain *= len(attempt.sound) <= len(best.sound)
            best = max(attempt, best, key=lambda each: each.merit)
        return best
