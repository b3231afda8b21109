"""What the tracker gives the pass over some slots, and what it gets back.

A channel has N subcarriers. K counts the users who send.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..antennas.history import Stretch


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
    residual: np.ndarray  # the power that the users leave in a sample, or zero if not fitted
    # The rest is set only in the frames whose channel was fitted
    gram: np.ndarray  # (N, K, K) Σ x xᴴ of what was sent, with its measured gain and phase
    matched: np.ndarray  # (N, M, K) Σ y xᴴ
    dc: np.ndarray  # (M,)
    probes: np.ndarray  # (P, M) some of those snapshots

    @classmethod
    def blank(cls, count: int, length: int, shape: tuple[int, ...], probes: int) -> "Measured":
        """For a channel of that `shape`."""
        subcarriers, antennas, users = shape
        sums = {
            "gram": (subcarriers, users, users),
            "matched": shape,
            "probes": (probes, antennas),
        }
        arrays: dict[str, Any] = {n: np.empty((count, *s), "c8") for n, s in sums.items()}
        for name, rows in (("symbols", length), ("channel", antennas)):
            arrays[name] = np.zeros((count, rows, users), np.complex64)
        for name in ("power", "late", "opening", "closing", "turned"):
            arrays[name] = np.zeros((count, users), np.float32)
        dc = np.zeros((count, antennas), np.complex64)
        error = np.full((count, users), np.inf, np.float32)
        residual = np.zeros(count, np.float32)
        return cls(**arrays, error=error, dc=dc, residual=residual)


class Measuring:
    """Hands out measured frames in order. `wait_for(n)` returns once `found` has the first n."""

    def __init__(self, found: Measured, wait_for: Callable[[int], None]) -> None:
        self._found, self._wait_for, self.left = found, wait_for, len(found.error)

    def take(self, count: int) -> Measured:
        assert count <= self.left
        first, self.left = len(self._found.error) - self.left, self.left - count
        self._wait_for(first + count)
        return Measured(*(each[first : first + count] for each in vars(self._found).values()))


class Pass(Protocol):
    """Measures frames, each on its own."""

    margin: int  # snapshots that it reads before and after the users' frames
    probes: int  # P
    averaged: int  # the snapshots that `residual` is the mean of

    def begin(
        self, stretches: list[Stretch], starts: np.ndarray, fits: np.ndarray, known: Prediction
    ) -> Measuring:
        """On the frames with the (F, K) `starts`, each in its own of the `stretches`.

        The channel is fitted in those where the (F,) `fits` are true. The snapshots are read until
        the last frame is taken, or the result is dropped.
        """
