"""What a user's known symbols show by themselves: whether it sends, and at which delays."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ..allocation import Grant
from ..dsp.linalg import TINY, squared
from ..waveforms.ofdm.waveform import Ofdm

DENSE = 6  # known symbols, with which an OFDM symbol is measured by itself
LEAST_KNOWN = 24  # in those: fewer cannot prove a silence
REACH = 0.6  # prefixes on each side
CELL = 1.5  # the taper widens a cell of delay by so much


def surprise(ratios: Any, looks: Any) -> Any:
    """The nats against means of so many noise powers being those times the usual, by Chernoff."""
    return looks * (ratios - 1 - np.log(ratios + TINY)) * (ratios > 1)


class Group(NamedTuple):
    """Known symbols that are summed coherently."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray  # their conjugates, tapered


class Heard(NamedTuple):
    spreads: float  # by which its delays stand above the others
    delay: float  # their mean, in snapshots


@dataclass(frozen=True, eq=False)
class Sounding:
    groups: list[Group]
    numbers: np.ndarray  # of the grid's columns
    stride: int  # all known symbols lie a multiple of so many subcarriers apart
    span: int  # strides
    ofdm: Ofdm

    @classmethod
    def of(cls, grant: Grant, ofdm: Ofdm, most: int | None = None) -> "Sounding":
        """Of a grant with known symbols: in each group, of the `most` in its middle."""
        numbers = ofdm.numbers[ofdm.used]
        rows, columns = np.divmod(grant.known_at, len(numbers))
        dense = np.flatnonzero(np.bincount(rows) >= DENSE)
        chosen = [np.flatnonzero(rows == row) for row in dense] or [np.arange(len(rows))]
        chosen = [each[max(len(each) - (most or len(each)), 0) // 2 :][:most] for each in chosen]
        every = numbers[columns[np.concatenate(chosen)]]
        stride = int(np.gcd.reduce(every - every.min())) or 1
        span = int(np.ptp(every)) // stride + 1
        taper = np.hanning(span + 2)[1:-1].astype(np.float32) ** (
            len(dense) > 0 and span >= LEAST_KNOWN
        )
        groups = []
        for some in chosen:
            own = taper[(numbers[columns[some]] - every.min()) // stride]
            groups.append(Group(rows[some], columns[some], grant.known[some].conj() * own))
        return cls(groups, (numbers - every.min()) // stride, stride, span, ofdm)

    @property
    def can_prove_silence(self) -> bool:
        return min(len(each.rows) for each in self.groups) >= LEAST_KNOWN

    @property
    def delays(self) -> np.ndarray:
        """In snapshots."""
        size = scipy.fft.next_fast_len(max(2 * self.span, 16))
        return scipy.fft.fftfreq(size, self.stride / self.ofdm.fft)

    def powers(self, group: Group, products: np.ndarray) -> np.ndarray:
        """At each of the `delays`, from a group's (..., L) elements times their weights."""
        values = np.zeros((*products.shape[:-1], len(self.delays)), np.complex64)
        if group.rows[0] == group.rows[-1]:
            values[..., self.numbers[group.columns]] = products
        else:
            np.add.at(values.T, self.numbers[group.columns], products.T)
        return squared(scipy.fft.ifft(values, overwrite_x=True))

    def hear(self, grid: np.ndarray, middle: float) -> Heard:
        """In an (S, N, M) grid, whose delays should lie around that one."""
        profile = np.sum(
            [self.powers(x, grid[x.rows, x.columns].T * x.weights) for x in self.groups], (0, 1)
        )
        looks, cell = grid.shape[2] * len(self.groups), self.ofdm.fft / (self.span * self.stride)
        floor = np.median(profile) / (1 - 1 / (3 * looks)) + TINY
        reach = max(REACH * self.ofdm.prefix, cell / 2)
        is_near = abs(self.delays - middle) <= reach
        ratios, cells = profile[is_near] / floor, max(2 * reach / (CELL * cell), 1)
        nats = surprise(ratios.mean(), looks * cells), surprise(ratios.max(), looks) - np.log(cells)
        spreads = np.sqrt(2 * max(*nats, 0))
        is_near = abs(self.delays - middle) <= 2 * reach
        clear = np.maximum(profile[is_near] / floor - 1 - 2 * looks**-0.5, 0) + TINY
        return Heard(
            float(np.nan_to_num(spreads)), float(clear @ self.delays[is_near] / clear.sum())
        )
