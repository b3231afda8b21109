"""What all radios have in common. Each describes its frames as Heimdall does."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ...band.selection import in_hertz
from ...errors import InputError, real_number
from ..heimdall import FrameHeader

LOWEST, HIGHEST = 24e6, 1766e6  # Hz, of the R820T tuner
# Its steps of gain, in tenths of a decibel.
GAINS = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)

Stopping = Callable[[], bool]


class Frame(NamedTuple):
    header: FrameHeader
    payload: np.ndarray  # bytes
    lost: int | None = 0  # snapshots just before it; None if that is unknown

    def read(self, start: int, count: int) -> np.ndarray:
        """Up to `count` snapshots, as (n, M) complex64."""
        out = np.empty((min(count, self.header.snapshots - start), self.header.antennas), "c8")
        self.header.decode(lambda at, size: self.payload[at : at + size], start, out)
        return out


class Radio(Protocol):
    """One thread reads it, and another steers it. A broken protocol raises InputError."""

    remedy: str  # for a server that is absent
    waits: bool  # whether it may be kept waiting, since its frames then tell what was lost
    warnings: list[str]

    def open(self) -> None: ...

    def frame(self) -> Frame: ...

    def close(self) -> None:
        """Ends the stream. It can be opened again."""

    def set_frequency(self, hertz: float) -> None: ...

    def set_gain(self, tenths: int, antennas: int) -> None: ...

    def release(self) -> None:
        """Ends the steering, likewise."""


def checked_tuning(hertz: object) -> float:
    frequency = real_number("The radio's frequency", hertz, -np.inf, np.inf)
    if not LOWEST <= frequency <= HIGHEST:
        raise InputError(
            f"The radio cannot be tuned to {in_hertz(frequency)}. It reaches from "
            f"{in_hertz(LOWEST)} to {in_hertz(HIGHEST)}."
        )
    return float(round(frequency))


def nearest_gain(gain_db: object) -> int:
    tenths = 10 * real_number("The radio's gain in dB", gain_db, 0, 50)
    return min(GAINS, key=lambda step: abs(step - tenths))


def centre_for(low: float, high: float, sample_rate: float) -> float:
    """Where to tune for the channels between two frequencies.

    They are put beside the centre, where the tuner's own DC and noise lie, if there is room.
    """
    beside = high - low <= 0.3 * sample_rate
    centre = low - 0.1 * sample_rate if beside else (low + high) / 2
    return float(round(min(max(centre, LOWEST), HIGHEST)))
