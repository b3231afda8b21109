"""Lets samples out no faster than a radio would deliver them."""

import time
from collections.abc import Callable

from .pipes import POLL_SECONDS

MAX_LATE_SECONDS = 2.0  # what is later than this is not caught up
STEP_SECONDS = 0.03


def step_of(sample_rate: float) -> int:
    """The most snapshots to let out at a time."""
    return max(int(STEP_SECONDS * sample_rate), 1)


class Pace:
    """Its clock starts with the first samples. `fell_behind` says whether they ever came late."""

    def __init__(self, sample_rate: float, stopping: Callable[[], bool] = bool) -> None:
        self.fell_behind = False
        self._rate, self._stopping = sample_rate, stopping
        self._due: float | None = None

    def wait(self, snapshots: int) -> None:
        """Until the last of so many more would have arrived."""
        now = time.monotonic()
        if self._due is None or now - self._due > MAX_LATE_SECONDS:
            self.fell_behind, self._due = self._due is not None, now
        self._due += snapshots / self._rate
        while (left := self._due - time.monotonic()) > 0 and not self._stopping():
            time.sleep(min(left, POLL_SECONDS))
