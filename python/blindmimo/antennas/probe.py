"""Cuts out of a window the time and the band in which the antennas are best compared."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, squared
from ..dsp.spectra import blocks_of, in_band, levelled, levels, longest_run, spread, tapered
from .prospect import Prospect

MAX_SYMBOLS = 2048  # these show a correlation of 0.1
MAX_SAMPLES = 2**18  # of all antennas: a large array needs fewer snapshots
LEAST_SNAPSHOTS = 1024
SPS = 6  # a band is decimated by a whole factor, to no fewer samples a symbol than this
HOPS = 64  # of a window, among which the loudest are sought
# A signal of any kind lies where the spectrum is so many times its median. That is averaged over
# so many blocks and antennas.
OCCUPIED, BLOCKS, ANTENNAS = 4.0, 16, 4
MIN_SYMBOLS = 128  # a band that holds fewer in the window is too narrow to tell anything
FIRST_SNAPSHOTS = 4096  # in which a band is sought, before the whole window is
RAMP, UNCUT = 64, 0.98  # samples at each end, and the share of all that keep their size
ECHO_SYMBOLS = 3  # echoes of one carrier do not reach this far


@dataclass(frozen=True)
class Band:
    centre: float  # cycles a sample
    width: float
    sps: float

    @classmethod
    def of(cls, window: np.ndarray, prospect: Prospect) -> "Band":
        """The senders' band. If that is unknown, the widest that holds a signal, or else all."""
        if not prospect.is_blind:
            return cls(0.0, prospect.width, prospect.sps)
        window = window[:, spread(window.shape[1], ANTENNAS)]
        for length in sorted({min(FIRST_SNAPSHOTS, len(window)), len(window)}):
            centre, width = _widest(loudest(window, length))
            if width * length >= MIN_SYMBOLS:
                return cls(centre, width, 1 / width)
        return WHOLE

    @property
    def step(self) -> int:
        return max(int(self.sps // SPS), 1)

    def snapshots_needed(self, antennas: int) -> int:
        most = MAX_SAMPLES * self.step // antennas
        return int(max(min(MAX_SYMBOLS * self.sps, most), LEAST_SNAPSHOTS * self.step))


WHOLE = Band(0.0, 1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Probe:
    """The (A, n) signals of the `live` antennas in a band, moved to zero and decimated."""

    signals: np.ndarray
    live: np.ndarray
    step: float
    width: float  # at that rate, as are the next two
    sps: int
    echoes: int  # how far they reach

    @classmethod
    def of(cls, snapshots: np.ndarray, band: Band, prefix: int = 0) -> "Probe":
        signals, live = levelled(snapshots)
        step = band.step
        if (step > 1 or band.centre) and len(live):
            size = scipy.fft.next_fast_len(-(-len(snapshots) // step))
            bins = round(band.centre * size * step) + np.rint(size * scipy.fft.fftfreq(size))
            spectra = scipy.fft.fft(signals, size * step).take(bins.astype(int), 1, mode="wrap")
            signals = scipy.fft.ifft(spectra)[:, : len(snapshots) // step] / np.float32(step)
        sps = max(round(band.sps / step), 1)
        echoes = max(prefix // step, ECHO_SYMBOLS * sps)
        return cls(signals, live, step, min(band.width * step, 1.0), sps, echoes)

    def middle(self, count: int) -> "Probe":
        first = max(self.signals.shape[1] - count, 0) // 2
        return replace(self, signals=self.signals[:, first : first + count])

    @cached_property
    def flattened(self) -> np.ndarray:
        """Within the band, with tones and stations held down.

        Their cut ends would be left as clicks, and any two clicks correlate. So peaks are cut too.
        """
        powers = squared(self.signals)
        ceiling = 2 * np.quantile(powers[:, ::3], UNCUT, axis=1, keepdims=True).astype("f4") + TINY
        signals = self.signals * np.sqrt(ceiling / np.maximum(powers, ceiling))
        return in_band(tapered(signals, RAMP), self.width, flatten=True)


def hop_levels(window: np.ndarray, hop: int) -> np.ndarray:
    if len(window) < hop:
        return np.empty(0)
    return levels(window[: len(window) // hop * hop].reshape(-1, hop, window.shape[1]))


def loudest(window: np.ndarray, length: int) -> np.ndarray:
    """So many of the snapshots, in a row."""
    if length >= len(window):
        return window
    hop = max(min(len(window) // HOPS, length // 2), 1)
    sums = np.convolve(hop_levels(window, hop), np.ones(length // hop), "valid")
    first = min(hop * int(sums.argmax()), len(window) - length)
    return window[first : first + length]


def _widest(snapshots: np.ndarray) -> tuple[float, float]:
    """The centre and the width of the widest run of occupied frequencies."""
    signals, size = levelled(snapshots)[0], len(snapshots) // BLOCKS
    if not len(signals) or size < BLOCKS:
        return 0.0, 0.0
    size = 1 << size.bit_length() - 1
    taper = np.hanning(size).astype(np.float32)
    power = squared(scipy.fft.fft(blocks_of(signals, size) * taper)).mean(axis=(0, 1))
    turn = int(power.argmin())  # so that no run wraps around
    first, stop = longest_run(np.roll(power > OCCUPIED * np.median(power), -turn))
    if first == stop:
        return 0.0, 0.0
    return ((first + stop - 1) / 2 + turn) / size % 1, (stop - first) / size
