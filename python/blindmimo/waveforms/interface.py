"""What the transmitter and `Link` need of a waveform."""

from typing import Protocol

import numpy as np


class Modulator(Protocol):
    def push(self, symbols: np.ndarray) -> np.ndarray:
        """The samples of the next (n, channels) symbols."""

    def flush(self) -> np.ndarray:
        """The samples that waited for later symbols."""


class Waveform(Protocol):
    @property
    def frame_snapshots(self) -> float: ...

    @property
    def bandwidth(self) -> float:
        """In cycles a sample."""

    def modulator(self, channels: int) -> Modulator: ...
