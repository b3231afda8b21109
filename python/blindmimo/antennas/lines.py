"""Compares antennas frequency by frequency. Carriers and tones show no peak at any lag."""

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, squared
from ..dsp.spectra import blocks_of, spread

BLOCKS, LINE_SNAPSHOTS = 64, 2**16
REFERENCES = 4
OCCUPIED = 4.0  # times the median of the spectrum


def coherent_shares(window: np.ndarray, antennas: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How much of each of the `antennas`' signals keeps its phase against one of the `others`."""
    references = np.flatnonzero(others)
    references = references[spread(len(references), REFERENCES)]
    size = max(len(window) // BLOCKS, 4)
    taper = np.hanning(size + 2)[1:-1]
    own, against = (
        scipy.fft.fft(blocks_of(window[:, each].T, size) * taper) for each in (antennas, references)
    )
    power = squared(own).sum(axis=1)
    cross = squared(np.einsum("abf,rbf->arf", own, against.conj()))
    shared = (cross / (squared(against).sum(axis=1) + TINY)).max(axis=1)
    is_signal = power > OCCUPIED * np.median(power, axis=1, keepdims=True)
    is_signal[:, [-1, 0, 1]] = False  # each radio has a DC of its own, which is coherent with any
    return np.sum(shared, axis=1, where=is_signal) / (np.sum(power, axis=1, where=is_signal) + TINY)
