"""CSV and other tables of text, with a snapshot on each line.

They cannot be read from the middle, so the numbers are first put into a temporary file.
"""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO

import numpy as np

from ..errors import InputError
from .csv_layout import Layout, Row, layout_of, number_in
from .datatypes import Datatype
from .source import Authority, Interleaved, Source
from .storage import Blob

MAX_LINE_CHARACTERS = 2**20  # 64 for each of 16,384 antennas
MAX_OTHER_LINES = 1000  # above the samples, and again below them
HEAD_CHARACTERS = 2**20  # of the lines from which the layout is found
TRIAL_CHARACTERS, TRIAL_LINES = 2**14, 64  # of those on which every dialect is tried
BATCH_CELLS = 2**16

_DOUBLES = Datatype.named("cf64_le")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f\x7f]")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_HUNDREDS = re.compile(r"[-+]?\d{3}")


def is_text(opening: bytes) -> bool:
    """Whether a file opens with lines of text, or with one long line of many cells."""
    text = opening.decode(json.detect_encoding(opening), errors="replace")
    has_form = re.search(r"[\r\n]", text) or len(re.findall(r"\d[^\d]{0,40}?[,;|\t ]", text)) > 16
    is_ascii = 2 * len(text.encode("ascii", "ignore")) > len(text)
    return bool(has_form and is_ascii and not _CONTROL.search(text))


def _lines(file: IO[str]) -> Iterator[str]:
    while line := file.readline(MAX_LINE_CHARACTERS + 1):
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"A line is longer than the limit of {MAX_LINE_CHARACTERS} characters. Save a "
                "snapshot on each line, not an antenna."
            )
        yield line.strip("\n\x1a\N{BYTE ORDER MARK}")


def _head(lines: Iterator[str]) -> tuple[list[str], list[str]]:
    """The first lines, and the last few of those that hold a digit."""
    head, size = list[str](), 0
    for line in lines:
        head.append(line)
        size += len(line)
        if size > HEAD_CHARACTERS or len(head) == MAX_OTHER_LINES + TRIAL_LINES:
            break
    trial, size = list[str](), 0
    for line in reversed(head):
        if re.search(r"\d", line) and size < TRIAL_CHARACTERS and len(trial) < TRIAL_LINES:
            trial.append(line)
            size += len(line)
    return head, trial


def _check_marks(cells: Row, numbers: list[int]) -> None:
    """Beside 987, 1,234 and 1.234 may be thousands. No fraction may be in doubt like that."""
    marked = []
    for place, cell in enumerate(cells):
        if "." in cell or "," in cell:
            if not _THOUSANDS.fullmatch(cell.strip()):
                return
            marked.append(place)
    if marked and any(_HUNDREDS.fullmatch(cell.strip()) for cell in cells):
        line = numbers[marked[0] * len(numbers) // len(cells)]
        raise InputError(
            f"{cells[marked[0]].strip()!r} in line {line} may be a fraction, or thousands. Save "
            "the numbers without grouping their digits."
        )


class _Table:
    """Converts the lines of samples. Other lines may only follow the last of them."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.odd_lines = layout, list[int]()
        self._fault = ""  # of the first odd line

    def _note(self, number: int, fault: str) -> None:
        self._fault = self._fault or f"Line {number} {fault}. Repair or remove it."
        self.odd_lines.append(number)
        if len(self.odd_lines) > MAX_OTHER_LINES:
            raise InputError(self._fault)

    def _one_by_one(self, rows: list[Row], numbers: list[int]) -> list[float | complex]:
        layout, values = self.layout, list[float | complex]()
        kinds = (float, complex) if layout.is_complex else (float,)
        for row, number in zip(rows, numbers, strict=True):
            if len(row) != layout.width:
                self._note(number, f"has {len(row)} values, but the others have {layout.width}")
                continue
            own = {column: number_in(row[column]) for column in layout.columns}
            if bad := [row[column] for column in own if not isinstance(own[column], kinds)]:
                self._note(number, f"has {bad[0].strip()!r:.40} in place of a sample")
            elif self.odd_lines:
                raise InputError(self._fault)
            else:
                values += (value or 0.0 for value in own.values())
        return values

    def _converted(self, rows: list[Row], numbers: list[int]) -> np.ndarray:
        layout, kind = self.layout, "<c16" if self.layout.is_complex else "<f8"
        whole = [row for row in rows if len(row) == layout.width]
        cells = [row[column] for row in whole for column in layout.columns]
        _check_marks(cells, numbers)
        if len(whole) == len(rows) and not self.odd_lines:
            if "," in "".join(cells):
                cells = [cell.replace(",", ".") for cell in cells]
            try:
                return np.fromiter(map(complex if layout.is_complex else float, cells), kind)
            except ValueError:
                pass
        return np.array(self._one_by_one(rows, numbers), kind)

    def batches(self, lines: Iterator[str]) -> Iterator[np.ndarray]:
        """I and Q as doubles, from all of a file's lines."""
        rows, numbers, size = list[Row](), list[int](), 0
        for number, line in enumerate(lines, 1):
            if number > self.layout.first_line and (row := self.layout.dialect.cells(line)):
                rows.append(row)
                numbers.append(number)
                size += len(row) + len(line) // 32  # long cells count for more
                if size >= BATCH_CELLS:
                    yield self._converted(rows, numbers).view("<f8")
                    rows, numbers, size = [], [], 0
        yield self._converted(rows, numbers).view("<f8")


def _scaled(values: np.ndarray, datatype: Datatype | None) -> bytes:
    """Integers of a stated datatype stand for what they would in a raw file."""
    if datatype and datatype.is_integer:
        values = values / datatype.full_scale - (datatype.part.kind == "u")
    return values.astype("<f8", copy=False).tobytes()


def open_csv(blob: Blob, stated: Datatype | None, antennas: int | None) -> Source:
    encoding = json.detect_encoding(blob.read(0, 4))
    with blob.path.open(encoding=encoding, errors="replace") as file:
        lines = _lines(file)
        head, trial = _head(lines)
        table = _Table(layout_of(head, trial))
        pieces = (_scaled(batch, stated) for batch in table.batches(chain(head, lines)))
        unpacked = Blob.unpacked(blob.name, pieces)
    samples = Interleaved(unpacked, _DOUBLES, table.layout.channels, [(0, unpacked.size)])
    if 0 < samples.snapshots < samples.channels != antennas:
        raise InputError(
            f"It has {samples.snapshots} lines of {samples.channels} samples. Save a snapshot on "
            "each line, not an antenna."
        )
    remarks = list(table.layout.remarks)
    if table.odd_lines:
        remarks.append(f"From line {table.odd_lines[0]} on it holds no whole snapshot.")
    warnings = [f"{blob.name}: {remark}" for remark in remarks]
    return Source(blob.name, samples, authority=Authority.FORMAT, files=[blob], warnings=warnings)
