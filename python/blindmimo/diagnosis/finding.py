"""A fault that was found, and the wording that several share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MAX_LISTED = 8
# The causes for a stream that fails a test. They are told only if no other finding says why.
MISFIT, FADE = "misfit", "fade"
# With these, no symbol is where the receiver takes it.
MISTIMED = frozenset({"symbol-rate", "sample-rate", "prefix"})


@dataclass(frozen=True)
class Finding:
    cause: str
    message: str  # names the fault and the remedy


def antennas(numbers: Sequence[int] | np.ndarray) -> str:
    return numbered("antenna", numbers)


def numbered(noun: str, numbers: Sequence[int] | np.ndarray) -> str:
    """Such as "antennas 0, 1 and 5"."""
    names = [str(number) for number in numbers]
    if len(names) > MAX_LISTED:
        names[MAX_LISTED - 1 :] = [f"{len(names) - MAX_LISTED + 1} more"]
    if len(names) == 1:
        return f"{noun} {names[0]}"
    return f"{noun}s {', '.join(names[:-1])} and {names[-1]}"


def out_of_step(delays: np.ndarray) -> str:
    delays = np.round(delays, 2)
    late = np.unique(delays[delays > 0])
    parts = [f"{delay:.8g} on {antennas(np.flatnonzero(delays == delay))}" for delay in late]
    if len(parts) > MAX_LISTED:
        parts = [f"up to {late[-1]:.8g}"]
    return f"The antennas are out of step. Their delays in samples are {'; '.join(parts)}."


def same_id(user: int) -> Finding:
    return Finding(
        "same-id",
        f"Two senders use the ID {user}, so that user's bytes cannot be trusted. Packets that they "
        "send at once are dropped. Give each sender its own --user.",
    )
