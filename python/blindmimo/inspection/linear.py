"""PSK and QAM: the envelope has a line at the symbol rate, and its phase is the timing."""

from collections.abc import Iterator

import numpy as np
import scipy.fft
import scipy.ndimage

from ..dsp.linalg import TINY, adjoint, squared
from ..dsp.resampling import REACH, interpolate
from .constellations import Named, named
from .headers import header_of, longest_frame
from .lines import instants, line_in, turned
from .measured import Form
from .sparse_frames import sparse_header_of
from .spectrum import Baseband

RATES = 0.3, 1.15  # the symbol rate over the bandwidth
ROLLOFFS = np.arange(0.05, 1.01, 0.05)
LEAST_SYMBOLS, MAX_SYMBOLS = 200, 2**15
TAPS, STEPS = 13, 6  # of the equaliser, half a symbol apart
STRETCHES, LEVEL_MEMORY = (1500, 500), 200  # symbols
# A constellation that turns with each symbol passes for a still one on another carrier. That may
# lie so many symbol rates from the spectrum's middle. An eighth is π/4-QPSK.
STILL, EIGHTH = {"bpsk": 0.17, "qpsk": 0.085}, 0.11


def linear_form(signal: Baseband) -> Form | None:
    """With only the symbol rate if no constellation fits."""
    powers = squared(signal.samples)
    line = line_in(powers - powers.mean(), *(signal.width * each for each in RATES))
    if not line:
        return None
    rate = line.frequency
    twice, rolloff = sampled(signal.samples, rate)
    if not len(twice) or not (found := next(filter(None, map(named, _versions(twice))), None)):
        return Form(symbol_rate=rate)
    if abs(found.carrier) < STILL.get(found.name, 1):
        return _form(found, rate, rolloff)
    if found.name == "bpsk" or abs(found.carrier) < EIGHTH:  # π/2-BPSK is much like filtered MSK
        return Form(symbol_rate=rate)
    turn = np.copysign(1 / 8, found.carrier)
    carrier, picture = float(found.carrier - turn) * rate, turned(found.symbols, -turn)
    return Form("unknown", rate, carrier, rolloff, picture=picture)


def sampled(samples: np.ndarray, rate: float) -> tuple[np.ndarray, float]:
    """Twice a symbol after the matched filter, or not at all if they are few; and the roll-off."""
    samples = samples[: int(MAX_SYMBOLS / rate)]
    spectrum = scipy.fft.fft(samples, scipy.fft.next_fast_len(len(samples)))
    apart = abs(scipy.fft.fftfreq(len(spectrum))) / rate
    rolloff = _rolloff(squared(spectrum), apart)
    matched = scipy.fft.ifft(spectrum * _root_raised_cosine(apart, rolloff))[: len(samples)]
    times = instants(squared(matched), rate)
    halves = np.add.outer(times, [0, 0.5 / rate]).ravel()
    inside = np.flatnonzero((times >= REACH) & (times + 1 / rate < len(samples) - REACH - 1))
    if len(inside) < LEAST_SYMBOLS:
        return samples[:0], rolloff
    halves = halves[2 * inside[0] : 2 * inside[-1] + 2]
    return interpolate(matched.astype(np.complex64)[:, None], halves)[:, 0], rolloff


def aligned_form(samples: np.ndarray) -> Form | None:
    """If each sample is a symbol."""
    found = named(samples[:MAX_SYMBOLS])
    return found and _form(found, 1.0, None)


def _form(found: Named, rate: float, rolloff: float | None) -> Form:
    name, every = found.name, found.every
    return Form(
        name,
        rate,
        found.carrier * rate,
        rolloff,
        header=header_of(every, name) or sparse_header_of([(0, every)], name),
        searched=longest_frame(len(every), name),
        picture=found.symbols,
    )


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
