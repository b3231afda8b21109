"""One grid by an allocation: the semi-blind solver, with the grid's blind start to help it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..allocation import Allocation
from ..detection.scaling import normalize
from ..detection.streams import Streams
from ..dsp.linalg import squared
from ..errors import InputError
from ..semiblind.bank import Bank, Grids, parts_of
from ..semiblind.naming import Blind, Search
from ..semiblind.results import errors_of, streams_of
from ..semiblind.solver import Solver
from ..tracking.ofdm.band import band_of
from ..tracking.ofdm.demodulation import Tuning, packed
from ..waveforms.ofdm.waveform import Ofdm
from .result import GridChannel

# A grid tells nothing of its FFT. Its delays are taken to lie within an eighth of one, around zero,
# as they do with a prefix of this share.
PREFIX = 1 / 11

# The blind start on an (M, S, N) grid, by the modulation, the most streams and the skipped columns.
BlindStart = Callable[[np.ndarray, str, int, list[int]], tuple[Streams, GridChannel]]


def blind_search(start: BlindStart) -> Search:
    def search(grid: np.ndarray, modulation: str, most: int) -> Blind:
        shape, columns = grid.shape[:2], np.flatnonzero(grid.any(axis=(0, 2)))
        none = Blind(np.zeros((0, *shape)), np.zeros((0, *shape)), grid[None][:0], np.zeros(0))
        if not len(columns):
            return none
        span = np.arange(columns[0], columns[-1] + 1)
        skip = (np.setdiff1d(span, columns) - span[0]).tolist()
        try:
            streams, channel = start(np.moveaxis(grid[:, span], 2, 0), modulation, most, skip)
        except InputError:  # it is too small for so many
            return none
        rows = np.flatnonzero(streams.active)
        symbols, variance = (np.zeros((len(rows), *shape), kind) for kind in ("F", "f"))
        for whole, own in zip((symbols, variance), streams.left_out(), strict=True):
            whole[..., columns] = own[rows].reshape(len(rows), shape[0], len(columns))
        channels = np.zeros((len(rows), *grid.shape), np.complex64)
        channels[:, :, span] = np.moveaxis(channel.at(span - span[0]), 0, -1)[rows]
        return Blind(symbols, variance, channels, 2 * np.pi * len(columns) * streams.cfo[rows])

    return search


@dataclass(frozen=True, eq=False)
class TrackedChannel:
    """A grid's channel, as the lines that the loop has before it and after it."""

    before: Bank
    after: Bank
    shape: tuple[int, ...]  # K, S, N
    unit: float

    def at(self, subcarriers: np.ndarray) -> np.ndarray:
        """(M, K, S, n) complex64."""
        ones, rows = np.ones(self.shape, np.complex64), np.arange(self.shape[1])
        share = ((rows + 0.5) / len(rows))[:, None, None]
        early, late = self.before.predicted(ones, rows), self.after.predicted(ones, rows, len(rows))
        values = (early + share * (late - early))[:, :, subcarriers] * self.unit
        return np.moveaxis(values, 3, 0).astype(np.complex64)


def solved_grid(
    grid: np.ndarray, allocation: Allocation, backend: str, search: Search
) -> tuple[Streams, TrackedChannel]:
    """Of an (M, S, N) grid, in a batch of one."""
    antennas, symbols, size = grid.shape
    scaled, exponents = normalize(grid.reshape(1, antennas, -1))
    level = float(np.sqrt(squared(scaled).mean())) or 1.0
    ofdm = _Columns(4 * size + 4, max(round(PREFIX * 4 * size), 1), 2, (), symbols, size)
    band, parts = band_of(ofdm), parts_of(ofdm, [allocation], antennas)
    snapshots = np.moveaxis(scaled.reshape(grid.shape), 0, 2) / np.float32(level)
    tuning = Tuning(0, ofdm.frame_snapshots, ofdm.prefix / 2, 0, np.zeros(antennas, "F"), 1)
    solver = Solver(Bank.empty(parts, allocation, backend, tuning), search)
    solved = solver.solve(Grids(packed(snapshots, band), band, antennas, parts), allocation, None)
    attempt, unit = solved.attempt, float(np.ldexp(level, exponents[0]))
    streams = streams_of(
        solved, errors_of(solved)[0], unit, attempt.out.turning / (2 * np.pi * size)
    )
    shape = allocation.users, symbols, size
    return streams, TrackedChannel(attempt.before, attempt.after, shape, unit)


@dataclass(frozen=True)
class _Columns(Ofdm):
    width: int

    @cached_property
    def numbers(self) -> np.ndarray:
        return np.arange(self.width) - self.width // 2

    @cached_property
    def used(self) -> np.ndarray:
        return np.ones(self.width, bool)
