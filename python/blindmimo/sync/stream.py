"""What the synchroniser's steps share: the snapshots, and what has been made of them."""

from dataclasses import dataclass

from ..acquisition.front_end.interface import FrontEnd
from ..acquisition.search import Hint
from ..limits import SAMPLE_BYTES
from ..link import Link
from .outbox import Outbox
from .states import Aligned, Guessing, Locked, State, Tracking

SEARCH_FRAMES = 16  # the most that one attempt weighs; if they leave doubt, the start is a guess
HISTORY_FRAMES = 64  # how far back frames are recovered at a lock
HISTORY_BYTES = 2**28  # unless that takes more memory than this
RHYTHM = 1.0  # nats for the start that the last frames imply: enough to keep a guess from wandering


@dataclass(frozen=True)
class Segment:
    """A part of the stream with no gap in it."""

    origin: int
    hint: Hint | None  # from the frames before the gap
    ended: bool = False  # no more snapshots will come


class Stream:
    def __init__(self, link: Link, front_end: FrontEnd, outbox: Outbox) -> None:
        self._link, self._frame, self._margin = link, link.frame_snapshots, front_end.margin
        self.history, self.outbox = front_end.history, outbox
        affordable = HISTORY_BYTES // (SAMPLE_BYTES * self._frame * link.antennas)
        self.depth = self._frame * min(max(affordable, SEARCH_FRAMES + 2), HISTORY_FRAMES)
        self.segment = Segment(0, None)

    @property
    def hint(self) -> Hint | None:
        following = self.outbox.following
        return self.segment.hint if following is None else Hint(following, RHYTHM)

    def earliest(self, state: State) -> float:
        """No frame to come starts before this. One may overlap the last, if snapshots were lost."""
        if isinstance(state, Locked | Guessing):
            return state.tracker.resume
        if isinstance(state, Aligned):
            return state.next
        if isinstance(state, Tracking):
            return state.users.needed
        floor = max(state.floor - self._frame // 2, self.segment.origin)
        return max(floor, state.reached - self.depth)

    def waits_for(self, end: float) -> bool:
        """Whether the snapshots up to `end` need others after them that may still come."""
        return not self.segment.ended and end + self._margin > self.history.end
