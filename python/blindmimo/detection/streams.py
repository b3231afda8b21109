"""What detection gives, and what every later step takes and gives in turn."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

INACTIVE_SINR_DB = -100.0
# The fields that have a value for each stream, and the axis along which the streams lie.
_STREAM_AXES = {"symbols": -2, "active": -1, "sinr_db": -1, "channel": -1, "cfo": -1, "delays": -1}


@dataclass(frozen=True, eq=False)
class Streams:
    """The K streams separated in each of N frames. Rows that hold no stream are zero.

    Until a naming step has `renamed` them, their order and rotation are arbitrary. The arrays are
    read-only: a step that improves the streams makes new ones. One frame's have no leading N.
    """

    symbols: np.ndarray  # (N, K, T) complex64, of unit gain, with the carrier removed
    active: np.ndarray  # (N, K) bool: the row holds a stream
    sinr_db: np.ndarray  # (N, K) float32
    channel: np.ndarray  # (N, M, K) complex64, at the frame's first symbol
    cfo: np.ndarray  # (N, K) float32, cycles a symbol
    delays: np.ndarray  # (N, K) float32, symbols after the frame's start
    noise_power: np.ndarray  # (N,) float64, at one antenna
    iterations: np.ndarray  # (N,) int32
    converged: np.ndarray  # (N,) bool
    objective: np.ndarray | None = None  # (N, steps): the trace of the paper's method
    optimality: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name, array in self._arrays().items():
            if array.flags.writeable:
                vars(self)[name] = view = array.view()
                view.flags.writeable = False

    @property
    def error(self) -> np.ndarray:
        """(N, K) the error power of the symbols."""
        return 10 ** (-self.sinr_db / 10)

    @property
    def leverage(self) -> np.ndarray:
        """(N, 1, T) the share by which the fit has pulled each symbol towards its decision."""
        frame_len = self.symbols.shape[-1]
        share = self.active.sum(axis=-1)[..., None, None] / frame_len
        return np.broadcast_to(share.astype(np.float32), (*share.shape[:-1], frame_len))

    @property
    def variance(self) -> np.ndarray:
        """(N, K, T) the variance of each symbol without that pull."""
        return self.error[..., None] / (1 - self.leverage) ** 3

    def __getitem__(self, frames: int | slice | np.ndarray) -> "Streams":
        return Streams(**{name: array[frames] for name, array in self._arrays().items()})

    def renamed(self, rows: np.ndarray, rotations: np.ndarray) -> "Streams":
        """With stream k of each frame multiplied by rotations[k] and moved to row rows[k].

        Both are (N, K), and each line of `rows` is a permutation.
        """
        rotated = self.rotated(rotations)
        frames, order = np.arange(len(rows))[:, None], rows.argsort(axis=1)
        return replace(
            self,
            **{
                name: np.moveaxis(array[frames, order], 1, _STREAM_AXES[name])
                for name, array in rotated._by_stream().items()
            },
        )

    def rotated(self, rotations: np.ndarray) -> "Streams":
        """With each stream multiplied by its (N, K) unit factor, and its channel turned back."""
        return replace(
            self,
            symbols=self.symbols * rotations[..., None],
            channel=self.channel * rotations.conj()[..., None, :],
        )

    def without(self, dropped: np.ndarray) -> "Streams":
        """With the rows emptied where the (N, K) `dropped` is true."""
        if not dropped.any():
            return self
        arrays = {name: array.copy(order="K") for name, array in self._by_stream().items()}
        for name, array in arrays.items():
            array[dropped] = INACTIVE_SINR_DB if name == "sinr_db" else 0
        return replace(
            self, **{name: np.moveaxis(a, 1, _STREAM_AXES[name]) for name, a in arrays.items()}
        )

    def with_frames(self, frames: np.ndarray, others: "Streams") -> "Streams":
        """With the streams of those frames taken from `others`."""
        arrays = {name: getattr(self, name).copy(order="K") for name in self._by_stream()}
        for name, array in arrays.items():
            array[frames] = getattr(others, name)
        return replace(self, **arrays)

    def _arrays(self) -> dict[str, Any]:
        return {name: array for name, array in vars(self).items() if array is not None}

    def _by_stream(self) -> dict[str, Any]:
        """Views that start with (N, K)."""
        return {
            name: np.moveaxis(array, _STREAM_AXES[name], 1)
            for name, array in self._arrays().items()
            if name in _STREAM_AXES
        }


def blank_arrays(
    frames: int, antennas: int, users: int, frame_len: int, steps: int = 0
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
        "iterations": np.zeros(frames, np.int32),
        "converged": np.zeros(frames, bool),
        **{name: np.full((frames, steps), np.nan) for name in trace},
    }


def of_one_frame(
    symbols: np.ndarray, error: np.ndarray, channel: np.ndarray, cfo: np.ndarray, **rest: Any
) -> Streams:
    """From the (n, T) symbols that a method found, n ≤ K, and their error powers."""
    return Streams(
        symbols=symbols,
        active=np.ones(len(symbols), bool),
        sinr_db=-10 * np.log10(error),
        channel=channel,
        cfo=cfo,
        delays=np.zeros_like(cfo),
        **{name: np.asarray(value) for name, value in rest.items()},
    )
