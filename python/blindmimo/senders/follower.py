"""Follows the senders of a stream, block by block: grows those it has, and seeks the others."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from ..link import Link
from ..waveforms.history import History
from .baseband import Baseband
from .growth import GUARD, MAX_WINDOW, Growth
from .seeding import LONG, Seed, Seeder, is_new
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
        self.growth.sweep(self.reached, reached, until_closed=True)
        self.reached = reached
        self._seek()
        self.settled = max(reached - OPEN + BLOCK, self.settled)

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
        starts = self._windows(seeder.short, seeder.short // 2, tried)
        flat = (
            dict(zip(starts, seeder.flat(matched(), first, starts), strict=True))
            if len(starts)
            else {}
        )
        tried.update((start, seeder.short) for start, seeds in flat.items() if not seeds)
        order = sorted(filter(flat.get, flat), key=lambda s: -sum(seed.nats for seed in flat[s]))
        clean = [s for s in order if any(seeder.is_clean(seed) for seed in flat[s])]
        for start in clean:
            tried.add((start, seeder.short))
            yield flat[start]
        for length, taps in LONG:
            length = min(length, stop - first)
            for start in self._windows(length, length, tried) if length > seeder.short else ():
                tried.add((start, length))
                yield seeder.echoed(matched()[start - first :][:length], start, taps)
        for start in order:
            tried.add((start, seeder.short))
            yield flat[start]

    def _add(self, new: list[Sender]) -> None:
        """Grows them both ways. Those whom they may have disturbed get another chance."""
        first, stop = (round(each) for each in new[0].times)
        middle, half = (first + stop) // 2, min(stop - first, MAX_WINDOW) // 2
        for sender in new:
            sender.keep(middle - half, middle + half)
        self.senders += new
        growth, low, high = self.growth, middle - half, middle + half
        growth.settle(low, high)
        for sender in self.senders:
            sender.open[0] |= self.settled + GUARD < sender.times[0] < low
        growth.sweep(low, self.settled, until_closed=True)
        start = min((each.times[0] for each in new if len(each.symbols)), default=low)
        for sender in self.senders:
            sender.open[0] = False
            sender.open[1] |= sender.times[1] > start - GUARD
        start = min([high, *(round(each.times[1]) for each in self.senders if each.open[1])])
        growth.sweep(start, self.reached, until_closed=True)
