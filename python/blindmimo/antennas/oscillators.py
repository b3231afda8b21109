"""Measures how far some antennas' oscillator is from the others'.

The correlation of two antennas then turns at one steady rate. A sender's movement turns it too, but
at several rates at once, and senders who take turns make it jump.
"""

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, adjoint, squared
from ..dsp.spectra import blocks_of, levelled, spread
from .slopes import MAX_ANTENNAS, fit_slopes

SNAPSHOTS = 4096  # taken evenly from the window
SLICES, PADDING = 128, 8
ANCHORS = 8
CLEAR = 20.0  # times chance, for two antennas that hear the same signal
ALIKE, APART = 0.25, 0.45  # cycles in the window, between antennas on one oscillator and on two
ALIKE_SHARE = 0.15  # of the largest offset, if that is more
STILL = 0.8  # of the correlation lasts from one half of the window to the other
STEADY = 0.85  # of the correlation's power must turn at that rate
FAST, DOMINANT = 1.5, 8.0  # or, from so many cycles on, so many times what is still or turns back
LOCAL = 0.3  # and it may differ by this share from the rate within a burst


def measure_offsets(window: np.ndarray) -> np.ndarray:
    """(M,) cycles a sample above the largest group of antennas. Zeros unless that is clear."""
    stride, offsets = -(-len(window) // SNAPSHOTS), np.zeros(window.shape[1])
    signals, live = levelled(window[::stride])
    if len(live) < 2 or (size := signals.shape[1] // SLICES) < 2:
        return offsets
    slices = blocks_of(signals, size).swapaxes(0, 1)
    anchors = spread(len(live), ANCHORS)
    products = (slices @ adjoint(slices[:, anchors])).transpose(1, 2, 0)  # (A, anchors, slices)
    energies = squared(slices).sum(axis=2).mean(axis=1)
    # The quick way for a still channel: the window's halves agree as well as neighbouring slices.
    halves = [each.mean(axis=2) for each in np.array_split(products, 2, axis=2)]
    near = np.mean(products[..., 1:] * products[..., :-1].conj(), axis=2).real
    near[anchors, np.arange(len(anchors))] = halves[0][anchors, np.arange(len(anchors))] = 0
    if np.all((halves[0] * halves[1].conj()).real.sum(axis=1) > STILL * near.sum(axis=1)):
        return offsets
    rates = _rates(products, anchors)
    rates = grouped(rates, max(ALIKE / len(slices), ALIKE_SHARE * np.ptp(rates)))
    if abs(rates).max() * len(slices) >= APART and _is_steady(products, energies, rates, anchors):
        offsets[live] = rates / (size * stride)
    return offsets


def refine_offsets(window: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """What a corrected window has left of the offsets. Antennas alike in `groups` share it."""
    stride, left = -(-len(window) // SNAPSHOTS), measure_offsets(window)
    signals, live = levelled(window[::stride])
    if len(live) < 2:
        return left
    some = spread(len(live), MAX_ANTENNAS)
    signals, live = signals[some], live[some]
    found = -fit_slopes(signals, np.arange(signals.shape[1]), -left[live] * stride) / stride
    for group in np.unique(groups[live]):
        left[groups == group] = np.median(found[groups[live] == group])
    return left - left[abs(groups).argmin()]


def grouped(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Values that lie close together become their median, less that of the largest such group."""
    order = np.argsort(values, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(values[order]) > tolerance) + 1)
    medians = np.empty(len(values))
    for group in groups:
        medians[group] = np.median(values[group])
    return medians - medians[max(groups, key=lambda group: (len(group), -group.min()))[0]]


def peak_rates(series: np.ndarray, padding: int) -> tuple[np.ndarray, np.ndarray]:
    """The cycles a step at which each series turns most, and its power there over chance."""
    size = scipy.fft.next_fast_len(padding * series.shape[-1])
    powers = squared(scipy.fft.fft(series, size))
    best = powers.argmax(axis=-1)[..., None]
    before, at, after = (np.take_along_axis(powers, (best + n) % size, -1) for n in (-1, 0, 1))
    places = best + (after - before) / (2 * (2 * at - before - after) + TINY)
    chance = np.median(powers[..., ::padding], axis=-1) / np.log(2) + TINY
    return (places[..., 0] / size + 0.5) % 1 - 0.5, at[..., 0] / chance


def _rates(products: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """Cycles a slice. Each antenna is tied to the anchor that is clearest of those already tied."""
    rates, clear = peak_rates(products, PADDING)
    clear[anchors, np.arange(len(anchors))] = 0
    found, tied = np.zeros(len(rates)), [int(clear[anchors].sum(axis=0).argmax())]
    while len(tied) < len(anchors):
        links = clear[anchors][:, tied]
        links[tied] = -1
        new, to = np.unravel_index(links.argmax(), links.shape)
        row = anchors[new]
        found[row] = (links[new, to] > CLEAR) * (found[anchors[tied[to]]] + rates[row, tied[to]])
        tied.append(int(new))
    rows, to = np.arange(len(rates)), clear.argmax(axis=1)
    others = (clear[rows, to] > CLEAR) * (found[anchors[to]] + rates[rows, to])
    return np.where(np.isin(rows, anchors), found, others)


def _is_steady(
    products: np.ndarray, energies: np.ndarray, rates: np.ndarray, anchors: np.ndarray
) -> bool:
    """Whether the products across groups turn at those rates, and at no others."""
    apart = rates[:, None] - rates[anchors]
    series, apart = products[apart != 0], apart[apart != 0, None]
    series, apart = np.where(apart > 0, series, series.conj()), abs(apart)
    turns = np.exp(-2j * np.pi * apart * np.arange(len(energies)))
    back = series * turns
    there, *elsewhere = (squared(x @ energies).sum() for x in (back, series, series / turns))
    # Neighbours' products leave out the chance part of each slice.
    power = np.sum(back[:, 1:] * back[:, :-1].conj()).real / (energies[1:] @ energies[:-1] + TINY)
    is_fast = apart.min() * len(energies) > FAST and there > DOMINANT * max(elsewhere)
    if not is_fast and there < STEADY * power * (energies @ energies) ** 2:
        return False
    busy = energies.sum() ** 2 / (energies @ energies)
    lag = max(int(min(busy, 1 / apart.min()) / 4), 1)
    left = np.angle(np.sum(back[:, lag:] * back[:, :-lag].conj())) / (2 * np.pi * lag)
    return bool(abs(left) < LOCAL * apart.min())
