"""What detection gives, and what every later step takes and gives in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..dsp.linalg import TINY, squared
from ..frames.constellations import Constellation
from . import overfit

INACTIVE_SINR_DB = -100.0
# The fields that have a value for each stream, and the axis along which the streams lie.
_STREAM_AXES = dict.fromkeys(("symbols", "filters", "held_out", "held_variance", "data"), -2)
_STREAM_AXES |= dict.fromkeys(("active", "sinr_db", "channel", "cfo", "delays"), -1)
MAX_LEVERAGE = 0.95  # a lone impulse comes near one, which would leave no symbol


@dataclass(frozen=True, eq=False)
class Streams:
    """The K streams separated in each of N frames. Rows that hold no stream are zero.

    Until a naming step has `renamed` them, their order and rotation are arbitrary. The arrays are
    read-only: a step that improves the streams makes new ones. One frame's have no leading N.
    """

    points: Constellation
    symbols: np.ndarray  # (N, K, T) complex64, of unit gain, with the carrier removed
    active: np.ndarray  # (N, K) bool: the row holds a stream
    sinr_db: np.ndarray  # (N, K) float32
    channel: np.ndarray  # (N, M, K) complex64, at the frame's first symbol
    cfo: np.ndarray  # (N, K) float32, cycles a symbol
    delays: np.ndarray  # (N, K) float32, symbols after the frame's start
    noise_power: np.ndarray  # (N,) float64, at one antenna
    taps: np.ndarray  # (N,) int32: how many of each filter were fitted to its own decisions
    iterations: np.ndarray  # (N,) int32
    converged: np.ndarray  # (N,) bool
    filters: np.ndarray | None = None  # (N, K, M), if asked for: they give the symbols' signals
    objective: np.ndarray | None = None  # (N, steps): the trace of the paper's method
    optimality: np.ndarray | None = None
    held_out: np.ndarray | None = None  # (N, K, T) what `left_out` gives, if detection knows it
    held_variance: np.ndarray | None = None  # zero where there is no symbol
    # (N, K, size) uint8, if detection has had the decoder's help: what the code carries in the rows
    # whose CRC holds. Those are named already, and the others are zero.
    data: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name, array in self._arrays().items():
            if array.flags.writeable:
                vars(self)[name] = view = array.view()
                view.setflags(write=False)

    @property
    def error(self) -> np.ndarray:
        """(N, K) the error power of the symbols."""
        return 10 ** (-self.sinr_db / 10)

    @property
    def beamformers(self) -> np.ndarray:
        """`filters`, for a step that has asked for them."""
        assert self.filters is not None
        return self.filters

    @property
    def decoded(self) -> np.ndarray:
        """(N, K) whether a row has `data`."""
        return np.zeros_like(self.active) if self.data is None else self.data.any(axis=-1)

    def in_units(self, gains: np.ndarray) -> "Streams":
        """As from frames whose antennas are multiplied by (N, M) or (N, 1) `gains`."""
        most, each = np.finfo(np.float32).max / 2, gains.astype(np.float32)
        filters = self.beamformers.astype(complex) / gains[:, None]
        return replace(
            self,
            channel=self.channel * each[..., None],
            filters=(filters / np.maximum(abs(filters) / most, 1)).astype(np.complex64),
            noise_power=self.noise_power * np.mean(gains**2, axis=1),
        )

    @property
    def variance(self) -> np.ndarray:
        """(N, K, T) the variance of each symbol that `left_out` gives."""
        return self.left_out()[1]

    def left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each symbol as filters fitted to the others would give it, and its variance.

        overfit.py derives the pull. A snapshot's leverage is its share of the energy in the taps.
        """
        if self.held_out is not None and self.held_variance is not None:
            return self.held_out, self.held_variance
        taps = np.asarray(self.taps, np.float32)[..., None, None]
        unseen = np.maximum(taps - self.active.sum(axis=-1, dtype=np.float32)[..., None, None], 0)
        energy = squared(self.symbols).sum(axis=-2, keepdims=True) + unseen
        leverage = taps * energy / (energy.sum(axis=-1, keepdims=True) + TINY)
        usual, error = taps / self.symbols.shape[-1], self.error[..., None]
        slope = overfit.left_out_slope(error, usual, self.points)
        kept = 1 - overfit.pull(np.minimum(leverage, MAX_LEVERAGE), slope)
        decided = self.points.nearest(self.symbols)
        variance = error / ((1 - overfit.pull(usual, slope)) * kept)
        return decided + (self.symbols - decided) / kept, variance

    def __getitem__(self, frames: int | slice | np.ndarray) -> "Streams":
        return Streams(self.points, **{name: each[frames] for name, each in self._arrays().items()})

    @staticmethod
    def joined(batches: Sequence["Streams"]) -> "Streams":
        """The frames of several batches that have the same fields."""
        names = batches[0]._arrays()
        arrays = {name: np.concatenate([getattr(each, name) for each in batches]) for name in names}
        return Streams(batches[0].points, **arrays)

    def renamed(self, rows: np.ndarray, rotations: np.ndarray) -> "Streams":
        """With stream k of each frame multiplied by rotations[k] and moved to row rows[k].

        Both are (N, K), and each line of `rows` is a permutation.
        """
        rotated = self.rotated(rotations)
        frames, order = np.arange(len(rows))[:, None], rows.argsort(axis=1)
        arrays = rotated._by_stream()
        return self._with_streams({name: array[frames, order] for name, array in arrays.items()})

    def rotated(self, rotations: np.ndarray) -> "Streams":
        """With each stream multiplied by its (N, K) unit factor, and its channel turned back."""
        return replace(
            self,
            symbols=self.symbols * rotations[..., None],
            channel=self.channel * rotations.conj()[..., None, :],
            filters=None if self.filters is None else self.filters * rotations[..., None],
            held_out=None if self.held_out is None else self.held_out * rotations[..., None],
        )

    def without(self, dropped: np.ndarray) -> "Streams":
        """With the rows emptied where the (N, K) `dropped` is true."""
        if not dropped.any():
            return self
        arrays = {name: array.copy(order="K") for name, array in self._by_stream().items()}
        for name, array in arrays.items():
            array[dropped] = INACTIVE_SINR_DB if name == "sinr_db" else 0
        return self._with_streams(arrays)

    def with_frames(self, frames: np.ndarray | int, others: "Streams") -> "Streams":
        """With the streams of those frames taken from `others`. The noise and the steps stay."""
        arrays = {
            name: getattr(self, name).copy(order="K")
            for name in [*self._by_stream(), "taps", "converged"]
        }
        for name, array in arrays.items():
            array[frames] = getattr(others, name)
        return replace(self, **arrays)

    def _arrays(self) -> dict[str, Any]:
        """The fields after `points` that have a value."""
        return {name: each for name, each in [*vars(self).items()][1:] if each is not None}

    def _by_stream(self) -> dict[str, Any]:
        """Views that start with (N, K)."""
        return {
            name: np.moveaxis(array, _STREAM_AXES[name], 1)
            for name, array in self._arrays().items()
            if name in _STREAM_AXES
        }

    def _with_streams(self, arrays: dict[str, Any]) -> "Streams":
        """The inverse of `_by_stream`."""
        moved: dict[str, Any] = {n: np.moveaxis(a, 1, _STREAM_AXES[n]) for n, a in arrays.items()}
        return replace(self, **moved)


def blank_arrays(
    frames: int, antennas: int, users: int, frame_len: int, steps: int = 0, filters: bool = False
) -> dict[str, Any]:
    """The fields for a batch in which nobody was found, for a back end to fill."""
    trace = ("objective", "optimality") if steps else ()
    return {
        "symbols": np.zeros((frames, frame_len, users), np.complex64).swapaxes(1, 2),
        "active": np.zeros((frames, users), bool),
        "sinr_db": np.full((frames, users), INACTIVE_SINR_DB, np.float32),
        "channel": np.zeros((frames, antennas, users), np.complex64),
        "cfo": np.zeros((frames, users), np.float32),
        "delays": np.zeros((frames, users), np.float32),
        "noise_power": np.zeros(frames),
        "taps": np.zeros(frames, np.int32),
        "iterations": np.zeros(frames, np.int32),
        "converged": np.zeros(frames, bool),
        **{name: np.full((frames, steps), np.nan) for name in trace},
    } | (
        {"filters": np.zeros((frames, antennas, users), np.complex64).swapaxes(1, 2)}
        if filters
        else {}
    )


def of_one_frame(
    points: Constellation, symbols: np.ndarray, error: np.ndarray, cfo: np.ndarray, **rest: Any
) -> Streams:
    """From the (n, T) symbols that a method found, n ≤ K, and their error powers."""
    return Streams(
        points,
        symbols=symbols,
        active=np.ones(len(symbols), bool),
        sinr_db=-10 * np.log10(error),
        cfo=cfo,
        delays=np.zeros_like(cfo),
        **{name: np.asarray(value) for name, value in rest.items()},
    )
