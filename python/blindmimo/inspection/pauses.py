"""The symbols of a sender who pauses, numbered by one clock through all its bursts."""

from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.ndimage

from ..dsp.linalg import TINY, squared
from ..dsp.spectra import spans_of
from .constellations import upright
from .headers import Header
from .linear import MAX_SYMBOLS, sampled
from .lines import between, turned
from .measured import Form
from .sparse_frames import sparse_header_of
from .spectrum import Baseband, Spectrum

MEMORY, LOUD = 32, 0.2  # symbols; and a share of the highest power
NEAR = 1e-3  # of the symbol rate, within which it is measured again
MAX_BURSTS = 24  # the longest


def header_across(samples: np.ndarray, spectrum: Spectrum, form: Form) -> Header | None:
    """Of samples with pauses. The spectrum and the form are those of one burst."""
    assert form.symbol_rate and form.carrier is not None
    samples = samples / (abs(samples).max() + TINY)
    if form.rolloff is None:
        symbols = turned(samples[:MAX_SYMBOLS], form.carrier)
    else:
        signal = Baseband.of(samples, replace(spectrum, centre=form.carrier))
        rate = _exact_rate(squared(signal.samples), form.symbol_rate * signal.step)
        still = turned(signal.samples, (form.carrier - signal.centre) * signal.step)
        if not len(symbols := sampled(still, rate)[0][::2]):
            return None
    levels = scipy.ndimage.uniform_filter1d(squared(symbols), MEMORY)
    is_loud = levels > LOUD * np.quantile(levels, 0.99)
    edges = spans_of(is_loud)
    bursts = []
    for start, stop in edges[np.argsort(edges[:, 0] - edges[:, 1])[:MAX_BURSTS]].tolist():
        if stop - start > 3 * MEMORY:
            level = np.sqrt(squared(symbols[start + MEMORY : stop - MEMORY]).mean())
            excess = squared(symbols[start:stop] / level) - LOUD  # the smoothing has added silence
            head, tail = (
                np.cumsum(np.append(0, x[:MEMORY])).argmin() for x in (excess, excess[::-1])
            )
            own = symbols[start + head : stop - tail] / level
            bursts.append((start + int(head), upright(own, form.modulation)))
    return sparse_header_of(bursts, form.modulation) if bursts else None


def _exact_rate(powers: np.ndarray, near: float) -> float:
    """The highest peak. The pauses put others beside it, so it need not stand out."""
    size = scipy.fft.next_fast_len(4 * len(powers))
    lines = squared(scipy.fft.rfft(powers, size)).astype(float)
    low, high = int(near * (1 - NEAR) * size), int(near * (1 + NEAR) * size) + 2
    peak = low + int(lines[low:high].argmax())
    return (peak + between(lines[peak - 1 : peak + 2])) / size
