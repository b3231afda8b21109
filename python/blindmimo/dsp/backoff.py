"""When to try again what has failed."""

import math


class BackOff:
    """Each failure lengthens the wait for the next trial, from `first` to `longest` snapshots."""

    def __init__(self, first: int, longest: int, growth: float = 2) -> None:
        self._first, self._longest, self._growth = first, longest, growth
        self._wait, self.due = first, 0

    def allows(self, snapshot: float) -> bool:
        return snapshot >= self.due

    def note(self, snapshot: float, won: bool) -> None:
        self.due = 0 if won else int(snapshot) + self._wait
        self._wait = self._first if won else min(int(self._growth * self._wait), self._longest)


class Budget:
    """A token bucket: it holds up to `most` trials, and gains one in each `period`."""

    def __init__(self, most: float, period: float) -> None:
        self._most, self._period = most, period
        self._full = -math.inf  # the time from which it is full again

    def allows(self, time: float) -> bool:
        return self._full - time <= (self._most - 1) * self._period

    def spend(self, time: float, trials: float = 1) -> None:
        self._full = max(self._full, time) + trials * self._period
