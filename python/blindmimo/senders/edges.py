"""Where a sender begins and ends: where it falls silent, or its decisions stop making sense."""

import numpy as np

from ..detection import quality
from ..frames.constellations import Constellation
from .sender import LEAST_SYMBOLS, Sender

# A sender has stopped where the evidence for it falls by so many nats from its peak. No symbol
# counts for more than the next against silence.
DROP, MOST_NATS = 24.0, 6.0
# Decisions that follow noise have less evidence than this for each symbol. So many are weighed.
LEAST_NATS, WEIGHED = 0.04, 1280
HOPELESS = 2.0  # a variance at which a symbol speaks against its sender
SHORT_SYMBOLS = 200  # fewer do not show a weak sender
# An FM station passes for PSK, but its envelope shows less than this share of its error.
RING, RING_SYMBOLS = 0.35, 384


def until_silent(nats: np.ndarray) -> int | None:
    """How many symbols come before a silence, if one does, by their nats against it."""
    return _lasting(np.clip(nats, -MOST_NATS, MOST_NATS))


def astray(symbols: np.ndarray, points: Constellation) -> int | None:
    """How many of the last symbols are no sender's, if it has been lost."""
    last = symbols[-WEIGHED:]
    nats = np.where(last["variance"] < HOPELESS, np.maximum(last["nats"], -1), -1) - LEAST_NATS
    if (count := _lasting(nats)) is not None:
        return len(nats) - count
    last = symbols[-RING_SYMBOLS:]
    error = last["variance"].mean(keepdims=True)
    if len(last) < RING_SYMBOLS or not points.is_round or quality.is_clean(error, points, 0):
        return None
    ring = quality.moment_variance(last["output"][None], points) < RING * error
    return RING_SYMBOLS if ring else None


def is_viable(symbols: np.ndarray) -> bool:
    """Whether enough of a sender is left, or another has taken its signal."""
    return np.count_nonzero(symbols["variance"] < HOPELESS) >= LEAST_SYMBOLS


def is_failed_start(sender: Sender, points: Constellation) -> bool:
    """Whether a new sender has ended soon, without ever showing the points."""
    if any(sender.open) or len(sender.symbols) >= SHORT_SYMBOLS:
        return False
    return not quality.is_resolved(sender.symbols["variance"].mean(), points)


def _lasting(nats: np.ndarray) -> int | None:
    sums = np.append(0, np.cumsum(nats))
    fallen = np.maximum.accumulate(sums) - sums > DROP
    return int(sums[: fallen.argmax()].argmax()) if fallen.any() else None
