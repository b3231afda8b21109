"""Signals that carry one real quantity: FSK and FM in their frequency, OOK and AM in their size."""

import numpy as np
import scipy.ndimage
import scipy.signal

from ..dsp.linalg import TINY, squared
from .lines import instants, line_in, turned
from .measured import Form
from .spectrum import Baseband

LEAST_SYMBOLS, TRACES = 60, 200
SLOWEST = 1 / 150  # a symbol rate over the bandwidth
SMOOTHINGS = 1, 4, 16  # in cycles of the bandwidth
OPEN_EYE = 0.27  # the spread of a level, over the distance to the next
PATTERN = 0.85  # a correlation between symbols from which they are no data, as a tone's peaks
FM_NOISE, FM_KURTOSIS, FM_SHARE = 0.06, 1.95, 0.75
SWEEPING = 0.2  # by which rises of the frequency outnumber its falls, or the reverse
LEAST_SPECTRA = 8
CARRIER_SHARE, AM_CARRIER_SHARE, OFF_AXIS = 0.08, 0.6, 0.06
LEAST_DEPTH = 0.08  # rms
PULSED = 0.04  # the line in the power at the symbol rate. Pulses give their roll-off over π.


def frequency_form(signal: Baseband) -> Form | None:
    """Of a signal with a constant envelope."""
    samples = signal.samples
    frequency = np.angle(samples[1:] * samples[:-1].conj())
    frequency = frequency.clip(-4 * signal.width, 4 * signal.width)
    keyed = _symbols(frequency, signal.width)
    if keyed and not _is_pattern(keyed[1]):
        rate, values, eye = keyed
        is_keyed = _has_levels(values, 2) or _has_levels(values, 4)
        is_keyed = is_keyed and not _has_pulses(samples, rate, values)
        return Form("fsk", rate, picture=eye) if is_keyed else None
    return Form("fm") if signal.noise < FM_NOISE and _is_sound(frequency, signal.width) else None


def _has_pulses(samples: np.ndarray, rate: float, frequencies: np.ndarray) -> bool:
    """π/2-BPSK turns by quarters as MSK does, and may show twice its clock. Its envelope beats."""
    powers = squared(samples) - squared(samples).mean()
    once, half = (abs(turned(powers, each).mean()) > PULSED for each in (rate, rate / 2))
    # A filter makes any FSK's envelope beat, but only whole quarters give the square lines.
    return bool(half or (once and frequencies.std() < 0.9 * np.pi * rate and line_in(samples**2)))


def amplitude_form(signal: Baseband) -> Form | None:
    """Of a signal with a carrier, whose phase the rest shares."""
    samples = signal.samples
    if not (line := line_in(samples)):
        return None
    still = turned(samples, line.frequency)
    carrier = scipy.ndimage.uniform_filter1d(still, int(min(500 / signal.width, len(still))))
    still = still * np.exp(-1j * np.angle(carrier)).astype(np.complex64)
    size, mean = still.real, float(still.real.mean())
    varying, across = (
        float(size.var()) - signal.noise / 2,
        float(still.imag.var()) - signal.noise / 2,
    )
    if mean**2 < CARRIER_SHARE or across > OFF_AXIS * varying + 0.1 * signal.noise:
        return None
    if varying < max(LEAST_DEPTH**2, signal.noise / 4):
        return None
    keyed = _symbols(size, signal.width)
    if keyed and _has_levels(keyed[1], 2) and not _is_pattern(keyed[1]):
        low, high = _levels(keyed[1], 2)[0]
        return (
            Form("ook", keyed[0], line.frequency, picture=keyed[2]) if abs(low) < high / 4 else None
        )
    if keyed and not _is_pattern(keyed[1]):
        return None
    if _has_levels(size, 2) and abs(_levels(size, 2)[0][0]) < mean / 5 and _kurtosis(size) < 1.3:
        return Form("ook", carrier=line.frequency)
    is_am = mean**2 > AM_CARRIER_SHARE and signal.noise < FM_NOISE and _kurtosis(size) > 1.4
    return Form("am", carrier=line.frequency) if is_am else None


def _symbols(values: np.ndarray, width: float) -> tuple[float, np.ndarray, np.ndarray] | None:
    """The rate, the values in the middles, and an eye. Each change lies on a symbol's edge."""
    found = []
    for cycles in SMOOTHINGS:
        half = max(int(cycles / width / 4), 1)
        smooth = scipy.ndimage.uniform_filter1d(values, 2 * half + 1)
        changes = np.square(np.roll(smooth, -half) - np.roll(smooth, half))
        slowest = max(SLOWEST * width, LEAST_SYMBOLS / len(values))
        if line := line_in(changes - changes.mean(), slowest, 1.6 * width / cycles):
            found.append((line, changes))
    if not found:
        return None
    line, changes = min(found, key=lambda each: round(np.log(each[0].frequency) * 4))
    rate = line.frequency
    middles = (instants(changes, rate) + 0.5 / rate)[1:-2]
    smooth, steps = (
        scipy.ndimage.uniform_filter1d(values, int(0.5 / rate) | 1),
        np.arange(len(values)),
    )
    eye = np.interp(np.add.outer(middles[:TRACES], np.linspace(-1, 1, 33) / rate), steps, smooth)
    return rate, np.interp(middles, steps, smooth), eye


def _levels(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """By Lloyd's method; and which of them each value has."""
    low, high = np.quantile(values, [0.03, 0.97])
    levels = np.linspace(low, high, count)
    for _ in range(8):
        nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
        sums, counts = np.bincount(nearest, values, count), np.bincount(nearest, minlength=count)
        levels = np.sort(np.where(counts, sums / np.maximum(counts, 1), levels))
    return levels, nearest


def _has_levels(values: np.ndarray, count: int) -> bool:
    """Whether few values lie half-way between two."""
    levels, nearest = _levels(values, count)
    gap = float(np.diff(levels).min()) + TINY
    between = abs(values[:, None] - (levels[1:] + levels[:-1]) / 2).min(axis=1) < gap / 8
    is_open = np.std(values - levels[nearest]) < OPEN_EYE * gap and between.mean() < 0.05
    return bool(is_open and np.bincount(nearest, minlength=count).min() > 0.1 * len(values) / count)


def _is_pattern(values: np.ndarray) -> bool:
    values = values - values.mean()
    return bool(values[1:] @ values[:-1] < -PATTERN * (values @ values))


def _kurtosis(values: np.ndarray) -> float:
    centred = values.astype(float) - values.mean()
    return float(np.mean(centred**4) / (np.mean(centred**2) ** 2 + TINY))


def _is_sound(frequency: np.ndarray, width: float) -> bool:
    """Speech, music or tones: slow against the bandwidth, and neither in steps nor in sweeps."""
    if (size := int(100 / width)) > len(frequency) // LEAST_SPECTRA:
        return False
    rates, _, powers = scipy.signal.spectrogram(frequency, window="hann", nperseg=size)
    if powers[rates < width / 3].sum() < FM_SHARE * powers.sum() or frequency.std() < width / 5:
        return False
    tones = scipy.ndimage.uniform_filter1d(powers, 5, axis=0).max(axis=0) * 5
    is_tone = np.median(tones / (powers.sum(axis=0) + TINY)) > 0.93
    smooth = scipy.ndimage.uniform_filter1d(frequency, max(int(1 / width), 1))
    apart = max(int(4 / width), 1)
    if abs(np.sign(smooth[apart:] - smooth[:-apart]).mean()) > SWEEPING:
        return False
    return bool(is_tone or (_kurtosis(smooth) > FM_KURTOSIS))
