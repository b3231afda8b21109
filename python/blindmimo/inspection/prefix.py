"""OFDM: each symbol's prefix is like its end, one FFT later."""

import numpy as np
import scipy.fft
import scipy.ndimage

from ..dsp.linalg import TINY, phasor, squared
from .lines import between
from .measured import Form
from .spectrum import Spectrum

MAX_FFT, LEAST_SUBCARRIERS, LEAST_SYMBOLS = 2**15, 11, 8
PEAK = 20.0  # of the correlation's power, over that at the lags around it
CANDIDATES = 4  # a preamble repeats at lags of its own
LEAST_SHARE, MOST_SHARE = 1 / 64, 0.55  # the prefix over the FFT
RHYTHM = 25.0  # the power of the line at the symbols' rate, over chance
MAX_SAMPLES = 2**18
TILT_PARTS, MAX_TILT = 6, 20.0  # a spectrum that echoes have tilted is evened out by so much
PARTS = 256  # of the band


def ofdm_form(samples: np.ndarray, spectrum: Spectrum) -> Form | None:
    """At the recording's own rate, where the FFT's length is most likely a whole number."""
    samples = samples[: max(MAX_SAMPLES, int(MAX_SAMPLES / 8 / spectrum.width))]
    size = scipy.fft.next_fast_len(2 * len(samples))
    spectra = scipy.fft.fft(samples, size)
    spectra *= abs((scipy.fft.fftfreq(size) - spectrum.centre + 0.5) % 1 - 0.5) < spectrum.width / 2
    levels = scipy.ndimage.uniform_filter1d(
        squared(spectra), int(size * spectrum.width / TILT_PARTS) | 1, mode="wrap"
    )
    spectra /= np.sqrt(np.maximum(levels, levels.max() / MAX_TILT) + TINY)
    samples = scipy.fft.ifft(spectra)[: len(samples)]
    first, stop = (
        int(LEAST_SUBCARRIERS / spectrum.width),
        min(len(samples) // LEAST_SYMBOLS, MAX_FFT),
    )
    if stop <= first:
        return None
    powers = squared(scipy.fft.ifft(squared(spectra))[: 2 * stop]).astype(float)
    near = int(min(16 / spectrum.width, 1024))
    around = scipy.ndimage.median_filter(powers, 2 * near + 1, mode="nearest") / np.log(2)
    is_peak = (powers > PEAK * around) & (powers == scipy.ndimage.maximum_filter1d(powers, near))
    lags = first + np.flatnonzero(is_peak[first:stop])
    for lag in lags[np.argsort(-powers[lags])][:CANDIDATES].tolist():
        if step := _step_at(samples, lag, spectrum.width):
            fft = _exact_lag(squared(spectra), lag, spectrum.centre)
            return Form("ofdm", 1 / step, fft=fft, prefix=step - fft)
    return None


def _exact_lag(powers: np.ndarray, near: int, centre: float) -> float:
    """Where the correlation peaks between the samples, from the power spectrum."""
    frequencies = (scipy.fft.fftfreq(len(powers)) - centre + 0.5) % 1 - 0.5
    terms = powers * phasor(2 * np.pi * (frequencies * near % 1))
    parts = np.minimum(((frequencies + 0.5) * PARTS).astype(int), PARTS - 1)
    sums = np.bincount(parts, terms.real, PARTS) + 1j * np.bincount(parts, terms.imag, PARTS)
    shifts = np.linspace(-1, 1, 201)
    sizes = abs(np.exp(2j * np.pi * np.outer(shifts, np.arange(PARTS) / PARTS)) @ sums)
    return near + float(shifts[sizes.argmax()])


def _step_at(samples: np.ndarray, lag: int, width: float) -> float | None:
    """A symbol's length. The products at that lag must be steady for one prefix in each symbol, and
    only then."""
    products = samples[lag:] * samples[:-lag].conj()
    level, mean = float(squared(samples).mean()), complex(products.mean(dtype=complex))
    size = scipy.fft.next_fast_len(4 * len(products))
    powers = squared(scipy.fft.fft(products - np.complex64(mean), size))
    prefixes = np.arange(max(int(LEAST_SHARE * lag), 1), int(MOST_SHARE * lag) + 1)
    # A clock that is a little off, or a longer prefix now and then, moves the line.
    edges = np.rint(size / (lag + np.append(prefixes - 0.5, prefixes[-1] + 0.5))).astype(int)[::-1]
    both = np.maximum.reduceat((powers + np.roll(powers[::-1], 1))[: edges[-1] + 1], edges[:-1])
    chance = 2 * np.median(powers[edges[0] // 2 : 2 * edges[-1]]) / np.log(2) + TINY
    if both.max() < RHYTHM / 2 * chance:
        return None
    best = int(prefixes[::-1][both.argmax()])
    powers += np.roll(powers[::-1], 1)
    low, high = int(size / (lag + best + 1)), int(size / (lag + best - 1)) + 2
    peak = low + int(powers[low:high].argmax())
    step = size / (peak + between(powers[peak - 1 : peak + 2]))
    share = abs(mean) / level / (best / (lag + best))
    is_gated = np.sqrt(both.max() / 2) / len(products) > 0.3 * abs(mean)
    return step if 0.15 < share < 1.5 and is_gated else None
