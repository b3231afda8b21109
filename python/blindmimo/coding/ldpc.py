"""One block of 5G NR's LDPC code: 3GPP TS 38.212, sections 5.3.2 and 5.4.2.

A base graph's entry with the shift s stands for Z checks, of which check i takes bit (i + s) mod Z
of that column. The first two columns are never sent, and nor are the zeros that fill up the data.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

DATA_COLUMNS = {1: 22, 2: 10}  # by base graph
ROWS = {1: 46, 2: 42}
CORE_ROWS = 4  # each later row has a parity column of its own
PUNCTURED_COLUMNS = 2
MAX_LIFTING = 384
# The set of each lifting size Z.
LIFTINGS = {
    base << power: number
    for number, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range((MAX_LIFTING // base).bit_length())
}


@dataclass(frozen=True, eq=False)
class Graph:
    """The checks of a block, and where its bits are. A place is column · Z + bit."""

    lifting: int
    starts: np.ndarray  # (rows + 1,) each row's first entry
    columns: np.ndarray  # (entries,)
    shifts: np.ndarray  # (entries,) below Z
    data_bits: int  # at the first places
    zeros: int  # that follow them
    sent: np.ndarray  # (coded bits,) the place of each bit on the air

    @property
    def size(self) -> int:
        return (int(self.columns.max()) + 1) * self.lifting

    @cached_property
    def places(self) -> np.ndarray:
        """(entries, Z) the bit that each check of an entry takes."""
        turned = (self.shifts[:, None] + np.arange(self.lifting)) % self.lifting
        return self.columns[:, None] * self.lifting + turned

    def parities(self, word: np.ndarray) -> np.ndarray:
        """(rows, Z) of a whole word's bits: zero where a check holds."""
        return np.bitwise_xor.reduceat(word[self.places], self.starts[:-1])

    def encode(self, data: np.ndarray) -> np.ndarray:
        """The bits on the air for `data_bits` bits."""
        return self.word(data)[self.sent]

    def word(self, data: np.ndarray) -> np.ndarray:
        """The bits at all places."""
        word = np.zeros(self.size, np.uint8)
        word[: self.data_bits] = data
        parity = word[self.data_bits + self.zeros :].reshape(-1, self.lifting)
        # In the sum of the core's rows, the parity bits cancel but for the first column's, shifted.
        core = slice(self.starts[CORE_ROWS])
        first = self.columns[core] * self.lifting == self.data_bits + self.zeros
        shift = np.bitwise_xor.reduce(self.shifts[core][first])
        parity[0] = np.roll(np.bitwise_xor.reduce(self.parities(word)[:CORE_ROWS]), shift)
        parity[1:CORE_ROWS] = np.bitwise_xor.accumulate(self.parities(word)[: CORE_ROWS - 1])
        parity[CORE_ROWS:] = self.parities(word)[CORE_ROWS:]
        return word


def base_graph_for(data_bits: int, rate: float) -> int:
    """The choice of section 6.2.2."""
    return 2 if data_bits <= 292 or data_bits <= 3824 and rate <= 0.67 or rate <= 0.25 else 1


def graph_of(base: int, data_bits: int, coded_bits: int, bits_per_symbol: int = 1) -> Graph:
    """With redundancy version 0, and only the rows whose parity bits are sent."""
    filled = (
        DATA_COLUMNS[1] if base == 1 else (6, 8, 9, 10)[np.searchsorted((192, 560, 640), data_bits)]
    )
    lifting = min(size for size in LIFTINGS if filled * size >= data_bits)
    parity_at = DATA_COLUMNS[base] * lifting
    ring = np.arange(PUNCTURED_COLUMNS * lifting, parity_at + ROWS[base] * lifting)
    sent = np.resize(ring[(ring < data_bits) | (ring >= parity_at)], coded_bits)
    rows = max((int(sent.max()) - parity_at) // lifting + 1, CORE_ROWS)
    table = _table()
    table = table[(table[:, 0] == base) & (table[:, 1] < rows)]
    return Graph(
        lifting,
        np.searchsorted(table[:, 1], np.arange(rows + 1)).astype(np.int32),
        table[:, 2].copy(),
        table[:, 3 + LIFTINGS[lifting]] % np.int32(lifting),
        data_bits,
        parity_at - data_bits,
        sent.reshape(bits_per_symbol, -1).T.ravel().astype(np.int32),
    )


@cache
def _table() -> np.ndarray:
    return np.loadtxt(Path(__file__).with_name("base_graphs.txt"), np.int32)
