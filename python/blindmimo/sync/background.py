"""What the array hears while no user sends. As long as that stays the same, no search is needed."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..antennas.history import History
from ..dsp.linalg import adjoint, whitener

MAX_ANTENNAS = 64  # beyond that, the covariance costs more than the search
# A window has about so many symbols, or so many for each antenna. With fewer, chance would hide a
# weak user. With more, the silence around it would hide a burst.
WINDOW_SYMBOLS, SYMBOLS_AN_ANTENNA = 200, 16
LEARNT_STEPS = 4
RISE = 1.15  # times the most that chance usually gives a direction
FAINTEST = 1e-6  # of the power: float32 resolves no weaker direction


@dataclass(frozen=True, eq=False)
class Background:
    """The stream is compared with it in steps of `step` snapshots, each cut into windows."""

    step: int
    sps: int
    windows: int
    due: int  # from this snapshot on it is trusted no longer
    least: float  # that chance gives a direction. After a fall below it, a user would not show.
    dc: np.ndarray
    whitening: np.ndarray  # (M, M), in units of the most that chance gives
    floor: np.ndarray  # (M, M) what was added to its covariance, in those units

    @classmethod
    def of(
        cls, history: History, first: float, end: int, step: int, sps: int, trusted: float
    ) -> "Background | None":
        """From the last of those snapshots, for so many more. None if it would not show a user."""
        antennas, steps = history.antennas, min(int(end - first) // step, LEARNT_STEPS)
        windows = step // sps // max(WINDOW_SYMBOLS, SYMBOLS_AN_ANTENNA * antennas)
        if antennas > MAX_ANTENNAS or not windows or steps < 1 or trusted < step:
            return None
        symbols = _symbols(history, end - steps * step, steps, step, sps, windows)
        length, count = symbols.shape[2], symbols.size // antennas
        with np.errstate(all="ignore"):
            dc = (
                symbols.reshape(-1, length * antennas).mean(axis=0).reshape(length, -1).mean(axis=0)
            )
            covariance = _grams(symbols, dc).sum(axis=(0, 1)) / count
        if not 1e-30 < (power := covariance.trace().real) < 1e30:
            return None
        now, then = antennas / length, antennas / count
        least, most = ((1 + np.array([-1, 1]) * np.sqrt(now + then - now * then)) / (1 - then)) ** 2
        covariance += FAINTEST * power * np.eye(antennas)
        whitening = whitener(covariance * RISE * most * length)
        floor = adjoint(whitening) @ whitening * (FAINTEST * power * length)
        trust = end + int(trusted), least / (RISE**2 * most)
        return cls(step, sps, windows, *trust, dc, whitening, floor)

    def lasts(self, history: History, first: int, end: int, shortest: int = 0) -> int:
        """The whole steps from `first` towards `end` that are like it, in snapshots.

        Windows are left out where a change of the `shortest` length would still fill one.
        """
        if (steps := (min(end, self.due) - first) // self.step) < 1:
            return 0
        every = max(shortest * self.windows // self.step // 2, 1)
        symbols = _symbols(history, first, steps, self.step, self.sps, self.windows, every)
        with np.errstate(all="ignore"):
            covariances = adjoint(self.whitening) @ _grams(symbols, self.dc) @ self.whitening
        covariances = np.nan_to_num(covariances + self.floor, nan=2, posinf=2, neginf=2)
        with suppress(np.linalg.LinAlgError):  # the quick way to show that all are
            unit = np.eye(len(self.dc))
            np.linalg.cholesky([covariances - self.least * unit, unit - covariances])
            return self.step * steps
        powers = np.linalg.eigvalsh(covariances)
        alike = ((powers > self.least) & (powers < 1)).all(axis=(1, 2))
        return self.step * int(np.append(alike, False).argmin())


def _grams(symbols: np.ndarray, dc: np.ndarray) -> np.ndarray:
    """Σ conj(x) xᵀ in each window, less the DC, by the real product, of which BLAS takes half."""
    symbols -= np.tile(dc, (symbols.shape[2], 1))
    parts = symbols.view(np.float32)
    real = (parts.swapaxes(2, 3) @ parts).astype(float).view(complex)
    return real[:, :, 0::2] - 1j * real[:, :, 1::2]


def _symbols(
    history: History, first: int, steps: int, step: int, sps: int, windows: int, every: int = 1
) -> np.ndarray:
    """(steps, windows, n, M) sums over a symbol's length, which are nearly a matched filter."""
    length, taken = step // sps // windows, range(0, windows, every)
    parts = np.empty((steps, len(taken), length, sps * history.antennas), np.complex64)
    for number, window in np.ndindex(parts.shape[:2]):
        start = first + number * step + taken[window] * length * sps
        history.read(start, parts[number, window].reshape(-1, history.antennas))
    if sps == 1:
        return parts
    with np.errstate(all="ignore"):
        summing = np.tile(np.eye(2 * history.antennas, dtype=np.float32), (sps, 1))
        return (parts.view(np.float32) @ summing).view(np.complex64)
