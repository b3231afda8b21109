"""Finds out from a CSV file's first lines how its samples are laid out."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

from ..errors import InputError, whole_number
from ..limits import MAX_ANTENNAS

Row = list[str]

# Noise rises so many times in a row once in 10**13 files. A slow sine does, so a column that rises
# is only taken for the time where its even steps, its title or the count of columns bear that out.
MIN_RISING_ROWS, MAX_UNEVENNESS = 16, 1.01

_AS_ASCII = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "i": "j", "I": "j"})
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #DIV/0!
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_PARTS = {
    **dict.fromkeys(("i", "re", "real", "inphase"), "I"),
    **dict.fromkeys(("q", "im", "imag", "imaginary", "quad", "quadrature"), "Q"),
}
_POLAR = {"mag", "magnitude", "amplitude", "abs", "phase", "angle", "arg"}
_COUNTERS = {"t", "n", "time", "timestamp", "seconds", "index", "idx", "sample", "samples", "no"}


def number_in(cell: str) -> float | complex | None:
    """A comma that has not ended the cell is a decimal comma. MATLAB writes i for j."""
    text = cell.replace(",", ".")
    with suppress(ValueError):
        return float(text)
    text = unicodedata.normalize("NFKC", text).translate(_AS_ASCII)
    if any(map(str.isdigit, text)):
        with suppress(ValueError):
            return complex("".join(text.split()).replace("+-", "-")) if "j" in text else float(text)
    return None


def _pattern(cells: Row) -> str:
    """For each cell: n for a number, t for other text, and a space for nothing."""
    return "".join("n" if number_in(c) is not None else "t" if c.strip() else " " for c in cells)


class Dialect(NamedTuple):
    separator: str | None  # None for any run of spaces or tabs

    def cells(self, line: str) -> Row:
        """Without the empty ones at the end. A comment has none."""
        if _COMMENT.match(line):
            return []
        if '"' in line and self.separator:
            try:
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error as error:
                raise ValueError(error) from None
        else:
            cells = line.replace('"', "").split(self.separator)
        while cells and not cells[-1].strip():
            cells.pop()
        return cells


# Where several fit equally well, the first is taken.
DIALECTS = [Dialect(separator) for separator in (",", ";", "\t", "|", None)]


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    first_line: int  # of the samples, counted from 0
    width: int  # cells in a line
    columns: list[int]  # those of the samples, in order: I and Q in turn, or complex numbers
    is_complex: bool
    remarks: list[str]  # what is left out

    @property
    def channels(self) -> int:
        return len(self.columns) // (1 if self.is_complex else 2)


def _usual_pattern(dialect: Dialect, lines: Sequence[str]) -> tuple[float, str]:
    """How well a dialect fits the lines, and the pattern of those that hold samples."""
    patterns = Counter(_pattern(dialect.cells(line)) for line in lines)
    usual = max(patterns, key=lambda each: patterns[each] * each.count("n"), default="")
    numbers, texts = usual.count("n"), usual.count("t")
    return patterns[usual] * numbers * (numbers > texts) / (1 + 2 * texts), usual


def _is_numbering(row: Row, rest: list[Row]) -> bool:
    """Whether a row is 0, 1, 2, …, as pandas heads columns. Two integers could be a sample."""
    values = [number_in(cell) for cell in row if cell.strip()]
    if values not in (list(range(len(values))), list(range(1, len(values) + 1))):
        return False
    numbers = (number_in(cell) or 0 for row in rest[:MIN_RISING_ROWS] for cell in row)
    return len(values) > 2 or not row[0].strip() or any(number.real % 1 for number in numbers)


def _steps(rows: list[Row], column: int) -> list[float]:
    """From each row to the next, if the column rises. Otherwise none."""
    values = [value for row in rows if isinstance(value := number_in(row[column]), float)]
    steps = [after - before for before, after in pairwise(values)]
    rises = len(values) >= MIN_RISING_ROWS and all(step >= 0 for step in steps) and any(steps)
    return steps if rises else []


def _words(title: str) -> list[str]:
    title = re.sub(r"(?i)in[- _]phase", "inphase", title)
    return [word.lower() for word in _WORDS.findall(title)]


def _by_heading(titles: dict[int, str]) -> list[int] | None:
    """The columns of I and Q in turn, if the heading names as many of the one as of the other."""
    named: dict[str, dict[int, str]] = {"I": {}, "Q": {}}  # each with the rest of its title
    for column, title in titles.items():
        words = _words(title)
        if len(parts := {_PARTS[word] for word in words if word in _PARTS}) == 1:
            rest = [word for word in words if word not in _PARTS] + re.findall(r"\d+", title)
            named[parts.pop()][column] = " ".join(rest)
    reals, imaginaries = named.values()
    if not reals and any(_POLAR & set(_words(title)) for title in titles.values()):
        raise InputError("By its heading it holds magnitudes or phases. Save I and Q.")
    if not reals or len(reals) != len(imaginaries):
        return None
    partners = list(imaginaries)
    if len(set(reals.values()) & set(imaginaries.values())) == len(reals):
        by_title = {rest: column for column, rest in imaginaries.items()}
        partners = [by_title[rest] for rest in reals.values()]
    return [column for pair in zip(reals, partners, strict=True) for column in pair]


def _sample_columns(
    rows: list[Row], numeric: list[int], titles: dict[int, str]
) -> tuple[list[int], bool]:
    """Those of the numeric columns that hold samples, and whether as complex numbers."""
    marked = [c for c in numeric if any(isinstance(number_in(r[c]), complex) for r in rows)]
    if not marked and (named := _by_heading(titles)):
        return named, False
    columns = list(numeric)
    while columns and columns[0] not in marked:
        steps = _steps(rows, columns[0])
        is_titled = bool(_COUNTERS & set(_words(titles.get(columns[0], ""))))
        is_spare = bool(marked) or len(columns) % 2 == 1
        if not steps or not (is_titled or is_spare or max(steps) < MAX_UNEVENNESS * min(steps)):
            break
        del columns[0]
    if not marked and (len(columns) % 2 or not columns):
        raise InputError(
            f"It has {len(columns)} column{'s' * (len(columns) != 1)} of real samples, but each "
            "antenna takes two. Save I and Q of each antenna side by side, a snapshot to a line."
        )
    return columns, bool(marked)


def _heading(lines: Sequence[str], width: int, dialect: Dialect) -> Row:
    """The last of these lines that has a title for each column. numpy writes it as a comment."""
    for line in reversed(lines):
        if len(cells := dialect.cells(line.strip(" #%"))) >= width:
            return cells
    return []


def layout_of(lines: Sequence[str], trial: Sequence[str]) -> Layout:
    """From a file's first lines. `trial` are the last few of them that are not empty."""
    fits = {dialect: _usual_pattern(dialect, trial) for dialect in DIALECTS}
    dialect = max(fits, key=lambda each: fits[each][0])
    fitting, pattern = fits[dialect]
    if not fitting:
        raise InputError(
            f"It is text, but its first {len(lines)} lines hold no table of numbers. Save I and Q "
            "of each antenna side by side, a snapshot to a line."
        )
    numeric = [column for column, kind in enumerate(pattern) if kind == "n"]
    whole_number("The number of columns", len(numeric), 1, 2 * MAX_ANTENNAS + 2)
    places = (n for n, line in enumerate(lines) if _pattern(dialect.cells(line)) == pattern)
    first, *later = islice(places, 4 * MIN_RISING_ROWS)
    rows, remarks = [dialect.cells(lines[n]) for n in (first, *later)], []
    if later and _is_numbering(rows[0], rows[1:]):
        rows, first = rows[1:], first + 1
    # A damaged row must not pass for a heading unnoticed: the samples would start late.
    for place in reversed(range(first)):
        if own := _pattern(cells := dialect.cells(lines[place])):
            if own.count("n") < max(own.count("t"), 1) or _is_numbering(cells, rows):
                break
            if len(own) != len(pattern) or 2 * own.count("n") <= len(own):
                remarks.append(f"Line {place + 1} and all above it are taken for a heading.")
                break
            first = place
    heading = _heading(lines[:first], len(pattern), dialect)
    titles = {column: heading[column] for column in numeric if heading}
    columns, is_complex = _sample_columns(rows, numeric, titles)
    if unused := [str(column + 1) for column in numeric if column not in columns]:
        remarks.append(
            f"Column {' and '.join(unused):.60} is not taken for I or Q, and is not used."
        )
    return Layout(dialect, first, len(pattern), columns, is_complex, remarks)
