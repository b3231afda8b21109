"""Fits each antenna a phase that grows evenly: with frequency for a delay, with time for an offset.

The right slopes leave K sources in K directions, so they minimise log det R of the covariance.
"""

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, adjoint, phasor
from ..dsp.spectra import tapered
from .probe import Probe

MAX_ANTENNAS = 64
FLOOR = 3e-4  # of the strongest direction's power: what leaks less is not worth the filter
STEPS, HALVINGS = 12, 4
LONGEST_STEP, SETTLED = 0.4, 5e-4  # cycles from one end to the other
FLATTEST = 0.05  # the least curvature, in what an antenna has alone

# A direction is dispersed if it has this many times the power in the whole band that it has in each
# of a few parts, and flat below the other ratio.
DISPERSED, FLAT = 2.0, 1.4
FEWEST_PARTS, MOST_PARTS = 4, 18
MIN_BINS = 4  # in a part, for each antenna
EDGE = 0.1  # of the signals, tapered at each end so that a delay does not wrap them around
NEGLIGIBLE = 0.05  # nats: so little is gladly lost for whole samples
CLEAR_GAIN = 0.15


def turned(values: np.ndarray, places: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return values * phasor((2 * np.pi * np.outer(slopes, places)).astype(np.float32))


def _gram(values: np.ndarray) -> np.ndarray:
    return (values @ adjoint(values)).astype(complex) / values.shape[-1]


def _cost(values: np.ndarray, floor: float) -> np.ndarray:
    return np.linalg.slogdet(_gram(values) + floor * np.eye(values.shape[-2]))[1]


def _floor(values: np.ndarray) -> float:
    return float(FLOOR * np.linalg.eigvalsh(_gram(values))[-1] + TINY)


def fit_slopes(values: np.ndarray, places: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Newton's steps from those slopes, for `turned` (A, n) values."""
    floor, span, count = _floor(values), np.ptp(places), len(places)
    rates = (2j * np.pi * (places - places.mean())).astype(np.complex64)
    now = turned(values, places, slopes)
    cost = _cost(now, floor)
    for _ in range(STEPS):
        inverse = np.linalg.inv(_gram(now) + floor * np.eye(len(now)))
        changes = now * rates
        cross, second = (changes @ adjoint(now)) / count, _gram(changes)
        gradient = (cross @ inverse).diagonal().real
        alone = (second @ inverse).diagonal().real
        hessian = (inverse.T * (second - cross @ inverse @ adjoint(cross))).real - np.diag(alone)
        curvatures, axes = np.linalg.eigh(hessian)
        curvatures = np.maximum(abs(curvatures), FLATTEST * np.mean(abs(rates) ** 2))
        step = -axes @ (gradient @ axes / curvatures)
        step *= min(1, LONGEST_STEP / (np.ptp(step) * span + TINY))
        for _ in range(HALVINGS):
            if (lower := _cost(trial := turned(values, places, slopes + step), floor)) < cost:
                break
            step /= 2
        else:
            break
        slopes, now, cost = slopes + step, trial, lower
        if np.ptp(step) * span < SETTLED:
            break
    return slopes


def fine_delays(probe: Probe, guess: np.ndarray, blind: bool, is_due: bool) -> np.ndarray:
    """The delays of a probe's signals near a `guess`, in whole snapshots if that costs nothing.

    They are zeros unless they make the channel flat in one more direction, which the delays that
    echoes give do not. If they are due, as the rest of larger ones, any clear gain will do. Senders
    whose spectra differ can be merged into one direction by false delays, so those of `blind`
    signals must also spoil no part of the band.
    """
    signals, width, unit = probe.signals, probe.width, 1 / probe.step
    antennas, count = signals.shape
    nothing = np.zeros(antennas)
    frequencies = scipy.fft.fftshift(scipy.fft.fftfreq(count))
    inside = np.flatnonzero(abs(frequencies) <= min(width / 2, 0.4))
    parts = min(len(inside) // (MIN_BINS * antennas), MOST_PARTS)
    if antennas > MAX_ANTENNAS or parts < FEWEST_PARTS:
        return nothing
    inside = inside[: len(inside) // parts * parts]
    spectra = scipy.fft.fft(tapered(signals, EDGE * count))
    spectra, frequencies = scipy.fft.fftshift(spectra, 1)[:, inside], frequencies[inside]
    floor = _floor(spectra)
    before = _dispersion(spectra, parts, floor)
    if before.max() < DISPERSED and not is_due:
        return nothing
    delays = fit_slopes(spectra, frequencies, guess.astype(float))
    delays -= np.sort(delays)[antennas // 2]
    rounded = np.rint(delays / unit) * unit
    exact, whole = (turned(spectra, frequencies, x) for x in (delays, rounded))
    flat = np.logical_and.accumulate(_dispersion(exact, parts, floor) < FLAT)
    is_better = is_due and _cost(exact, floor) < _cost(spectra, floor) - CLEAR_GAIN
    if not (is_better and flat[0] or (before[flat] > DISPERSED).any()):
        return nothing
    gains = _cost(_split(spectra, parts), floor) - _cost(_split(exact, parts), floor)
    if blind and not gains.min() > -gains.mean() < 0:
        return nothing
    is_whole = _cost(whole, floor) < _cost(exact, floor) + NEGLIGIBLE
    return rounded if is_whole else delays


def _split(spectra: np.ndarray, parts: int) -> np.ndarray:
    return spectra.reshape(len(spectra), parts, -1).swapaxes(0, 1)


def _dispersion(spectra: np.ndarray, parts: int, floor: float) -> np.ndarray:
    """By direction, the weakest first. Combs of bins stand for the whole, for the same bias."""
    combs = spectra.reshape(len(spectra), -1, parts).transpose(2, 0, 1)
    whole, each = (
        np.linalg.eigvalsh(_gram(x)).mean(axis=0) for x in (combs, _split(spectra, parts))
    )
    return (whole + floor) / (each + floor)
