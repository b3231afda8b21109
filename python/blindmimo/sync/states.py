"""The synchroniser's states. Positions are snapshots, counted from the stream's start.

Listening ── somebody is heard ──► Searching ── a start leads ──► Locked ◄──────────┐
    ▲                                │    └──── only a guess ───► Guessing          │
    ├──── the signal has ended ──────┘                              │               │
    ├──── the lock is lost, a guess expires, or a gap ──────────────┤               │
    │                                                               ▼               │
    └────────────── all users are lost ───────────────────────── Tracking ──────────┘

All but the last start whole frames blindly, and handover.py says when they pass to it. Senders with
their own clocks stay in Tracking. A stream without `sync` goes between Aligned and Tracking.
"""

from dataclasses import dataclass

from ..acquisition.lock import FrameLock
from .background import Background
from .users import Users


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
    handed_back: bool = False  # by the loop, just now


@dataclass(frozen=True)
class Guessing:
    """Frames are tracked from a start that is only the likeliest."""

    floor: int
    tracker: FrameLock
    expiry: int  # here the search is repeated


@dataclass(frozen=True)
class Aligned:
    """Frames follow each other from the stream's start, and each gets a blind start."""

    next: int


@dataclass(frozen=True)
class Tracking:
    """The loop has the users."""

    users: Users
    before: Locked | None = None  # to go back to


State = Listening | Searching | Locked | Guessing | Aligned | Tracking
