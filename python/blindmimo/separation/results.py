"""What the separator gives."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

MIN_SINR, MAX_SINR = 1e-2, 1e6  # beyond these an estimate means nothing


@dataclass(frozen=True)
class Event:
    """A source's `start` or `stop`, or a `finding` about the input."""

    kind: str
    snapshot: int  # a start's first, and the one after a stop's last
    source: int | None = None
    sinr_db: float | None = None  # at a start, as expected; at a stop, the mean since the start
    cause: str | None = None
    message: str | None = None
    heard_at: int | None = None  # in the mode `bursts`: where it would lie, had none been moved
    bearing_deg: float | None = None  # if the array's shape is known, and it proves calibrated


@dataclass(frozen=True)
class HeardEvent(Event):
    """A start or a stop that awaits its bearing, with the (M, K) channels at its time."""

    channels: np.ndarray | None = None

    @classmethod
    def of(cls, event: Event, channels: np.ndarray) -> "HeardEvent":
        return cls(**vars(event), channels=channels)


@dataclass(frozen=True)
class Separation:
    """The sources' samples for the snapshots from `first` on, and the events among them."""

    first: int
    samples: np.ndarray  # (n, sources) complex64
    events: list[Event]

    def __len__(self) -> int:
        return len(self.samples)


def place_of(event: Event) -> int:
    """A stop belongs to the sample before it."""
    return event.snapshot - (event.kind == "stop")


def in_order(events: Iterable[Event]) -> list[Event]:
    return sorted(
        events, key=lambda x: (place_of(x), x.kind == "stop", x.source or 0, x.cause or "")
    )


def widened(values: np.ndarray, width: int, axis: int = 0) -> np.ndarray:
    """`values` with zeros for the outputs that they lack."""
    if values.shape[axis] == width:
        return values
    shape = list(values.shape)
    shape[axis] = width - shape[axis]
    return np.concatenate([values, np.zeros(shape, values.dtype)], axis)


def joined(pieces: Sequence[np.ndarray], width: int) -> np.ndarray:
    """Samples one after another, on that many outputs."""
    wide = [widened(piece, width, axis=1) for piece in pieces if len(piece)]
    return wide[0] if len(wide) == 1 else np.concatenate([np.empty((0, width), "c8"), *wide])


def sinr_db(level: float, noise: float) -> float:
    """From an output's power, and the part of that which is noise and other sources."""
    ratio = max(level - noise, 0) / noise if noise > 0 else np.inf
    return round(10 * math.log10(min(max(ratio, MIN_SINR), MAX_SINR)), 2)
