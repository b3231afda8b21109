"""Runs of one sender's frames, as they are cut from its symbols."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .decoder import Decoded, Decoder
from .frame_start import Headers


class Symbols(Protocol):
    """Those from number `begin` to `end`, of which either may still be infinite."""

    @property
    def begin(self) -> float: ...

    @property
    def end(self) -> float: ...

    def read(self, first: int, stop: int) -> np.ndarray:
        """(n, 2): each symbol, and its variance + j its squared error, or zeros."""


@dataclass(eq=False)
class Cut:
    """n frames in a row of one sender."""

    first: int  # symbol
    user: int
    rotation: complex  # that has made the symbols those sent
    rows: np.ndarray  # (n, T, 2) as `Symbols.read` gives them, but turned
    decoded: list[Decoded | None]
    fitting: list[bool]  # its CRC holds, or its header fits
    sure: bool = True  # of the start

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, frames: slice) -> "Cut":
        first = self.first + (frames.start or 0) * self.rows.shape[1]
        parts = self.rows[frames], self.decoded[frames], self.fitting[frames]
        return Cut(first, self.user, self.rotation, *parts, self.sure)


class Read(NamedTuple):
    """n frames as a start has them, with their packets, and the LLRs of their headers."""

    rows: np.ndarray
    decoded: list[Decoded | None]
    llr: np.ndarray  # (n, rotations), which may be zero where a packet has passed


def read_together(
    runs: list[tuple[np.ndarray, int]], headers: Headers, decoder: Decoder | None
) -> list[Read]:
    """Of several users' (n, T, 2) rows. It costs about as much as for one."""
    counts = [len(rows) for rows, _ in runs]
    rows = np.concatenate([rows for rows, _ in runs]) if len(runs) > 1 else runs[0][0]
    users = np.repeat([user for _, user in runs], counts)
    decoded: list[Decoded | None] = [None] * len(rows)
    if decoder:
        decoded = decoder.decode(rows[..., 0], rows[..., 1].real, users)
    llr = np.zeros((len(rows), headers.layout.constellation.symmetry), np.float32)
    if not all(decoded):
        llr = headers.of_users(rows[:, : headers.layout.header_len], users)
    ends = itertools.pairwise([0, *itertools.accumulate(counts)])
    return [Read(rows[a:b], decoded[a:b], llr[a:b]) for a, b in ends]


class PlainDeframer:
    """With no header, a frame is any T symbols. The first and the last may be partly filled."""

    is_named, is_foreign, has_lost = True, False, False

    def __init__(self, symbols: Symbols, length: int, first: int, row: int) -> None:
        self._symbols, self._length, self.earliest, self._row = symbols, length, first, row
        self.user = row

    def cut(self, stop: float, last: bool) -> list[Cut]:
        """The frames that end by symbol `stop`. With `last`, the sender has no more."""
        length, first = self._length, self.earliest
        count = math.ceil((stop - first - 1) / length) if last else int(stop - first) // length
        if count < 1 or self._symbols.end <= self._symbols.begin:
            return []
        rows = self._symbols.read(first, first + count * length).reshape(count, length, 2)
        self.earliest += count * length
        return [Cut(first, self._row, 1, rows, [None] * count, [True] * count)]
