"""From snapshots to the loop's grids. lib/kernel/ofdm/demodulation.cc is the twin.

A grid is stored as the kernel reads it: (S, parts, antennas, 2, PART) real and imaginary parts.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...antennas.history import Stretch
from ...dsp.linalg import phasor
from .band import PART, Band


@dataclass(frozen=True, eq=False)
class Tuning:
    """Where the slots lie, and what is taken out of them. Times are in snapshots."""

    origin: float  # the start of slot 0, and of the carrier's phase
    period: float
    window: float  # from a prefix's start to its FFT's
    cfo: float  # cycles a snapshot
    dc: np.ndarray  # (M,) complex64
    gain: float  # which brings the users to about unit power
    number: int = 0  # of slot 0, among those after which the waveform's prefixes and phases repeat

    def starts(self, first: int, count: int) -> np.ndarray:
        return self.origin + self.period * np.arange(first, first + count)


def grid_shape(band: Band, antennas: int) -> tuple[int, ...]:
    """An odd number of antennas keeps the parts from crowding into a few sets of the cache."""
    return band.ofdm.symbols, len(band.parts), antennas | 1, 2, PART


def packed(values: np.ndarray, band: Band) -> np.ndarray:
    """From (S, N, M)."""
    symbols, size, antennas = values.shape
    whole = np.pad(values, [(0, 0), (0, -size % PART), (0, 1 - antennas % 2)]).astype(np.complex64)
    parts = whole.view(np.float32).reshape(symbols, len(band.parts), PART, -1, 2)
    return np.ascontiguousarray(np.moveaxis(parts, 2, 4))


def unpacked(grid: np.ndarray, band: Band, antennas: int) -> np.ndarray:
    parts = np.ascontiguousarray(np.moveaxis(grid[:, :, :antennas], 4, 2)).view(np.complex64)
    return parts.reshape(len(grid), -1, antennas)[:, : len(band.numbers)]


def demodulate(band: Band, held: Stretch, tuning: Tuning, slot: int) -> np.ndarray:
    """Delays count from the slot's start. Snapshots that are not held count as zeros."""
    (snapshots, first), ofdm = held, band.ofdm
    own = (tuning.number + slot) % len(ofdm.places)
    starts = tuning.starts(slot, 1) + tuning.period * ofdm.places[own]
    windows = np.floor(starts + tuning.window + 0.5).astype(np.int64)
    rows = windows[:, None] + np.arange(ofdm.fft)
    turns = phasor(-2 * np.pi * tuning.cfo * (rows - tuning.origin)) * np.float32(tuning.gain)
    turns *= (rows >= first) & (rows < first + len(snapshots))
    turned = (snapshots.take(rows - first, axis=0, mode="clip") - tuning.dc) * turns[..., None]
    spectra = scipy.fft.fft(turned, axis=1, norm="ortho")[:, band.numbers]
    early = np.outer(starts + ofdm.prefix - windows, band.numbers)
    cycles = early / ofdm.fft + ofdm.phases.reshape(ofdm.places.shape)[own, :, None]
    return packed(spectra * phasor(2 * np.pi * cycles)[..., None], band)
