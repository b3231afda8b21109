"""The error for input that cannot be used, and the checks that many settings share."""

import math
import numbers
import warnings
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

# A quotient that is meant to be whole, such as 0.3 / 0.1, can miss by this many steps of a float.
ROUNDING_STEPS = 4


class InputError(ValueError):
    """A setting, array or file that cannot be used. The message gives the cause and the remedy."""


def hide_library_warnings() -> None:
    """For a command's processes, whose users get findings instead. Python's -W still shows them."""
    warnings.simplefilter("ignore", append=True)


def _nearest_whole(value: object) -> int | None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return None
    if isinstance(value, numbers.Rational):
        return int(value.numerator) if value.denominator == 1 else None
    real = float(value)
    if math.isfinite(real) and abs(real - round(real)) <= ROUNDING_STEPS * math.ulp(real):
        return round(real)
    return None


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value` as an int, if it is a whole number from `least` to `most`, such as 4 or 4.0."""
    number = _nearest_whole(value)
    if number is None:
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if number < least:
        raise InputError(f"{name} is {number}, but must be at least {least}.")
    if most is not None and number > most:
        raise InputError(f"{name} is {number}, but the limit is {most}.")
    return number


def real_number(name: str, value: object, least: float, most: float) -> float:
    """`value` as a float, if it is a real number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not least <= number <= most:
        raise InputError(f"{name} is {number:g}, but must lie between {least:g} and {most:g}.")
    return number


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """`value`, if it is one of the names in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}, which is unknown. Use one of {', '.join(choices)}.")
    return value


def as_array(name: str, value: Any) -> "np.ndarray":
    """`value` as an array, if its rows are all of one length."""
    import numpy as np  # `blindmimo doctor` needs this module where numpy is broken

    try:
        return np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must have rows that are all of one length.") from error


def snapshot_rows(snapshots: Any, antennas: int) -> "np.ndarray":
    """`snapshots` as an array, if they are numbers with a column for each antenna."""
    rows = as_array("The snapshots", snapshots)
    if rows.shape[1:] != (antennas,) or rows.dtype.kind not in "cfiu":
        raise InputError(
            f"The receiver takes (n, {antennas}) complex samples, a column for each antenna, "
            f"not {rows.shape} of {rows.dtype}."
        )
    return rows
