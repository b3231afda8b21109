"""The recent stream at two samples a symbol, and what the senders leave of it."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..antennas.history import History
from ..dsp.linalg import Matrix, adjoint
from ..dsp.resampling import Lowpass

PASSED = 0.8  # of the symbol rate, on each side. What is left of the noise is then white.
# A few snapshots this many times as large as all others would swamp every sum, and are blanked.
IMPULSE, IMPULSE_SNAPSHOTS = 1e3, 4
RUN = 16  # symbols that one product filters


@cache
def _band(sps: int) -> tuple[np.ndarray, int]:
    """The matrix that gives a RUN from its snapshots, and so many more on each side."""
    if sps == 2:
        return np.eye(2 * RUN, dtype=np.float32), 0
    lowpass = Lowpass(PASSED / sps, (2 - PASSED) / sps)
    margin = lowpass.reach + 1
    impulses = np.eye(RUN * sps + 2 * margin, dtype=np.complex64)
    return lowpass.at(impulses, margin + np.arange(2 * RUN) * sps / 2).real.copy(), margin


class Baseband:
    """Times count symbols from snapshot `origin`. It holds those from `first` to `end`.

    A large array is cut down to its `most` strongest directions.
    """

    def __init__(self, history: History, origin: int, sps: int, most: int, first: int) -> None:
        self._history, self.origin, self.sps, self._most = history, origin, sps, most
        self._band, self.margin = _band(sps)  # the margin is in snapshots
        self.first = self.end = first
        self._samples = self._left = np.empty((0, history.antennas), np.complex64)
        self.basis: Matrix | None = None

    @property
    def dc(self) -> np.ndarray:
        """The mean of what the senders leave."""
        return self._left.mean(axis=0)

    def extend(self, end: int) -> None:
        count, (_, width) = end - self.end, self._band.shape
        size = (count - 1) // RUN * RUN * self.sps + width
        raw = np.empty((size, self._history.antennas), np.complex64)
        self._history.read(self.origin + self.end * self.sps - self.margin, raw)
        raw[(count * self.sps + 2 * self.margin) :] = 0  # they may not have come yet
        parts = raw.view(np.float32)
        if not (np.isfinite(parts.max()) and np.isfinite(parts.min())):
            raw[~np.isfinite(raw)] = 0
        sizes = abs(parts)
        rank = max(sizes.size - IMPULSE_SNAPSHOTS * sizes.shape[1] - 1, 0)
        if 0 < (usual := float(np.partition(sizes, rank, axis=None)[rank])) < sizes.max() / IMPULSE:
            raw[sizes.max(axis=1) / IMPULSE > usual] = 0
        runs = sliding_window_view(parts, width, axis=0)[:: RUN * self.sps].swapaxes(1, 2)
        raw = (self._band @ runs).view(np.complex64).reshape(-1, raw.shape[1])[: 2 * count]
        self._samples, self._left = (np.concatenate([x, raw]) for x in (self._samples, self._left))
        self.end = end
        if self._history.antennas > self._most:
            centred = self._samples - self._samples.mean(axis=0, dtype=complex)
            self.basis = np.linalg.eigh(adjoint(centred) @ centred)[1][:, -self._most :]

    def forget(self, before: int) -> None:
        count = 2 * max(before - self.first, 0)
        self._samples, self._left = self._samples[count:], self._left[count:]
        self.first += count // 2

    def between(self, first: int, stop: int) -> Matrix:
        return self._cut(self._samples, first, stop)

    def left(self, first: int, stop: int) -> Matrix:
        return self._cut(self._left, first, stop)

    def leave(self, first: int, residual: Matrix) -> None:
        start = 2 * (first - self.first)
        self._left[start : start + len(residual)] = self.in_antennas(residual)

    def in_antennas(self, values: Matrix) -> Matrix:
        return values if self.basis is None else values @ adjoint(self.basis)

    def in_directions(self, values: Matrix) -> Matrix:
        return values if self.basis is None else values @ self.basis

    def _cut(self, values: Matrix, first: int, stop: int) -> Matrix:
        some = values[2 * (first - self.first) : 2 * (stop - self.first)]
        return self.in_directions(some.astype(complex))
