"""Receives one slot of an allocation, with no more work than it needs.

1. Users who were tracked go on from their predictions, and the others start from their known
   symbols. If every CRC then holds, that one pass is all.
2. The loop runs again with the decoder's word, for as long as that helps.
3. Whoever still fails starts anew in what the others leave: by its known symbols, and then blindly.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from ..allocation import Allocation
from ..decoding.decoder import Decoder
from ..dsp.backoff import BackOff
from ..tracking.ofdm.loop import ALWAYS, NEVER
from .attempt import Attempt, Slot
from .bank import Bank, Grids
from .naming import Search, found_blindly
from .sounding import Heard, Sounding

# The spreads by which a user's known symbols must show: for it to be tried, and to count as heard.
TRIED, HEARD = 1.5, 4.5
STALE = 0.3  # the share by which they may miss a prediction
WARY_SLOTS = 24  # after a miss, in which that is tested first
# After a blind start in vain, the next waits for so many slots.
FIRST_WAIT, LONGEST_WAIT, GROWTH = 1, 256, 2.0
FREE_SEARCHES = 3  # in a row, before that

Way = Callable[[], Bank | None]  # of starting some users

_sounding = lru_cache(1024)(Sounding.of)


@dataclass(frozen=True, eq=False)
class Solved:
    attempt: Attempt
    words: dict[int, np.ndarray]  # as in `Slot`
    firsts: dict[int, Attempt]  # likewise
    misfits: set[int]  # who was decoded, but has sent other known symbols
    heard: set[int]  # who has sent, whether received or not
    fresh: set[int]  # whose state is from this slot
    delay: float | None  # the mean of their paths', if it was measured
    passes: int


class Solver:
    """Keeps the users' states in `bank`, from slot to slot."""

    def __init__(self, bank: Bank, search: Search) -> None:
        self.bank, self._search = bank, search
        self._count = self._wary_until = self._vain = 0
        self._retry = BackOff(FIRST_WAIT, LONGEST_WAIT, GROWTH)

    @property
    def is_wary(self) -> bool:
        return self._count < self._wary_until

    def glance(
        self, grids: Grids, allocation: Allocation, decoder: Decoder | None
    ) -> tuple[int, int]:
        """How many users one pass makes sound, and how many it starts. It keeps nothing."""
        with np.errstate(all="ignore"):
            attempt = _Job(Slot(grids, allocation, decoder), None, self.bank).first(False)
        return len(attempt.sound - attempt.misfits), len(attempt.after.rows)

    def solve(self, grids: Grids, allocation: Allocation, decoder: Decoder | None) -> Solved:
        may_search = self._vain < FREE_SEARCHES or self._retry.allows(self._count)
        slot = Slot(grids, allocation, decoder)
        job = _Job(slot, self._search if may_search else None, self.bank)
        with np.errstate(all="ignore"):
            solved = job.run(self.is_wary or not decoder)
        if job.has_searched:
            self._vain = 0 if job.has_found else self._vain + 1
            self._retry.note(self._count, self._vain < FREE_SEARCHES)
        self._count += 1
        if job.was_stale:
            self._wary_until = self._count + WARY_SLOTS
        self.bank = solved.attempt.after
        return solved


class _Job:
    def __init__(self, slot: Slot, search: Search | None, bank: Bank) -> None:
        self._slot, self._search, self._bank = slot, search, bank
        self._grants, self._twins = slot.allocation.grants, slot.allocation.twins
        self._fresh: set[int] = set()
        self._soundings: dict[int, Heard] = {}  # of the whole grid, and for twins of what is left
        self.was_stale = self.has_searched = self.has_found = False

    def first(self, is_wary: bool) -> Attempt:
        """One pass, or a second if some predictions turn out to be stale."""
        slot, bank, everyone = self._slot, self._bank, set(range(len(self._grants)))
        bank = self._started(self._without_stale(bank) if is_wary else bank, everyone)
        best = slot.attempt(bank, ALWAYS if self._fresh or not slot.decoder else NEVER)
        if best.sound != bank.rows and not is_wary and bank.rows - self._fresh:
            kept = self._without_stale(bank, best.sound | self._fresh)
            best = best if kept is bank else slot.attempt(self._started(kept, everyone))
        return best

    def run(self, is_wary: bool) -> Solved:
        slot, best, everyone = self._slot, self.first(is_wary), set(range(len(self._grants)))
        # Twins start with the sum of their channels, which further passes seldom mend.
        is_mixed = {self._twins[x] for x in everyone - best.after.rows} & {
            self._twins[x] for x in self._fresh - best.sound
        }
        if not is_mixed and (best.sound != best.after.rows or self._fresh and not slot.decoder):
            best = slot.refined(best, self._fresh)
        if best.sound != everyone:
            best = self._with_the_lost(best, not is_mixed and best.after.rows <= self._fresh)
        failed = best.after.rows - best.sound
        heard = {x for x, each in self._soundings.items() if each.spreads > HEARD}
        heard |= best.sound | {x for x in failed if not slot.decoder or x not in self._soundings}
        if slot.passes > 1 and slot.decoded or failed - heard:
            slot.forget(everyone)  # so that the next slot has the best state
            bank = best.before.without(failed - heard)
            if self.has_searched and not bank.settle(slot.grids, slot.given, self._fresh):
                bank = best.before
            best = slot.attempt(bank, decodes=False)
        delays = [each.delay for each in self._soundings.values() if each.spreads > 2 * HEARD]
        delay = float(np.mean(delays)) if delays else None
        misfits = best.misfits | slot.misfits & best.sound
        return Solved(
            best, slot.words, slot.firsts, misfits, heard, self._fresh, delay, slot.passes
        )

    def _may_send(self, row: int, grid: np.ndarray | None = None) -> bool:
        """By its known symbols in the whole grid, or in what others have left of it."""
        if not len(self._grants[row].known):
            return True
        grids = self._slot.grids
        sounding = _sounding(self._grants[row], grids.band.ofdm)
        if grid is not None or row not in self._soundings:
            self._soundings[row] = sounding.hear(
                grids.plain if grid is None else grid, self._bank.middle
            )
        return self._soundings[row].spreads > TRIED or not sounding.can_prove_silence

    def _without_stale(self, bank: Bank, spared: Collection[int] = ()) -> Bank:
        stale = bank.stale(self._slot.grids, self._slot.known, STALE) if bank.rows else set()
        if not (stale := stale.difference(spared)):
            return bank
        self.was_stale = True
        self._slot.forget(())
        return bank.without(stale)

    def _started(self, bank: Bank, rows: set[int], rest: np.ndarray | None = None) -> Bank:
        """With those of the users who send and can be started, but only one of any twins."""
        slot, taken = self._slot, set() if rest is not None else {self._twins[x] for x in bank.rows}
        by_known, by_priors = [], []
        for row in sorted(rows - bank.rows):
            grant = self._grants[row]
            if grant.expected is not None:
                by_priors.append(row)
                slot.give_soft(row, np.zeros(grant.data_bits))
            elif len(grant.known) and self._twins[row] not in taken and self._may_send(row):
                by_known.append(row)
                taken.add(self._twins[row])
        if not by_known and not by_priors:
            return bank
        bank = bank.copy()
        if by_priors and not bank.admit(
            slot.grids, slot.given, by_priors, np.zeros(len(self._grants))
        ):
            bank = bank.without(bank.rows)
        if by_known:
            if rest is None or by_priors:
                rest, some = slot.grids.plain, np.flatnonzero(slot.known[by_known].any(axis=(0, 2)))
                if bank.rows:
                    rest = rest.copy()
                    rest[some] -= bank.predicted(slot.known, some).sum(axis=0)
            bank.start(rest, slot.known, by_known)
        self._fresh.update(by_known, by_priors)
        return bank

    def _with_the_lost(self, best: Attempt, is_tried: bool) -> Attempt:
        """Tries each way in turn, and all of them again whenever a user has been won.

        `is_tried` says that the failed users have just started from their known symbols.
        """
        slot, everyone = self._slot, set(range(len(self._grants)))
        tried = {frozenset(best.after.rows - best.sound)} if is_tried else set()
        while lost := {x for x in everyone - best.sound if self._may_send(x)}:
            slot.forget(everyone)
            rest = _Rest(slot, best.before.without(best.after.rows - best.sound, True))
            shared = {self._twins[x] for x in best.sound}
            lost = {x for x in lost if self._twins[x] not in shared or self._may_send(x, rest.grid)}
            before = len(best.sound)
            for way in self._ways(rest, lost, tried):
                slot.forget(everyone)
                if bank := way():
                    found = slot.refined(slot.attempt(bank), self._fresh)
                    best = max(best, found, key=lambda each: each.merit)
                if len(best.sound) > before:
                    break
            else:
                break
            self.has_found, tried = self.has_searched, set()
        return best

    def _ways(self, rest: "_Rest", lost: set[int], tried: set[frozenset[int]]) -> list[Way]:
        """Twins need the blind start, unless one of them is by far the strongest."""
        groups = [sorted(x for x in lost if self._twins[x] == first) for first in set(self._twins)]
        groups = [each for each in groups if each and len(self._grants[each[0]].known)]
        turns = range(max(map(len, groups), default=0))
        choices = [frozenset(each[turn % len(each)] for each in groups) for turn in turns]
        anew: list[Way] = [partial(self._anew, rest, each) for each in choices if each not in tried]
        blind: list[Way] = []
        sure = {x for x in lost if x not in self._soundings or self._soundings[x].spreads > HEARD}
        sure |= set() if self._slot.decoder else lost
        while sure and self._search:
            first = self._grants[min(sure, key=lambda x: self._grants[x].points.bits_per_symbol)]
            alike = {x for x in sure if first.is_like(self._grants[x])}
            blind.append(partial(self._blindly, rest, alike, lost))
            sure -= alike
        return blind + anew if len(turns) > 1 else anew + blind

    def _anew(self, rest: "_Rest", rows: frozenset[int]) -> Bank:
        return self._started(rest.bank, set(rows), rest.grid)

    def _blindly(self, rest: "_Rest", rows: set[int], lost: set[int]) -> Bank | None:
        """One stream more is allowed for, since a sender of another cell may share a DMRS."""
        assert self._search
        slot, self.has_searched = self._slot, True
        most = max(min(len(lost) + 1, slot.grids.antennas - len(rest.bank.rows)), 1)
        if not (found := found_blindly(slot, rest.grid, rows, most, self._search)):
            return None
        bank, turning = rest.bank.copy(), np.zeros(len(self._grants))
        turning[list(found)] = list(found.values())
        self._fresh.update(found)
        if not bank.admit(slot.grids, slot.given, found, turning):
            return None
        if others := lost - bank.rows:
            left = bank.residual(slot.grids, slot.given)
            bank = self._started(bank, {x for x in others if self._may_send(x, left)}, left)
        slot.forget(found)  # the loop is to mend the blind start's errors, not to keep them
        return bank


@dataclass(frozen=True, eq=False)
class _Rest:
    """The sound users, and what they leave."""

    slot: Slot
    bank: Bank

    @cached_property
    def grid(self) -> np.ndarray:
        return self.bank.residual(self.slot.grids, self.slot.given)
