"""What is done to the antennas' signals, so that they are those of one coherent radio."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..dsp.linalg import complex_normal, phasor
from ..dsp.resampling import REACH, advanced
from .history import Backlog

NOISE_PERIOD = 2**16 + 1  # snapshots: so that no FFT or frame meets the same noise twice


@dataclass(frozen=True, eq=False)
class Corrections:
    """Output n is gains · x(n + delays − latest) · exp(−2πj (phases + offsets · n)), plus noise."""

    delays: np.ndarray  # (M,) samples. The least is within a sample of zero.
    offsets: np.ndarray  # (M,) cycles a sample
    phases: np.ndarray  # (M,) cycles
    dc: np.ndarray  # (M,) taken out before the offsets, which would make a tone of it
    gains: np.ndarray  # (M,)
    fill: np.ndarray  # (M, n): the directions that the data lack, each with the size of the noise

    @classmethod
    def none(cls, antennas: int) -> "Corrections":
        zeros = np.zeros(antennas)
        return cls(zeros, zeros, zeros, zeros, zeros + 1, np.zeros((antennas, 0), np.complex64))

    @cached_property
    def latest(self) -> int:
        """The largest delay, in whole samples."""
        return int(np.ceil(self.delays.max()))

    @cached_property
    def reach(self) -> int:
        """How many snapshots the interpolation needs on each side."""
        return (REACH + 1) * bool((self.delays % 1).any())

    @cached_property
    def are_none(self) -> bool:
        return not (self.delays.any() or self._turns or self._scales or self.fill.size)

    @cached_property
    def _turns(self) -> bool:
        return bool(self.offsets.any() or self.phases.any())

    @cached_property
    def _scales(self) -> bool:
        return bool((self.gains != 1).any())

    def equals(self, other: "Corrections") -> bool:
        names = "delays", "offsets", "gains", "fill"
        return all(np.array_equal(getattr(self, x), getattr(other, x)) for x in names)

    def delayed_by(self, delays: np.ndarray, tolerance: float = 0.0) -> "Corrections":
        """With those delays in place of its own, and as many as can be within that of whole."""
        apart = delays[:, None] - delays
        is_whole = abs(apart - np.rint(apart)) <= tolerance + 1e-9
        best = is_whole.sum(axis=0).argmax()
        delays = np.where(is_whole[:, best], np.rint(apart[:, best]), np.round(apart[:, best], 3))
        return replace(self, delays=delays - np.ceil(delays.min()))

    def offset_by(self, offsets: np.ndarray, snapshot: int) -> "Corrections":
        """With those offsets in place of its own, and the same phases at that snapshot."""
        phases = (self.phases + (self.offsets - offsets) * snapshot) % 1 * offsets.any()
        return replace(self, offsets=offsets, phases=phases)

    def levelled_by(self, gains: np.ndarray, fill: np.ndarray | None = None) -> "Corrections":
        return replace(self, gains=gains, fill=self.fill[:, :0] if fill is None else fill)

    def read(self, backlog: Backlog, start: int, stop: int) -> np.ndarray:
        """Those snapshots, corrected. With nothing to correct, they may be the backlog's memory."""
        with np.errstate(all="ignore"):  # what is no number stays so
            snapshots = self._in_step(backlog, start, stop)
            if self._turns:
                offsets, columns = np.unique(self.offsets, return_inverse=True)
                turns = phasor(-2 * np.pi * (np.arange(start, stop)[:, None] * offsets % 1))
                turns = turns[:, columns] * phasor(-2 * np.pi * self.phases)
                snapshots = (snapshots - self.dc.astype(np.complex64) * (snapshots != 0)) * turns
            if self._scales:
                snapshots = snapshots * self.gains.astype(np.float32)
            for number, direction in enumerate(self.fill.T):
                noise = _noise(number).take(np.arange(start, stop), mode="wrap")
                snapshots = snapshots + (noise * (snapshots[:, 0] != 0))[:, None] * direction
        return snapshots

    def _in_step(self, backlog: Backlog, start: int, stop: int) -> np.ndarray:
        if not self.delays.any():
            return backlog.read(start, stop)
        snapshots = np.empty((stop - start, len(self.delays)), np.complex64)
        for delay in np.unique(self.delays).tolist():
            antennas, share = np.flatnonzero(self.delays == delay), delay % 1
            whole = int(delay // 1) - self.latest
            margin = REACH * bool(share)
            some = backlog.read(start + whole - margin, stop + whole + margin, antennas)
            snapshots[:, antennas] = advanced(some, share) if share else some
        return snapshots


@cache
def _noise(number: int) -> np.ndarray:
    return complex_normal(np.random.default_rng(number), (NOISE_PERIOD,))
