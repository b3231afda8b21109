"""The recent stream at two samples a symbol, and what the senders leave of it."""

import numpy as np

from ..channels.resampling import Lowpass
from ..detection.linalg import Matrix, adjoint
from ..waveforms.history import History

PASSED = 0.8  # of the symbol rate, on each side. What is left of the noise is then white.


class Baseband:
    """Times count symbols from snapshot `origin`. It holds those from `first` to `end`.

    A large array is cut down to its `most` strongest directions.
    """

    def __init__(self, history: History, origin: int, sps: int, most: int, first: int) -> None:
        self._history, self.origin, self.sps, self._most = history, origin, sps, most
        self._lowpass = Lowpass(PASSED / sps, (2 - PASSED) / sps) if sps > 2 else None
        self.margin = self._lowpass.reach + 1 if self._lowpass else 0  # snapshots
        self.first = self.end = first
        self._samples = self._left = np.empty((0, history.antennas), np.complex64)
        self.basis: Matrix | None = None

    def extend(self, end: int) -> None:
        count = end - self.end
        raw = np.empty((count * self.sps + 2 * self.margin, self._history.antennas), np.complex64)
        self._history.read(self.origin + self.end * self.sps - self.margin, raw)
        raw[~np.isfinite(raw)] = 0
        if self._lowpass:
            raw = self._lowpass.at(raw, self.margin + np.arange(2 * count) * self.sps / 2)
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

    def _cut(self, values: Matrix, first: int, stop: int) -> Matrix:
        some = values[2 * (first - self.first) : 2 * (stop - self.first)].astype(complex)
        return some if self.basis is None else some @ self.basis
