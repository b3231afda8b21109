"""Finds a spectral line above whatever lies around it."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, phasor, squared
from ..dsp.spectra import blocks_of

SURE = 40.0  # times the spectrum beside it. Chance gives about 20 once in 10⁸ bins.
BESIDE = 64  # bins
PADDING = 2


class Line(NamedTuple):
    frequency: float  # cycles a sample
    strength: float  # over the spectrum beside it


def line_in(values: np.ndarray, low: float = -0.5, high: float = 0.5) -> Line | None:
    """The one that stands out most between two frequencies, if any surely does."""
    size = scipy.fft.next_fast_len(-(-PADDING * len(values) // BESIDE)) * BESIDE
    powers = squared(scipy.fft.fftshift(scipy.fft.fft(values, size))).astype(float)
    floors = np.median(blocks_of(powers[None], BESIDE)[0], axis=1) / np.log(2)
    floors = np.maximum(floors, (np.roll(floors, 1) + floors + np.roll(floors, -1)) / 3)
    ratios = powers / (np.repeat(floors, BESIDE) + 1e-10 * powers.max() + TINY)
    first, stop = (int(np.clip(np.ceil(x * size) + size // 2, 1, size - 1)) for x in (low, high))
    if first >= stop or ratios[first:stop].max() < SURE:
        return None
    # A strong line's skirts raise its own floor, so the strongest of those that stand out is taken.
    best = first + int(np.argmax(powers[first:stop] * (ratios[first:stop] >= SURE)))
    shift = between(powers[best - 1 : best + 2])
    return Line((best + shift - size // 2) / size, float(ratios[best]))


def between(powers: np.ndarray) -> float:
    """How far a peak lies from the middle one of three bins."""
    before, top, after = np.log(powers + TINY)
    return float(np.clip((before - after) / (2 * (before - 2 * top + after) - 1e-12), -1, 1))


def turned(values: np.ndarray, cycles: float) -> np.ndarray:
    """Down in frequency by so many cycles a sample."""
    return values * phasor(-2 * np.pi * (cycles * np.arange(values.shape[-1]) % 1))


def instants(values: np.ndarray, rate: float) -> np.ndarray:
    """Where `values`, which have a line at that rate, peak once in each of its cycles."""
    phase = np.angle(turned(values - values.mean(), rate).sum(dtype=complex))
    return np.arange((-phase / (2 * np.pi)) % 1 / rate, len(values) - 1, 1 / rate)
