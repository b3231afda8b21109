"""Tells streams that cannot be a user's: tones, narrowband stations and jammers.

A user's symbols are independent, and further from Gaussian than noise is. A stream that has both
marks may be a user whose carrier was missed, and is left for the later steps to judge.
"""

import numpy as np
import scipy.fft

from ..dsp.linalg import Matrix, squared, unit_rows
from ..frames.constellations import Constellation
from .quality import LEAST_POWER, kurtosis

# The correlation from one symbol to the next: none for data, and one for a tone or DC, which can
# also sit on the points. An echo gives a user a ρ of at most a half, and adds 2ρ² to its kurtosis.
TONE_CORRELATION = 0.8
ECHO_CORRELATION = 0.5
# T times the squared correlation of BPSK data passes this about once in 10 million frames.
CHANCE = 32.0
# Dull data correlate by more than the first figure at some lag. T times the squared correlation of
# random BPSK passes the second at one lag in 16,000.
DULL, DULL_CHANCE = 0.3, 16.0
# Two QPSK users on one channel have a kurtosis of 1.5, and are no jammer.
LEAST_GAUSSIAN = 1.65
# A kurtosis κ measured on T symbols has a spread of about 2 (κ − 1) / √T. Five spreads are allowed.
KURTOSIS_MARGIN = 10.0
# A user who starts or stops within the frame has a high kurtosis too, but a power that is
# correlated from symbol to symbol: by 0.3 or more.
STEADY_POWER = 0.25


def correlation(outputs: Matrix) -> np.ndarray:
    """The size of each row's correlation from one symbol to the next."""
    lagged = abs(np.sum(outputs[:, 1:] * outputs[:, :-1].conj(), axis=1))
    return lagged / (squared(outputs).sum(axis=1) + LEAST_POWER)


def is_narrowband(outputs: Matrix, clean: np.ndarray | bool = True) -> np.ndarray:
    """Whether a stream is a tone or, unless it is `clean` on the points, a station."""
    echo = np.sqrt(np.clip(kurtosis(outputs) - 1, 0, ECHO_CORRELATION**2))
    bar = np.where(clean, TONE_CORRELATION, echo)
    return correlation(outputs) > np.maximum(bar, np.sqrt(CHANCE / outputs.shape[1]))


def is_dull(outputs: Matrix, first_lag: int = 1, least: float = DULL) -> np.ndarray:
    """Whether a stream repeats itself at some lag from that one on, as padding and idling do."""
    length = outputs.shape[1]
    spectra = scipy.fft.fft(unit_rows(outputs), scipy.fft.next_fast_len(length + length // 2))
    lagged = squared(scipy.fft.ifft(squared(spectra))[:, first_lag : length // 2])
    by_chance = DULL_CHANCE / np.maximum(np.count_nonzero(outputs, axis=1), 1)
    return lagged.max(axis=1, initial=0) > np.maximum(least**2, by_chance)


def kurtosis_range(
    expected: np.ndarray, points: Constellation, frame_len: int
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that a user's stream shows, with `expected` noise."""
    usual = 2 - (2 - points.kurtosis) / (1 + expected) ** 2
    margin = KURTOSIS_MARGIN * (usual - 1) / np.sqrt(frame_len)
    return usual - margin, usual + margin


def is_gaussian(outputs: Matrix, expected: np.ndarray, points: Constellation) -> np.ndarray:
    """Whether a steady stream is too much like noise to be a user's."""
    _, most = kurtosis_range(expected, points, outputs.shape[1])
    power = squared(outputs)
    steady = correlation(power - power.mean(axis=1, keepdims=True)) < STEADY_POWER
    return steady & (kurtosis(outputs) > np.maximum(most, LEAST_GAUSSIAN))


def is_flat(outputs: Matrix, points: Constellation) -> np.ndarray:
    """Whether a stream's envelope is too constant for QAM, even without noise."""
    least, _ = kurtosis_range(np.zeros(1), points, outputs.shape[1])
    return (kurtosis(outputs) < least) & (not points.is_round)
