"""Finds the stations in a power spectrum."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, grey_opening, label, maximum_filter1d

from ..dsp.linalg import TINY

CELLS = 16  # of a spectrum, in one channel's width
# The floor is what is left when all peaks narrower than so many channels are cut off. Unlike a
# median it follows the edges of the radio's own filter. It takes at most a share of the band.
FLOOR_CHANNELS, FLOOR_SHARE = 12, 0.9
# Over the floor, a channel's power that counts as a station: 3 dB below the noise. A measurement
# of noise alone scatters by a twentieth.
HEARD = 1.5
APART = 0.6  # channels, within which only the strongest peak counts
DYNAMIC_RANGE = 1e-6  # below the strongest station lie rounding and the transform's leaks
CENTRING_STEPS = 3
OCCUPIED = 0.99  # of a station's power, which lies within its width


class Station(NamedTuple):
    """In cells of the spectrum, where cell i reaches from i to i + 1."""

    middle: float
    width: float
    power: float


def over_floor(powers: np.ndarray, cells: float) -> tuple[np.ndarray, np.ndarray]:
    """A spectrum's peaks, strongest first, and its floor. A channel is so many cells wide."""
    taper = np.hanning(int(0.75 * cells) // 2 * 2 + 3)
    smooth = convolve1d(powers, taper / taper.sum(), mode="nearest")
    span = max(int(min(FLOOR_CHANNELS * cells, FLOOR_SHARE * len(powers))), 1)
    floor = grey_opening(smooth, span, mode="reflect")
    floor = np.maximum(floor, DYNAMIC_RANGE * smooth.max() + TINY**4)
    highest = maximum_filter1d(smooth, 2 * int(APART * cells) + 1, mode="nearest")
    peaks = np.flatnonzero((smooth == highest) & (smooth > HEARD * floor))
    return peaks[np.argsort(-smooth[peaks], kind="stable")], floor


def centroid(excess: np.ndarray, peak: int, cells: float) -> float:
    """Of the power above the floor in the channel around a peak, which it may leave only a little.

    The amplitudes count, not the powers, so that a stronger neighbour's skirt pulls less.
    """
    first = max(peak - int(cells), 0)
    sizes = np.sqrt(np.maximum(excess[first : peak + int(cells) + 1], 0))
    places, middle = first + 0.5 + np.arange(len(sizes)), peak + 0.5
    for _ in range(CENTRING_STEPS):
        weights = sizes * np.clip(cells / 2 + 0.5 - abs(places - middle), 0, 1)
        if weights.any():
            middle = np.clip(weights @ places / weights.sum(), peak - cells / 3, peak + cells / 3)
    return float(middle)


def stations_in(powers: np.ndarray) -> list[Station]:
    """Those of any width, from a well averaged spectrum, strongest first."""
    floor = over_floor(powers, len(powers) / FLOOR_CHANNELS / 4)[1]
    floor = np.minimum(floor, np.quantile(powers, 0.25) * HEARD)
    runs, count = label(powers > 2 * HEARD * floor)
    found = []
    for run in range(1, count + 1):
        cells = np.flatnonzero(runs == run)
        sums = np.cumsum(np.append(0, (powers - floor)[cells]))
        shares = np.array([(1 - OCCUPIED) / 2, (1 + OCCUPIED) / 2]) * sums[-1]
        low, high = np.interp(shares, sums, cells[0] + np.arange(len(sums)))
        found.append(Station((low + high) / 2, high - low, float(sums[-1])))
    return sorted(found, key=lambda each: -each.power)
