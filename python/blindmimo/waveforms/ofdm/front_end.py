"""From a stream's snapshots to grids, wherever the synchroniser asks for them."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...antennas.history import History
from ...dsp.linalg import TINY, phasor, squared
from ...dsp.spectra import spread
from .prefix import Timing, find_timing, occupied
from .waveform import Ofdm

CHANGE_ANTENNAS, CHANGE_SUBCARRIERS = 16, 16  # that a symbol's covariances are taken over


@dataclass(frozen=True, eq=False)
class Symbols:
    """OFDM symbols in a row."""

    starts: np.ndarray  # (n,) of their prefixes
    grid: np.ndarray  # (M, n, N), in the stream's units; zeros where snapshots are missing
    occupied: np.ndarray  # (n,) bool

    def changes(self) -> np.ndarray:
        """(n,) how unlike the one before each symbol is, in the directions that it comes from."""
        some = self.grid[spread(len(self.grid), CHANGE_ANTENNAS)].astype(complex)
        size = min(CHANGE_SUBCARRIERS, some.shape[2])
        parts = some[..., : some.shape[2] // size * size].reshape(*some.shape[:2], -1, size)
        parts = parts.transpose(1, 2, 0, 3) / (abs(some).max() or 1)
        covariances = parts @ parts.conj().swapaxes(2, 3)
        energy = squared(covariances).sum(axis=(1, 2, 3))
        apart = squared(np.diff(covariances, axis=0)).sum(axis=(1, 2, 3))
        return np.append(0, apart / (energy[1:] + energy[:-1] + TINY))


class OfdmFrontEnd:
    def __init__(self, ofdm: Ofdm, antennas: int) -> None:
        self.history, self._ofdm = History(antennas), ofdm
        self.margin = 2 * ofdm.step  # snapshots read before or after some symbols, at most

    def timing(self, first: int, count: int) -> Timing | None:
        """Of the `count` symbols' lengths from snapshot `first` on."""
        snapshots, _, _ = self._read(first, count * self._ofdm.step + self._ofdm.fft)
        return find_timing(snapshots, self._ofdm)

    def cut(self, start: float, count: int, timing: Timing, stretch: float = 1.0) -> Symbols:
        """The symbols whose first prefix is at `start`, on a clock `stretch` times as fast.

        Their delays count from `start`, and so does the carrier's phase. The window of `timing`
        counts from there too.
        """
        ofdm = self._ofdm
        starts = start + ofdm.step * stretch * np.arange(count)
        windows = np.rint(starts + timing.window).astype(np.int64)
        first = min(int(windows[0]), round(start))
        length = max(int(windows[-1]) + ofdm.fft, round(starts[-1]) + ofdm.step) + 1 - first
        snapshots, missing, scale = self._read(first, length)
        rows = windows[:, None] - first + np.arange(ofdm.fft)
        turn = phasor(-2 * np.pi * timing.cfo / ofdm.fft * (rows + first - start))
        spectra = scipy.fft.fft(snapshots[rows] * turn[..., None], axis=1, overwrite_x=True)
        early = (starts + ofdm.prefix - windows)[:, None]
        undo = phasor(2 * np.pi * early * ofdm.numbers / ofdm.fft) * np.float32(ofdm.fft**-0.5)
        whole = missing[rows].sum(axis=1) <= ofdm.prefix
        grid = spectra[:, ofdm.numbers] * (undo * whole[:, None])[..., None]
        own = np.rint(starts - first).astype(int)[:, None] + np.arange(ofdm.step)
        sent = occupied(snapshots[own], ofdm, timing.cfo) & whole
        return Symbols(starts, grid.transpose(2, 0, 1).astype(complex) * scale, sent)

    def _read(self, first: int, length: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Snapshots without DC and with a peak near one, which are missing, and their unit."""
        snapshots = np.empty((length, self.history.antennas), np.complex64)
        self.history.read(first, snapshots)
        missing = ~np.isfinite(snapshots).all(axis=1)
        snapshots[missing] = 0
        scale = 2.0 ** int(np.clip(np.frexp(abs(snapshots.view(np.float32)).max())[1], -126, 126))
        snapshots *= np.float32(1 / scale)
        snapshots -= (snapshots.sum(axis=0, dtype=complex) / max((~missing).sum(), 1)).astype("F")
        snapshots[missing] = 0
        return snapshots, missing, scale
