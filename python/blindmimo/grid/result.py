"""What `GridDetector` gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..detection.result import Detection
from ..detection.streams import INACTIVE_SINR_DB
from .strips import Patch

LARGEST = 1e38  # that float32 still holds when it is rotated


class Channel(Protocol):
    def at(self, subcarriers: np.ndarray) -> np.ndarray:
        """(M, K, S, n) complex64."""


@dataclass(frozen=True, eq=False)
class GridChannel:
    """One grid's channel, as the fits that it is made from."""

    patches: list[Patch]
    directions: np.ndarray  # (M, r): the antennas in the fits' terms, in the input's units
    shape: tuple[int, int, int]  # K, S, N

    def renamed(self, rows: np.ndarray, rotations: np.ndarray) -> "GridChannel":
        return replace(self, patches=[each.renamed(rows, rotations) for each in self.patches])

    def at(self, subcarriers: np.ndarray) -> np.ndarray:
        """(M, K, S, n) complex64."""
        values = np.zeros((*self.shape[:2], len(subcarriers), self.directions.shape[1]), complex)
        low, high = subcarriers.min(initial=self.shape[2]), subcarriers.max(initial=-1)
        for patch in self.patches:
            span = patch.window.target
            if span.stop <= low or span.start > high:
                continue
            wanted = np.flatnonzero((subcarriers >= span.start) & (subcarriers < span.stop))
            if len(wanted):
                own = patch.window.channel(subcarriers[wanted]) / patch.rotations[:, None]
                symbols = patch.first_symbol + np.arange(len(own))
                values[np.ix_(patch.rows, symbols, wanted)] = own.transpose(2, 0, 1, 3)
        parts = np.clip((values @ self.directions.T).view(float), -LARGEST, LARGEST)
        return np.moveaxis(parts.view(complex).astype(np.complex64), -1, 0)


@dataclass(frozen=True, eq=False)
class GridDetection:
    """One grid's result. For a batch each array gains a leading B, and result[b] is grid b.

    The grid is close to (channel * X).sum(axis=1), and the skipped subcarriers' symbols are zero.
    """

    _frames: Detection = field(repr=False)  # of the data's subcarriers, symbol after symbol
    _channels: Sequence[Channel] = field(repr=False)
    _used: np.ndarray = field(repr=False)  # (N,) bool

    def __getitem__(self, index: int | slice | np.ndarray) -> "GridDetection":
        frames, numbers = self._frames[index], np.arange(len(self._channels))[index]
        return GridDetection(frames, [self._channels[n] for n in np.ravel(numbers)], self._used)

    @cached_property
    def symbols(self) -> np.ndarray:
        """(K, S, N) complex64: equalised, not sliced."""
        return self._on_grid(self._frames.symbols, 0)

    @cached_property
    def symbol_sinr_db(self) -> np.ndarray:
        """(K, S, N) float32: of each symbol as the LLRs take it."""
        variance = self._frames.streams.variance
        known = np.where(variance > 0, variance, 10 ** (-INACTIVE_SINR_DB / 10))
        return self._on_grid(-10 * np.log10(known.astype(np.float32)), INACTIVE_SINR_DB)

    @cached_property
    def channel(self) -> np.ndarray:
        """(M, K, S, N) complex64, in the input's units."""
        values = np.array([each.at(np.arange(len(self._used))) for each in self._channels])
        return values if self._frames.symbols.ndim == 3 else values[0]

    @property
    def active(self) -> np.ndarray:
        return self._frames.active

    @property
    def sinr_db(self) -> np.ndarray:
        return self._frames.sinr_db

    @property
    def bits(self) -> np.ndarray:
        return self._frames.bits

    @property
    def llrs(self) -> np.ndarray:
        return self._frames.llrs

    @property
    def noise_power(self) -> np.ndarray:
        return self._frames.noise_power

    @property
    def converged(self) -> np.ndarray:
        return self._frames.converged

    def _on_grid(self, values: np.ndarray, elsewhere: float) -> np.ndarray:
        width = int(self._used.sum())
        rows = values.reshape(*values.shape[:-1], values.shape[-1] // width, width)
        grid = np.full((*rows.shape[:-1], len(self._used)), elsewhere, values.dtype)
        grid[..., self._used] = rows
        return grid
