"""What all modes have in common: the separator of one channel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..antennas.arrays import Shape
from ..antennas.geometry import Geometry
from .results import Event, Separation
from .stages import Stages


@dataclass(frozen=True)
class Setup:
    """Lengths are in the channel's own snapshots."""

    mode: str
    array: Shape
    sources: int  # zero if they are to be counted
    window: int
    stages: Stages
    checkpoint: Callable[[], object]
    sample_rate: float  # zero if it is unknown
    centre: float = 0.0  # the radio frequency of its 0 Hz

    @property
    def takes_bearings(self) -> bool:
        return isinstance(self.array, Geometry)

    @property
    def antennas(self) -> int:
        return self.array[0] * self.array[1]


class ChannelSeparator(Protocol):
    """It takes snapshots that are fit to separate: complex64, finite, and zeros where missing."""

    delay: int
    most: int  # outputs

    @property
    def channels(self) -> np.ndarray:
        """(M, outputs)."""

    @property
    def filters(self) -> np.ndarray:
        """(outputs, M)."""

    def counters(self) -> dict[str, Any]:
        """The `window`, the snapshots of each trouble, and each source's `on` and `sinr_db`."""

    def add(self, snapshots: np.ndarray) -> None:
        """Keeps no reference to them."""

    def break_off(self, slipped: bool = False) -> None:
        """Finishes all that it holds. If the antennas `slipped`, its latest fits were wrong."""

    def skip(self, count: int) -> None:
        """Passes over so many snapshots. It must have broken off, and given all."""

    def scale(self, factors: np.ndarray) -> None:
        """After it has broken off: the antennas are multiplied by those from now on."""

    def take(self) -> Separation:
        """The output that is ready."""

    def last_findings(self) -> list[Event]:
        """Those that only the end of the stream shows."""
