"""What the tracker gives one waveform's pass over some frames, and what it gets back.

A channel has N subcarriers: one for a single carrier. K counts the users who send.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..frames.layout import FrameLayout


@dataclass(frozen=True, eq=False)
class Prediction:
    """What the frames so far say of the next ones."""

    channel: np.ndarray  # (N, M, K) complex64
    beams: np.ndarray  # (N, M, K) complex64: snapshots @ beams are the streams, of unit gain
    dc: np.ndarray  # (M,) complex64
    cfo: np.ndarray  # (K,) float64, cycles a snapshot
    periods: np.ndarray  # (K,) float64, snapshots a frame
    variance: np.ndarray  # (K,) float32, of each stream's error
    headers: np.ndarray  # (L, K) complex64
    alarm: np.ndarray  # (K,) float32: a frame with more error is fitted, unasked


@dataclass(frozen=True, eq=False)
class Measured:
    """Each array starts with the F frames. Streams sit on the points, in any rotation.

    Phases are in radians, against the predicted channel on a carrier that starts with the frame.
    """

    symbols: np.ndarray  # (T, K)
    error: np.ndarray  # (K,) infinite where the frame is beyond float32's reach, or not finite
    power: np.ndarray  # (K,) of the beam's output
    late: np.ndarray  # (K,) snapshots after the predicted start
    opening: np.ndarray  # (K,) the phase at the frame's start
    closing: np.ndarray  # (K,) and at the next one's
    turned: np.ndarray  # (K,) the rise of its straight line over the frame
    channel: np.ndarray  # (M, K) at the frame's start, and in the middle of the band
    mixed: np.ndarray  # one if the channel has moved so far that the beams were mixed anew
    # The rest is of the frames whose channel was fitted
    gram: np.ndarray  # (N, K, K) Σ x xᴴ of what was sent, with its measured gain and phase
    matched: np.ndarray  # (N, M, K) Σ y xᴴ
    dc: np.ndarray  # (M,)
    residual: np.ndarray  # the power that the users leave in a sample
    probes: np.ndarray  # (P, M) some of those snapshots

    @classmethod
    def blank(cls, count: int, length: int, shape: tuple[int, ...], probes: int) -> "Measured":
        """For a channel of that `shape`."""
        subcarriers, antennas, users = shape
        shapes = {
            "symbols": (length, users),
            "channel": (antennas, users),
            "gram": (subcarriers, users, users),
            "matched": shape,
            "dc": (antennas,),
            "probes": (probes, antennas),
        }
        arrays: dict[str, Any] = {n: np.zeros((count, *s), "c8") for n, s in shapes.items()}
        for name in ("power", "late", "opening", "closing", "turned"):
            arrays[name] = np.zeros((count, users), np.float32)
        error = np.full((count, users), np.inf, np.float32)
        mixed, residual = np.zeros((2, count), np.float32)
        return cls(**arrays, error=error, mixed=mixed, residual=residual)


class Pass(Protocol):
    """Measures frames, each on its own."""

    margin: int  # snapshots that it reads before and after the users' frames
    probes: int  # P
    averaged: int  # the snapshots that `residual` is the mean of

    def measure(
        self,
        snapshots: np.ndarray,
        origin: int,
        starts: np.ndarray,
        fits: np.ndarray,
        known: Prediction,
    ) -> Measured:
        """The frames with the (F, K) `starts`, in (n, M) snapshots that begin at `origin`.

        The channel is fitted in those where the (F,) `fits` are true.
        """


class NumpyPass(ABC):
    """A `Pass` that takes one frame at a time."""

    layout: FrameLayout
    probes: int

    def measure(
        self,
        snapshots: np.ndarray,
        origin: int,
        starts: np.ndarray,
        fits: np.ndarray,
        known: Prediction,
    ) -> Measured:
        found = Measured.blank(len(starts), self.layout.frame_len, known.beams.shape, self.probes)
        for frame, own in enumerate(starts):
            for name, value in self._frame(snapshots, origin, own, fits[frame], known).items():
                getattr(found, name)[frame] = value
        return found

    @abstractmethod
    def _frame(
        self, snapshots: np.ndarray, origin: int, starts: np.ndarray, fits: bool, known: Prediction
    ) -> dict[str, object]:
        """One frame's fields of `Measured`. None of them if it cannot be measured."""
