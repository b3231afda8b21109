"""What `StreamReceiver` gives back."""

from dataclasses import dataclass

import numpy as np

from ..coding.packets import Packet
from ..detection.result import Detection


@dataclass(frozen=True)
class Delivery:
    """A packet whose CRC holds."""

    user: int
    frame: int  # counted as `Frames.first` is
    start: float  # the snapshot of its frame's first symbol
    sinr_db: float
    packet: Packet
    round: int = 0  # goes up where the user may have begun again, with this file or another
    slot: int | None = None  # of NR, in the radio frame


@dataclass(frozen=True, eq=False)
class Frames:
    """A batch of N whole frames, in order."""

    detection: Detection
    first: int  # how many frames came out before these
    starts: np.ndarray  # (N,) the snapshot of each first symbol, counting those pushed
    packets: list[Delivery]  # without the empty ones that only fill a frame
    failed: np.ndarray  # (N, K) bool: the user was active, but no packet passed its CRC
    tracked: bool = False  # they have started from the frames before them, and not blindly
    # With an allocation or NR: (N,) each frame's number among those that take turns, which for NR
    # is the slot's in the radio frame. And (N, K) the power of the errors, or NaN with no user.
    slots: np.ndarray | None = None
    evm_db: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.starts)


@dataclass(frozen=True)
class Event:
    """A "lock", "loss", "gap", "ambiguous" start, packet "version", or "diagnosis" of a fault."""

    kind: str
    snapshot: int  # counting those pushed
    message: str
    cause: str | None = None  # of a diagnosis: a word such as "clipping"
