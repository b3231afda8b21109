"""PSK and QAM: the envelope has a line at the symbol rate, and its phase is the timing."""

from collections.abc import Iterator

import numpy as np
import scipy.fft
import scipy.ndimage

from ..dsp.linalg import TINY, adjoint, squared
from ..dsp.resampling import REACH, interpolate
from .constellations import Named, named
from .headers import header_of
from .lines import instants, line_in
from .measured import Form
from .spectrum import Baseband

RATES = 0.3, 1.15  # the symbol rate over the bandwidth
ROLLOFFS = np.arange(0.05, 1.01, 0.05)
LEAST_SYMBOLS, MAX_SYMBOLS = 200, 2**15
TAPS, STEPS = 13, 6  # of the equaliser, half a symbol apart
STRETCHES, LEVEL_MEMORY = (1500, 500), 200  # symbols


def linear_form(signal: Baseband) -> Form | None:
    """With only the symbol rate if no constellation fits."""
    powers = squared(signal.samples)
    line = line_in(powers - powers.mean(), *(signal.width * each for each in RATES))
    if not line:
        return None
    rate, samples = line.frequency, signal.samples[: int(MAX_SYMBOLS / line.frequency)]
    spectrum = scipy.fft.fft(samples, scipy.fft.next_fast_len(len(samples)))
    apart = abs(scipy.fft.fftfreq(len(spectrum))) / rate
    rolloff = _rolloff(squared(spectrum), apart)
    matched = scipy.fft.ifft(spectrum * _root_raised_cosine(apart, rolloff))[: len(samples)]
    times = instants(squared(matched), rate)
    halves = np.add.outer(times, [0, 0.5 / rate]).ravel()
    inside = np.flatnonzero((times >= REACH) & (times + 1 / rate < len(samples) - REACH - 1))
    if len(inside) < LEAST_SYMBOLS:
        return Form(symbol_rate=rate)
    halves = halves[2 * inside[0] : 2 * inside[-1] + 2]
    twice = interpolate(matched.astype(np.complex64)[:, None], halves)[:, 0]
    if not (found := next(filter(None, map(named, _versions(twice))), None)):
        return Form(symbol_rate=rate)
    return _form(found, rate, rolloff)


def aligned_form(samples: np.ndarray) -> Form | None:
    """If each sample is a symbol."""
    found = named(samples[:MAX_SYMBOLS])
    return found and _form(found, 1.0, None)


def _form(found: Named, rate: float, rolloff: float | None) -> Form:
    header, carrier = header_of(found.every, found.name), found.carrier * rate
    return Form(found.name, rate, carrier, rolloff, header=header, picture=found.symbols)


def _root_raised_cosine(apart: np.ndarray, rolloff: float) -> np.ndarray:
    """At so many symbol rates from the carrier."""
    return np.sqrt((1 - np.sin(np.pi * np.clip((apart - 0.5) / rolloff, -0.5, 0.5))) / 2).astype(
        "f4"
    )


def _rolloff(powers: np.ndarray, apart: np.ndarray) -> float:
    """That whose spectrum, over a floor, fits best."""
    bins = np.minimum(apart * 100, 100).astype(int)
    counts = np.bincount(bins)[20:75]
    shape, middles = (
        np.bincount(bins, powers)[20:75] / np.maximum(counts, 1),
        np.arange(20.5, 75) / 100,
    )
    likeness = [
        np.corrcoef(shape, _root_raised_cosine(middles[: len(shape)], each) ** 2)[0, 1]
        for each in ROLLOFFS
    ]
    return round(float(ROLLOFFS[np.argmax(likeness)]), 2)


def _versions(twice: np.ndarray) -> Iterator[np.ndarray]:
    """The last are stretches so short that a drifting carrier is nearly still, at an even level."""
    yield (symbols := twice[::2])
    yield _equalised(twice)
    for length in STRETCHES:
        some = symbols[max(len(symbols) - length, 0) // 2 :][:length]
        yield some / np.sqrt(scipy.ndimage.uniform_filter1d(squared(some), LEVEL_MEMORY) + TINY)


def _equalised(twice: np.ndarray) -> np.ndarray:
    """By least squares on the constant-modulus cost, for echoes and for other pulses."""
    rows = np.lib.stride_tricks.sliding_window_view(twice.astype(complex), TAPS)[::2]
    gram = adjoint(rows) @ rows
    inverse = np.linalg.inv(gram + 1e-4 * gram[0, 0] * np.eye(TAPS))
    symbols = rows[:, TAPS // 2]
    for _ in range(4 * STEPS):
        symbols = symbols / np.sqrt(squared(symbols).mean())
        wanted = symbols * (1 - 0.3 * (squared(symbols) - np.mean(squared(symbols) ** 2)))
        symbols = rows @ (inverse @ (wanted.conj() @ rows).conj())
    return symbols.astype(np.complex64)
