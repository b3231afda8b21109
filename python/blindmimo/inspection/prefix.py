"""OFDM: each symbol's prefix is like its end, one FFT later."""

import numpy as np
import scipy.fft
import scipy.ndimage

from ..dsp.linalg import TINY, squared
from .lines import turned
from .measured import Form
from .spectrum import Spectrum

MAX_FFT, LEAST_SUBCARRIERS, LEAST_SYMBOLS = 2**15, 11, 8
PEAK = 30.0  # of the correlation's power, over that at the lags around it
CANDIDATES = 4  # a preamble repeats at lags of its own
LEAST_SHARE, MOST_SHARE = 1 / 64, 0.55  # the prefix over the FFT
RHYTHM = 25.0  # the power of the line at the symbols' rate, over chance
MAX_SAMPLES = 2**18


def ofdm_form(samples: np.ndarray, spectrum: Spectrum) -> Form | None:
    """At the recording's own rate, where the FFT's length is most likely a whole number."""
    samples = samples[: max(MAX_SAMPLES, int(MAX_SAMPLES / 8 / spectrum.width))]
    size = scipy.fft.next_fast_len(2 * len(samples))
    spectra = scipy.fft.fft(samples, size)
    spectra *= abs((scipy.fft.fftfreq(size) - spectrum.centre + 0.5) % 1 - 0.5) < spectrum.width / 2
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
        if prefix := _prefix_at(samples, lag, spectrum.width):
            return Form("ofdm", 1 / (lag + prefix), fft=lag, prefix=prefix)
    return None


def _prefix_at(samples: np.ndarray, lag: int, width: float) -> int | None:
    """The products at that lag must be steady for one prefix in each symbol, and only then."""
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
    nearby = range(max(best - 2, 1), best + 3)
    folded = [abs(turned(products - mean, 1 / (lag + each)).mean()) for each in nearby]
    best = (
        nearby[int(np.argmax(folded))]
        if max(folded) ** 2 > both.max() / 4 / len(products) ** 2
        else best
    )
    share = abs(mean) / level / (best / (lag + best))
    is_gated = np.sqrt(both.max() / 2) / len(products) > 0.3 * abs(mean)
    return best if 0.15 < share < 1.5 and is_gated else None
