"""Arrays of any shape: where the antennas stand, seen from above."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError, whole_number

LIGHT = 299_792_458.0  # metres a second
MAX_ANTENNAS, MAX_FILE_BYTES = 1024, 2**17
MAX_LENGTH = 1e4  # in either unit
_LENGTH = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,3})?)(m?)", re.IGNORECASE)


class Geometry(tuple[int, int]):
    """`positions` are (M, 2), in wavelengths or else `in_metres`.

    It is also the shape (1, M), for all that needs only the number of antennas. A bearing counts
    from the x axis towards the y axis.
    """

    positions: np.ndarray
    in_metres: bool
    text = ""  # from which it was made

    def __new__(
        cls, positions: Sequence[Sequence[float]] | np.ndarray, in_metres: bool
    ) -> "Geometry":
        places = np.array(positions, float)
        whole_number("The number of antennas", len(places), 2, MAX_ANTENNAS)
        if places.shape[1:] != (2,) or not (abs(places) <= MAX_LENGTH).all():
            raise InputError(f"Each antenna needs an x and a y, of at most {MAX_LENGTH:g}.")
        if len(np.unique(places, axis=0)) < len(places):
            raise InputError("Two antennas stand at one place. Check their positions.")
        geometry = super().__new__(cls, (1, len(places)))
        geometry.positions, geometry.in_metres = places, in_metres
        return geometry

    def __getnewargs__(self) -> tuple[np.ndarray, bool]:  # type: ignore[override]
        return self.positions, self.in_metres

    @classmethod
    def of(cls, array: object) -> "Geometry | None":
        """From circle:M:RADIUS, or a file of positions. None if `array` is only a shape."""
        if isinstance(array, Geometry) or not isinstance(array, str | os.PathLike):
            return array if isinstance(array, Geometry) else None
        text = os.fspath(array)
        made = _circle(text) if text.lower().startswith("circle:") else _read(text)
        made.text = text
        return made

    def in_wavelengths(self, frequency: float | None) -> np.ndarray | None:
        """The positions around their middle. None if that needs the frequency."""
        if self.in_metres and not (frequency and frequency > 0):
            return None
        scale = frequency / LIGHT if self.in_metres and frequency else 1.0
        return scale * (self.positions - self.positions.mean(axis=0))


def responses(positions: np.ndarray, bearings: np.ndarray) -> np.ndarray:
    """(M, *bearings.shape), to level plane waves. The units are wavelengths and radians."""
    towards = np.stack([np.cos(bearings), np.sin(bearings)])
    return np.exp(2j * np.pi * np.tensordot(positions, towards, 1))


def _circle(text: str) -> Geometry:
    _, count, radius = [*text.split(":", 2), ""][:3]
    match = _LENGTH.fullmatch(radius)
    if not (match and re.fullmatch("[0-9]{1,9}", count) and float(match[1]) > 0):
        raise InputError(
            f"{text!r:.80} is no circle. Write circle:5:0.38 for five antennas on a radius of 0.38 "
            "wavelengths, or circle:5:0.25m in metres."
        )
    antennas = whole_number("The number of antennas", int(count), 2, MAX_ANTENNAS)
    turns = 2 * np.pi * np.arange(antennas) / antennas
    return Geometry(float(match[1]) * np.stack([np.cos(turns), np.sin(turns)], 1), bool(match[2]))


def _read(name: str) -> Geometry:
    path = Path(name).expanduser() if "\0" not in name and name[:2] == "~/" else Path(name)
    try:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            raise OSError
        lines = path.read_text("utf-8-sig", "replace").splitlines()
    except OSError:
        raise InputError(
            f"{name!r:.80} is no array. Write ROWSxCOLS, such as 16x16, or 1x16 for a line; or "
            "circle:5:0.38; or name a file of positions."
        ) from None
    rows, units = [], set()
    for number, line in enumerate(lines, 1):
        words = line.partition("#")[0].replace(",", " ").split()
        found = [match for match in map(_LENGTH.fullmatch, words) if match]
        if words and not len(found) == len(words) == 2:
            raise InputError(
                f"Line {number} of {name} is no position. Write each antenna's x and y on a line: "
                "0.3 -0.2 in wavelengths, or 0.3m -0.2m in metres."
            )
        rows += [[float(match[1]) for match in found]] * bool(found)
        units |= {bool(match[2]) for match in found if float(match[1])}
    if len(units) > 1:
        raise InputError(f"{name} mixes metres and wavelengths. Put m after each number, or none.")
    return Geometry(rows, True in units)
