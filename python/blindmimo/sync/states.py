"""The synchroniser's states. Positions are snapshots, counted from the stream's start.

Listening ── somebody is heard ──► Searching ── a start leads ──► Locked
    ▲                                │    └──── only a guess ───► Guessing
    ├──── the signal has ended ──────┘                              │
    ├──── the lock is lost, a guess expires, or a gap ──────────────┤
    │                                                               │ echoes or movement
    └──── all senders have stopped ──── Following ◄─────────────────┘

Senders with their own clocks begin in Following. A long search in vain, there or in Searching,
rests in Waiting. From Following and from Locked, a link that keeps still goes to Steady, and back
with the first frame that is not as predicted.
"""

from dataclasses import dataclass

from ..acquisition.lock import FrameLock
from ..steady.tracker import SteadyTracker
from .background import Background
from .following import SenderTracker


@dataclass(frozen=True)
class Listening:
    """Nobody sends."""

    floor: int  # all frames before this are out
    reached: int  # listened up to here
    background: Background | None = None  # of the latest frames


@dataclass(frozen=True)
class Searching:
    """Somebody sends, but the frame start is unknown."""

    floor: int
    reached: int
    onset: int  # the signal was heard from here
    offset: int  # to here
    attempted: int  # the last attempt to lock was made on reaching this
    faint: bool = False  # the background has not changed with it


@dataclass(frozen=True)
class Locked:
    """Frames are tracked."""

    floor: int  # where the search began
    tracker: FrameLock


@dataclass(frozen=True)
class Guessing:
    """Frames are tracked from a start that is only the likeliest."""

    floor: int
    tracker: FrameLock
    expiry: int  # here the search is repeated


@dataclass(frozen=True)
class Following:
    """Each sender is tracked on its own."""

    tracker: SenderTracker


@dataclass(frozen=True)
class Waiting:
    """A search has been in vain, and nothing has changed since."""

    floor: int  # all frames before this are out
    reached: int
    background: Background


@dataclass(frozen=True)
class Steady:
    """Each frame starts from the ones before it."""

    tracker: SteadyTracker
    before: Locked | None  # to go back to, unless the senders were followed one by one


State = Listening | Searching | Locked | Guessing | Following | Waiting | Steady
