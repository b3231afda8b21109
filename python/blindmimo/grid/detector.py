"""`GridDetector`: checks the settings and the grids, and names the streams that are found."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..allocation import Allocation, settled_by, with_priors
from ..antennas.arrays import array_shape
from ..blas import one_blas_thread
from ..detection.detector import BACKENDS
from ..detection.known_symbols import WRONG_HEADER, by_known_symbols, stream_nats
from ..detection.result import Detection
from ..detection.scaling import normalize
from ..detection.streams import Streams, blank_arrays
from ..dsp.linalg import Matrix, squared
from ..errors import InputError, as_array, one_of, whole_number
from ..frames.constellations import constellation
from ..frames.layout import FrameLayout
from ..frames.slots import SlotLayout
from ..limits import MAX_THREADS, MAX_USERS, check_frame_bytes, check_separable
from ..semiblind.naming import Search
from ..waveforms.ofdm.waveform import whole_numbers
from .directions import strong_directions
from .follower import Grid
from .granted import blind_search, solved_grid
from .interference import ruined
from .result import GridChannel, GridDetection
from .sources import Start
from .stages import STAGES
from .strips import Separated, separate

# A larger array is reduced to the directions that stand above the noise anywhere in the grid, but
# to no fewer than so many for each user, and that many in all.
DIRECTIONS_A_USER, LEAST_DIRECTIONS = 4, 32

Solver = Callable[[Grid, int, Start, np.random.Generator], Separated]
Result = TypeVar("Result")


class GridDetector:
    """Separates the K users in grids of M antennas, S OFDM symbols and N subcarriers, blindly.

    The channel may vary over both. Without a `header`, every symbol is data, and the users' order
    and rotation are arbitrary. `skip` lists the columns of a grid, from 0, that carry no data.
    An `allocation` stands in place of the modulation, the header and `skip`.
    The other arguments are `Detector`'s.
    """

    method = "refined"

    def __init__(
        self,
        array: Sequence[int] | int,
        users: int,
        modulation: str = "qpsk",
        *,
        header: bool = True,
        skip: Sequence[int] = (),
        allocation: Allocation | None = None,
        backend: str = "native",
        seed: int = 0,
        threads: int = 1,
    ) -> None:
        self.array = array_shape(array)
        self.antennas = self.array[0] * self.array[1]
        self.users = whole_number("users", users, 1, MAX_USERS)
        self._given = allocation
        self.allocation, modulation, header = settled_by(allocation, modulation, header)
        if allocation is not None:
            if len(allocation.shape) != 2 or len(whole_numbers("skip", skip)):
                raise InputError(
                    "A grid's allocation has the shape (symbols, subcarriers), and its `occupied` "
                    "stands in place of skip."
                )
            allocation.checked(self.users, allocation.shape)
        sharing = self.allocation.columns.sum(axis=0).max() if self.allocation else self.users
        check_separable(int(sharing), self.antennas)
        self._points = constellation(modulation)
        self.modulation, self.header, self.skip = (
            modulation,
            bool(header),
            whole_numbers("skip", skip),
        )
        self.backend = one_of("backend", backend, BACKENDS)
        self._stages = STAGES[self.backend]()
        self.threads = whole_number("threads", threads, 1, MAX_THREADS)
        self._seed = whole_number("seed", seed, 0)

    def detect(
        self, grid: np.ndarray, priors: Sequence[Any] | np.ndarray | None = None
    ) -> GridDetection:
        """Detects one (M, S, N) grid or a (B, M, S, N) batch, of any strides.

        A grid of zeros, or with a NaN or an infinity, gives zero symbols and no active user.
        `priors` stand in place of the allocation's, for this grid.
        """
        grids = self._checked(grid)
        batch = grids if grids.ndim == 4 else grids[None]
        if self._given:
            self._given.checked(self.users, batch.shape[2:])
        if allocation := with_priors(self._given, priors, grids.ndim == 4) or self.allocation:
            result = self._by_allocation(batch, allocation)
            return result if grids.ndim == 4 else result[0]
        layout, used = self.layout_of(*batch.shape[2:])
        streams, channels = self.streams(batch)
        if self.header:
            streams, channels = named(streams, channels, layout)
        result = GridDetection(Detection.of(streams, layout), channels, used)
        return result if grids.ndim == 4 else result[0]

    def _by_allocation(self, batch: np.ndarray, allocation: Allocation) -> GridDetection:
        work = partial(solved_grid, allocation=allocation, backend=self.backend, search=self.search)
        with one_blas_thread():
            found = _in_threads(
                work, batch if len(batch) else np.zeros((1, *batch.shape[1:])), self.threads
            )
        streams = Streams.joined([each for each, _ in found])[: len(batch)]
        detection = Detection.of(
            streams, FrameLayout(1, allocation.size + 1, header=False), allocation
        )
        channels = [each for _, each in found][: len(batch)]
        return GridDetection(detection, channels, np.ones(batch.shape[3], bool))

    @property
    def search(self) -> Search:
        """Internal: its blind start, for the semi-blind solver."""
        return blind_search(self._blind_start)

    def _blind_start(
        self, grid: np.ndarray, modulation: str, most: int, skip: list[int]
    ) -> tuple[Streams, GridChannel]:
        detector = GridDetector(
            self.array,
            most,
            modulation,
            header=False,
            skip=skip,
            backend=self.backend,
            seed=self._seed,
        )
        streams, (channel,) = detector.streams(grid[None])
        return streams[0], channel

    def layout_of(self, symbols: int, subcarriers: int) -> tuple[SlotLayout, np.ndarray]:
        """Internal: the slot in grids of that size, and which columns it fills."""
        if outside := [each for each in self.skip if not 0 <= each < subcarriers]:
            raise InputError(
                f"skip names column {outside[0]}, but the grid's go from 0 to {subcarriers - 1}."
            )
        used = ~np.isin(np.arange(subcarriers), self.skip)
        if not symbols or not used.any():
            raise InputError(f"A grid of {symbols} by {used.sum()} symbols holds no data.")
        return SlotLayout(self.users, symbols, int(used.sum()), self.modulation, self.header), used

    def streams(
        self, batch: np.ndarray, solve: Solver = separate
    ) -> tuple[Streams, list[GridChannel]]:
        """Internal: the anonymous streams of a batch, without the skipped columns."""
        layout, used = self.layout_of(*batch.shape[2:])
        arrays = blank_arrays(len(batch), self.antennas, self.users, layout.frame_len)
        arrays["held_out"] = np.zeros_like(arrays["symbols"])
        arrays["held_variance"] = np.zeros(arrays["symbols"].shape, np.float32)
        with one_blas_thread():
            found = _in_threads(partial(self._separated, solve, used), batch, self.threads)
        if found and "data" in found[0][0]:
            arrays["data"] = np.zeros((len(batch), *found[0][0]["data"].shape), np.uint8)
        for number, (fields, _) in enumerate(found):
            for name, value in fields.items():
                arrays[name][number] = value
        return Streams(self._points, **arrays), [channel for _, channel in found]

    def _separated(
        self, solve: Solver, used: np.ndarray, given: np.ndarray
    ) -> tuple[dict[str, Any], GridChannel]:
        grid, start, directions = self._prepared(given, used)
        found = solve(grid, self.users, start, np.random.default_rng(self._seed))
        channel = GridChannel(found.patches, directions, (self.users, given.shape[1], len(used)))
        erased = len(grid.used) * int(
            given[:, :, used & ~grid.used.any(axis=0)].any(axis=(0, 1)).sum()
        )
        return _summary(found, channel, used, erased), channel

    def _prepared(self, grid: np.ndarray, used: np.ndarray) -> tuple[Grid, Start, Matrix]:
        """What is searched, how, and the antennas in terms of its directions and units."""
        scaled, exponents = normalize(np.where(used, grid, 0).reshape(1, self.antennas, -1))
        snapshots = scaled[0].T
        filled = snapshots.any(axis=1)
        energy = np.vdot(scaled, scaled).real / max(filled.sum() * self.antennas, 1)
        level = np.float32(np.sqrt(energy) or 1)
        least = max(DIRECTIONS_A_USER * self.users, LEAST_DIRECTIONS)
        directions = strong_directions(snapshots, int(filled.sum()), least, 2)
        snapshots = (snapshots @ (directions.conj() / level)).reshape(*grid.shape[1:], -1)

        start = Start(self.array, directions)
        filled = filled.reshape(grid.shape[1:])
        searched = Grid(snapshots, filled, self._points, self._stages, 0).surveyed(self.users)
        erased = ruined(snapshots if searched.clear is None else snapshots @ searched.clear.conj())
        snapshots[:, erased], filled[:, erased] = 0, False
        return searched, start, directions.astype(complex) * np.ldexp(float(level), exponents[0])

    def _checked(self, grid: np.ndarray) -> np.ndarray:
        grids = as_array("The grid", grid)
        if grids.ndim not in (3, 4) or grids.shape[-3] != self.antennas:
            raise InputError(
                f"The grid has shape {grids.shape}, but {self.antennas} antennas need "
                f"({self.antennas}, symbols, subcarriers), or a batch of those."
                + (" Move the antennas' axis." if self.antennas in grids.shape[-2:] else "")
            )
        if grids.dtype.kind not in "cfiu":
            raise InputError(f"The grid holds {grids.dtype} values. Pass complex samples.")
        check_frame_bytes(self.antennas, grids.shape[-2] * grids.shape[-1])
        return grids


def named(
    streams: Streams, channels: list[GridChannel], layout: FrameLayout
) -> tuple[Streams, list[GridChannel]]:
    """By their known symbols. One that is nobody's gets at most 0 dB, and has not converged."""
    wrong = stream_nats(streams, layout) < WRONG_HEADER
    streams = replace(
        streams,
        sinr_db=np.where(wrong, np.minimum(streams.sinr_db, 0), streams.sinr_db),
        converged=streams.converged & ~wrong.any(axis=1),
    )
    names = by_known_symbols(streams, layout)
    return streams.renamed(*names), list(map(GridChannel.renamed, channels, *names))


def _in_threads(
    work: Callable[[np.ndarray], Result], batch: np.ndarray, threads: int
) -> list[Result]:
    if min(threads, len(batch)) < 2:
        return list(map(work, batch))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, batch))


def _summary(
    found: Separated, channel: GridChannel, used: np.ndarray, erased: int
) -> dict[str, Any]:
    """One grid's fields of `Streams`. An `erased` element counts as wholly wrong."""

    def by_stream(values: np.ndarray) -> np.ndarray:
        return values[:, used].reshape(-1, values.shape[2]).T

    decided = (found.variance > 0).sum(axis=(0, 1))
    active = decided > 0
    error = (found.error.sum(axis=(0, 1), dtype=float) + erased) / np.maximum(decided + erased, 1)
    noises = [patch.window.fit.noise for patch in found.patches]
    with np.errstate(over="ignore"):
        unit = squared(channel.directions[:, 0]).sum()
    return {
        "symbols": by_stream(found.symbols),
        "held_out": by_stream(found.held_out),
        "held_variance": by_stream(found.variance),
        "active": active,
        "sinr_db": -10 * np.log10(np.where(active, np.maximum(error, 1e-10), 1e10)),
        "channel": channel.at(np.array([len(used) // 2]))[:, :, 0, 0],
        "cfo": found.cycles.mean(axis=0) / used.sum(),
        "noise_power": min(unit * np.mean(noises), np.finfo(float).max) if noises else 0.0,
        "iterations": found.attempts,
        "converged": found.settled and active.any(),
    } | ({} if found.data is None else {"data": found.data.T})
