"""Follows the senders of a stream, block by block: grows those it has, and seeks the others."""

from collections.abc import Callable

import numpy as np

from ..antennas.history import History
from ..link import Link
from .baseband import Baseband
from .coasting import MAX_OVERLAP, coast
from .edges import is_failed_start
from .growth import MAX_WINDOW, Growth
from .hop import GUARD
from .search import Search
from .seeding import Seeder
from .sender import Sender
from .shapes import shapes_of
from .stages import STAGES

BLOCK = 1024  # symbols
OPEN = 2 * BLOCK  # the latest symbols, which a sender that is found now can change
MIN_DIRECTIONS, DIRECTIONS_A_USER = 16, 4
MAX_STRANGERS = 2  # senders of the same kind of signal, that are followed but have no frames
MAX_WAIT = 32  # blocks between two tries to coast
RETRY_BLOCKS = 16  # what a search has left is searched again once in so many
SPARE_ATTEMPTS = 4  # to add senders in a block, beyond one for every second frame of each user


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
        self._blocks, self._next_try, self._wait = 0, 0, 1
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
        if not self._coast(reached):
            self.growth.grow(reached, 1)
        self.reached = reached
        self._seek()
        self.settled = max(reached - OPEN + BLOCK, self.settled)
        for sender in self.senders:
            sender.open[1] &= sender.times[1] >= self.settled

    def _coast(self, reached: int) -> bool:
        """After each try that fails, twice as many blocks go by without one."""
        near = [each for each in self.senders if each.times[1] > self.reached - MAX_OVERLAP]
        if not near or not all(each.open[1] for each in near) or self._blocks < self._next_try:
            return False
        if coast(self.baseband, near, reached, self.growth.shapes, self.growth.points):
            self._wait = 1
            return True
        self._next_try, self._wait = self._blocks + self._wait, min(2 * self._wait, MAX_WAIT)
        return False

    def _seek(self) -> None:
        search = Search(self.baseband, self._seeder, self.settled, self.reached, self._searched)
        bursts = self._link.users * max(BLOCK // (2 * self._link.frame_len), 2)
        for _ in range(SPARE_ATTEMPTS + bursts):
            self._checkpoint()
            found = search.seeds(self._vacancies())
            candidates = (self._seeder.senders(seeds, self.senders) for seeds in found)
            if not (new := next(filter(None, candidates), None)):
                break
            self._add(new)
        self._blocks += 1
        self._searched = None
        if self._blocks % RETRY_BLOCKS and self.reached - self.settled > BLOCK + GUARD:
            self._searched = self.settled, self.reached - BLOCK

    def _vacancies(self) -> np.ndarray:
        """For each open time, whether a user may be missing."""
        on, named = np.zeros((2, self.reached - self.settled), int)
        for sender in self.senders:
            first, stop = (max(round(time) - self.settled, 0) for time in sender.times)
            on[first : stop + 2] += 1
            named[first : stop + 2] += sender.named or not self._link.header
        most = min(self._link.users + MAX_STRANGERS, self._link.antennas)
        return (named < self._link.users) & (on < most)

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
        for sender in new:
            if sender in self.senders and is_failed_start(sender, self.growth.points):
                self.drop(sender)  # it would hide whoever it has half taken up
                self.growth.redo(
                    max(round(sender.times[0]) - GUARD, self.settled),
                    min(round(sender.times[1]) + GUARD, self.reached),
                )

    def _grow(self) -> None:
        self.growth.grow(self.settled, 0)
        for sender in self.senders:
            sender.cut, sender.open[0] = sender.cut or sender.open[0], False
        self.growth.grow(self.reached, 1)
