"""Seeks the antennas that share no signal with the others: far out of step, or far off tune.

One long correlation finds the lag. Another oscillator turns that to nothing, but leaves the
correlation of x(n) · conj(x(n − s)) as it is. The offset then shows in the product at that lag.
"""

import math

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, squared
from ..dsp.spectra import blocks_of, in_band
from .oscillators import peak_rates
from .probe import WHOLE, Band, Probe

MAX_DELAY = 100_000
REFERENCES, MAX_STRAYS, ROUNDS = 3, 32, 3  # antennas in one search, and the searches
UNHEARD_STRAYS = 2  # if no two antennas share a signal, which is mostly silence
HOP = 32  # in which the energy is followed, to know what chance gives at each lag
MIN_OVERLAP = 256
PEAK = 30.0  # times chance: noise passes that at one of all lags once in 10⁷ tries
SURE = 300.0  # a lower peak may be what an offset has left of another
LOCAL = 128  # hops, over which chance is measured
OFF_ZERO = 5.0  # times what lies near zero. Otherwise the antenna is in step, and only faint.
SPACING = 16  # s: narrow FM has turned by then
NARROW = 25.0  # a bin's power is cut to so many times the median's, to keep a narrow signal in


def find_strays(
    window: np.ndarray, known: np.ndarray, sought: np.ndarray, band: Band, prefix: int
) -> tuple[np.ndarray, np.ndarray]:
    """(M,) delays and offsets of the antennas `sought`, against those `known`, or zeros."""
    found = np.zeros((2, window.shape[1]))
    references, strays = np.flatnonzero(known)[:REFERENCES], np.flatnonzero(sought)
    if not len(references):
        references, strays = strays[:1], strays[1:]
        if not _against(window, references, strays[:UNHEARD_STRAYS], band, prefix):
            return found[0], found[1]
    # Two antennas may share little by chance, so those that are found help to find the others.
    for _ in range(ROUNDS):
        new = _against(window, references, strays[:MAX_STRAYS], band, prefix)
        for antenna, both in new.items():
            found[:, antenna] = found[:, references[0]] + both
        if not new or not len(strays := np.setdiff1d(strays, list(new))):
            break
        references = np.array([max(new)])
    return found[0], found[1]


def _against(
    window: np.ndarray, references: np.ndarray, strays: np.ndarray, band: Band, prefix: int
) -> dict[int, tuple[float, float]]:
    """The delay and the offset of each stray that holds the references' signal."""
    found: dict[int, tuple[float, float]] = {}
    peaks = dict.fromkeys(strays.tolist(), PEAK)
    for each, differential in dict.fromkeys([(band, False), (WHOLE, False), (WHOLE, True)]):
        unsure = [antenna for antenna, peak in peaks.items() if peak < SURE]
        if not unsure or len(window) < 2 * MIN_OVERLAP * each.step:
            continue
        antennas = [*references, *unsure]
        probe = Probe.of(window[:, antennas], each, prefix)
        count = int(np.sum(probe.live < len(references)))
        if not 0 < count < len(probe.live):
            break
        signals = _differences(probe.signals) if differential else probe.flattened
        near = math.ceil(max(prefix / 2, band.sps) / probe.step)
        lags = _lags(signals[:count], signals[count:], math.ceil(MAX_DELAY / probe.step), near)
        for row, (lag, peak) in enumerate(lags, count):
            antenna = antennas[probe.live[row]]
            if peak > (PEAK if differential else peaks[antenna]):
                offset = _offset(probe.flattened[:count], probe.flattened[row], lag)
                if offset or not differential:
                    found[antenna], peaks[antenna] = (lag * probe.step, offset / probe.step), peak
    return found


def _differences(signals: np.ndarray) -> np.ndarray:
    products = signals[:, SPACING:] * signals[:, :-SPACING].conj()
    return in_band(products - products.mean(axis=1, keepdims=True), 1.0, True, NARROW)


def _correlations(references: np.ndarray, signal: np.ndarray, most: int) -> np.ndarray:
    """At the lags from −most to most, from spectra."""
    circular = scipy.fft.ifft(signal * references.conj(), overwrite_x=True)
    return np.concatenate([circular[:, -most:], circular[:, : most + 1]], axis=1)


def _lags(
    references: np.ndarray, signals: np.ndarray, most: int, near: int
) -> list[tuple[int, float]]:
    """By how much each signal is later than the references, and its peak over chance."""
    hops = max(min(most + HOP, signals.shape[1] - MIN_OVERLAP) // HOP, 1)
    most = hops * HOP
    size = scipy.fft.next_fast_len(signals.shape[1] // HOP + hops + 2)
    energies = [
        squared(blocks_of(each, HOP)).sum(axis=2, dtype=float) for each in (references, signals)
    ]
    against, against_energy = (
        scipy.fft.fft(references, size * HOP),
        scipy.fft.fft(energies[0], size),
    )
    lags = []
    for signal, energy in zip(signals, scipy.fft.fft(energies[1], size), strict=True):
        powers = squared(_correlations(against, scipy.fft.fft(signal, size * HOP), most))[:, :-1]
        chance = _correlations(against_energy, energy, hops).real
        chance = np.maximum(chance[:, 1:], chance[:, :-1]) + 1e-4 * chance.max() + TINY
        scores = powers.reshape(len(powers), -1, HOP) / chance[..., None].astype(np.float32)
        scores /= _local_means(scores[..., 0])[..., None] + TINY
        scores = scores.max(axis=0).ravel()
        best = int(scores.argmax())
        is_apart = scores[best] > OFF_ZERO * scores[max(most - near, 0) : most + near + 1].max()
        lags.append(((best - most) * bool(is_apart), float(scores[best])))
    return lags


def _local_means(scores: np.ndarray) -> np.ndarray:
    """Of (R, hops) exponential values, but for peaks. It is higher where narrow signals overlap."""
    count = scores.shape[1]
    size = min(LOCAL, count)
    medians = np.median(blocks_of(scores, size), axis=2)
    medians = np.pad(medians, ((0, 0), (1, 2)), "edge")
    nearby = np.maximum(np.maximum(medians[:, :-2], medians[:, 1:-1]), medians[:, 2:])
    return np.repeat(nearby, size, axis=1)[:, :count] / math.log(2)


def _offset(references: np.ndarray, signal: np.ndarray, lag: int) -> float:
    """Cycles a sample, or zero if the product at that lag does not turn at one clear rate."""
    count = len(signal) - abs(lag)
    products = signal[max(lag, 0) :][:count] * references[:, max(-lag, 0) :][:, :count].conj()
    rates, clear = peak_rates(products, 2)
    rate = rates[clear.argmax()]
    powers = squared(scipy.fft.fft(products)).sum(axis=0)
    powers, frequencies = powers - np.median(powers), scipy.fft.fftfreq(count)
    reach = min(abs(rate) / 2, 64 / count)
    there, zero = (powers[abs(frequencies - each) <= reach].sum() for each in (rate, 0))
    is_clear = clear.max() > PEAK and abs(rate) * count > 2 and there > 2 * OFF_ZERO * zero
    return float(rate * is_clear)
