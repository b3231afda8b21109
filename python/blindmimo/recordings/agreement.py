"""What the files or pipes of one recording must have in common, and the messages if they do not."""

import math
from collections.abc import Iterable

from .storage import FileError

DIFFERENT_FREQUENCIES = "The files were recorded at different centre frequencies."


def common_rate(stated: Iterable[tuple[str, float | None]]) -> float | None:
    """The one sample rate of the named files, if any states it."""
    rates = [(name, rate) for name, rate in stated if rate]
    for name, rate in rates[1:]:
        if not math.isclose(rate, rates[0][1]):
            raise FileError(
                f"{name} has a sample rate of {rate:.10g} Hz, but {rates[0][0]} has "
                f"{rates[0][1]:.10g} Hz. Give files that were recorded together."
            )
    return rates[0][1] if rates else None


def no_snapshot(name: str) -> FileError:
    return FileError(
        f"{name} holds no whole snapshot, so it is shorter than a frame. Record for longer."
    )


def cut_snapshot(name: str, leftover_bytes: int) -> str:
    return (
        f"{name} ends inside a snapshot: {leftover_bytes} bytes are left over. "
        "It was cut short, or the datatype or the number of antennas is wrong."
    )
