"""Follows the senders of a stream, block by block: grows those it has, and seeks the others."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from ..link import Link
from ..waveforms.history import History
from .baseband import Baseband
from .growth import MAX_WINDOW, Growth
from .hop import GUARD
from .seeding import LONG, Seed, Seeder, is_new, total_nats
from .sender import Sender
from .shapes import shapes_of
from .stages import STAGES

BLOCK = 1024  # symbols
OPEN = 2 * BLOCK  # the latest symbols, which a sender that is found now can change
MIN_DIRECTIONS, DIRECTIONS_A_USER = 16, 4
SPARE_SENDERS = 1  # beyond the users, so that a stranger keeps no user out
RETRY_BLOCKS = 16  # what a search has left is searched again once in so many
ATTEMPTS_A_BLOCK = 4  # and two more for each user


class Follower:
    """Times count symbols from snapshot `origin`. Those before `settled` change no more."""

    def __init__(
        self,
        link: Link,
        history: History,
        origin: int,
        backend: str,
        checkpoint: Callable[[], None],
    ) -> None:
        self._link, self._checkpoint = link, checkpoint
        directions = min(max(MIN_DIRECTIONS, DIRECTIONS_A_USER * link.users), link.antennas)
        self.baseband = Baseband(history, origin, link.sps, directions, -3 * GUARD)
        self.senders: list[Sender] = []
        stages, points = STAGES[backend](), link.layout.constellation
        self.growth = Growth(self.baseband, self.senders, points, shapes_of(link.rolloff), stages)
        self._seeder = Seeder(link, directions, backend)
        self.reached = self.settled = -GUARD
        self._blocks = 0
        self._searched: tuple[int, int] | None = None  # a stretch in which nothing more was found

    @property
    def margin(self) -> int:
        """The snapshots that are read beyond a time."""
        return self.baseband.margin

    @property
    def stretch(self) -> float:
        """The receiver's symbols in one of the senders', on average."""
        lates = [sender.symbols["late"] for sender in self.senders if len(sender.symbols) > BLOCK]
        return 1 + sum(late[-1] - late[0] for late in lates) / max(sum(map(len, lates)), 1)

    def drop(self, sender: Sender) -> None:
        self.senders[:] = [each for each in self.senders if each is not sender]

    def advance(self, reached: int) -> None:
        """Takes in the stream up to that time, which is a BLOCK further at most."""
        self.baseband.forget(self.settled - 2 * MAX_WINDOW)
        self.baseband.extend(reached + 2 * GUARD)
        self.growth.grow(reached, 1)
        self.reached = reached
        self._seek()
        self.settled = max(reached - OPEN + BLOCK, self.settled)
        for sender in self.senders:
            sender.open[1] &= sender.times[1] >= self.settled

    def _seek(self) -> None:
        tried: set[tuple[int, int]] = set()
        for _ in range(ATTEMPTS_A_BLOCK + 2 * self._link.users):
            self._checkpoint()
            candidates = (self._seeder.senders(seeds, self.senders) for seeds in self._seeds(tried))
            if not (new := next(filter(None, candidates), None)):
                break
            self._add(new)
        self._blocks += 1
        self._searched = None
        if self._blocks % RETRY_BLOCKS and self.reached - self.settled > BLOCK + GUARD:
            self._searched = self.settled, self.reached - BLOCK

    def _vacant(self, starts: np.ndarray, length: int) -> np.ndarray:
        """Whether a user may be missing in most of each window."""
        times = np.arange(self.settled, self.reached)
        on = np.zeros(len(times), int)
        for sender in self.senders:
            on += (times >= sender.times[0]) & (times < sender.times[1])
        sums = np.append(0, np.cumsum(on < self._link.users))
        return sums[starts - self.settled + length] - sums[starts - self.settled] > length / 2

    def _windows(self, length: int, step: int, tried: set[tuple[int, int]]) -> np.ndarray:
        """The starts of those that are worth a search: where something is left that is new."""
        every = np.arange(self.reached - length, self.settled - 1, -step)
        starts = [s for s in every[self._vacant(every, length)] if (s, length) not in tried]
        if self._searched and starts:
            before = self.baseband.left(*self._searched)
            starts = [s for s in starts if is_new(self.baseband.left(s, s + length), before)]
        return np.array(starts, int)

    def _seeds(self, tried: set[tuple[int, int]]) -> Iterator[list[Seed]]:
        """Window by window, the most promising first."""
        first, stop, seeder = self.settled, self.reached, self._seeder
        matched = cache(lambda: seeder.matched(self.baseband.left(first, stop)))

        def flat(length: int) -> list[tuple[int, list[Seed]]]:
            starts = self._windows(length, length // 2, tried)
            windows = seeder.flat(matched(), first, starts, length) if len(starts) else []
            found = sorted(zip(starts, windows, strict=True), key=lambda each: -total_nats(each[1]))
            tried.update((start, length) for start, seeds in found if not seeds)
            return [each for each in found if each[1]]

        short = flat(seeder.short)
        for start, seeds in short:
            if any(map(seeder.is_clean, seeds)):
                tried.add((start, seeder.short))
                yield seeds
        for length, taps in LONG:
            length = min(length, stop - first)
            for start in self._windows(length, length, tried) if length > seeder.short else ():
                tried.add((start, length))
                yield seeder.echoed(matched()[start - first :][:length], start, taps)
        for length in (seeder.short, seeder.weak):
            for start, seeds in short if length == seeder.short else flat(length):
                tried.add((start, length))
                yield seeds

    def _add(self, new: list[Sender]) -> None:
        """Grows them both ways. Those whom they may have disturbed get another chance."""
        first, stop = (round(each) for each in new[0].times)
        middle, half = (first + stop) // 2, min(stop - first, MAX_WINDOW) // 2
        for sender in new:
            sender.keep(middle - half, middle + half)
        self.senders += new
        self.growth.settle(middle - half, middle + half)
        self._grow()
        for sender in self.senders:
            for side, time in enumerate(sender.times):
                covered = (
                    s.times[0] - GUARD < time < s.times[1] + GUARD for s in new if len(s.symbols)
                )
                if sender.lost[side] and sender not in new and time > self.settled + GUARD:
                    sender.open[side] |= any(covered)
        self._grow()

    def _grow(self) -> None:
        self.growth.grow(self.settled, 0)
        for sender in self.senders:
            sender.open[0] = False
        self.growth.grow(self.reached, 1)
