"""Detected frames, and where they lie in the stream."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..allocation import Allocation
from ..decoding.crc import Reading
from ..detection.streams import Streams


class Granted(NamedTuple):
    """Of one frame that was received by an allocation."""

    allocation: Allocation
    number: int  # among those that take turns
    evm_db: np.ndarray  # (K,)


@dataclass(frozen=True, eq=False)
class Located:
    """A batch's streams on their way to `StreamReceiver`, which numbers them and reads packets."""

    streams: Streams
    starts: np.ndarray
    named: bool = False  # no namer is to move its rows
    tracked: bool = False
    readings: list[Reading] | None = None  # its packets, once they have been read
    granted: Granted | None = None

    def __getitem__(self, frames: np.ndarray) -> "Located":
        return Located(self.streams[frames], self.starts[frames], self.named, self.tracked)
