"""Limits the search for users: those who are found and lost over and over must not stall it."""

from ...dsp.backoff import Budget
from ...link import Link
from ...tracking.tracker import Tracker
from .senders import SPARE

# The search may run the loop again on so many symbols for each new one and user. Blind starts
# in vain may take as long: each counts as the second figure, and a few for each user are free.
MOST_EFFORT, BLIND_SYMBOLS, FREE_BLIND = 1.5, 20_000, 2
FREE_STARTS = 4  # beyond one for each user, that the limits on starts do not count


class Effort:
    def __init__(self, link: Link, tracker: Tracker, start_frames: int) -> None:
        """Users may start once in `start_frames`, or without a limit if that is zero."""
        self._link, self._tracker = link, tracker
        free, period = FREE_BLIND * (link.users + SPARE), 1 / (MOST_EFFORT * max(link.users, 4))
        self._symbols = Budget(free * BLIND_SYMBOLS, period)
        self.blind_starts = Budget(free, period * BLIND_SYMBOLS)  # no warm start waits for these
        self._admissions = Budget(FREE_STARTS + link.users, link.frame_len * start_frames)
        self._began = self._furthest = tracker.now
        self._spent = self._starts = 0
        self._admitted = tracker.now  # the latest time of a start, since which `_starts` counts

    def admits(self) -> bool:
        """Counts a start, and says whether they are still seldom enough."""
        now = self._tracker.now
        self._starts = self._starts + 1 if now <= self._admitted else 0
        self._admitted = max(self._admitted, now)
        self._admissions.spend(self._admitted)
        return self._admissions.allows(self._admitted)

    def is_stuck(self, since: int) -> bool:
        """Whether the stretch from that time on has had more starts than it can hold frames."""
        link, now = self._link, self._tracker.now
        frames = (now - since) // link.frame_len + 2
        return now <= self._admitted and self._starts > link.users * frames + FREE_STARTS

    def is_spent(self) -> bool:
        work, self._furthest = self._tracker.work, max(self._furthest, self._tracker.now)
        # Turbo reception runs when frames are put out, which the chunk sizes decide.
        again = work["symbols"] - work["turbo symbols"] - (self._furthest - self._began)
        self._symbols.spend(self._furthest, again - self._spent)
        self._spent = again
        return not self._symbols.allows(self._furthest)
