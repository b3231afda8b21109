"""What passes between the loop and the synchroniser around it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from ..allocation import Allocation
from ..antennas.history import History
from ..decoding.decoder import Decoder
from ..detection.streams import Streams
from ..dsp.backoff import BackOff
from ..link import Link
from .outbox import Outbox


class Ending(Enum):
    """Why the loop hands its frames back."""

    LOST = auto()  # its users are lost, or somebody else has come
    BUSY = auto()  # signals come and go so often that the blind start is faster


@dataclass(frozen=True)
class Context:
    """What the loop's users share with the rest of the receiver. Positions are snapshots."""

    link: Link
    allocation: Allocation
    history: History
    outbox: Outbox
    decoder: Decoder | None
    backend: str
    threads: int
    tracks: bool  # otherwise every block is fitted, and every burst starts blind
    checkpoint: Callable[[], None]


@dataclass(frozen=True)
class Fallback:
    """The blind start of whole frames, which users with a common clock can be handed back to."""

    back_off: BackOff | None = None
    blind: Callable[[float], Streams] | None = None  # of the one frame at a snapshot
    start_frames: int = 0  # it is faster than the loop if users start more than once in so many
