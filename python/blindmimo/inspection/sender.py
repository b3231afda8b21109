"""Measures one sender's samples, by trying each family of signals in turn."""

from dataclasses import replace

import numpy as np
import scipy.ndimage

from ..dsp.linalg import TINY, squared
from ..dsp.spectra import spans_of
from .constellations import KINDS
from .keying import amplitude_form, frequency_form
from .linear import aligned_form, linear_form
from .measured import Form
from .prefix import ofdm_form
from .spectrum import Baseband, Spectrum

LEAST_SAMPLES = 1024
STEADY_KURTOSIS, OFDM_KURTOSIS = 1.09, 1.2  # a loud preamble lowers OFDM's from two
LEAST_CYCLES = 100  # of its bandwidth
PAUSE_CYCLES, LOUD = 32, 0.3  # likewise; and a share of the highest power
FASTEST = 1.8  # a symbol rate over the main lobe's width, which echoes can narrow


def measured(samples: np.ndarray, filled: float = 1.0) -> tuple[Spectrum, Form]:
    """Of a stretch in which it is on. The noise fills that share of the band."""
    peak = float(abs(samples).max(initial=0)) + TINY
    samples = (samples.astype(complex) / peak).astype(np.complex64)
    spectrum, form = _measured(samples, filled)
    if form.modulation == "unknown" and (loud := _loud_stretch(samples, spectrum)) is not None:
        again = _measured(loud, filled)
        return again if again[1].modulation != "unknown" else (spectrum, form)
    return spectrum, form


def _loud_stretch(samples: np.ndarray, spectrum: Spectrum) -> np.ndarray | None:
    """The longest, if there are pauses that the separator has not taken for the burst's end."""
    memory = int(PAUSE_CYCLES / spectrum.width)
    levels = scipy.ndimage.uniform_filter1d(squared(samples), memory)
    is_loud = levels > LOUD * np.quantile(levels, 0.95)
    edges = spans_of(is_loud)
    if is_loud.mean() > 0.98 or not len(edges):
        return None
    start, stop = edges[np.diff(edges).argmax()]
    return samples[start + memory : stop - memory // 2] if stop - start > 4 * memory else None


def _measured(samples: np.ndarray, filled: float) -> tuple[Spectrum, Form]:
    spectrum = Spectrum.of(samples, filled)
    if len(samples) < LEAST_SAMPLES or spectrum.width * len(samples) < LEAST_CYCLES:
        return spectrum, Form()
    if filled == 1 and spectrum.is_white and (form := aligned_form(samples)):
        return replace(spectrum, centre=0.0, width=1.0), form
    signal = Baseband.of(samples, spectrum)
    if signal.kurtosis > OFDM_KURTOSIS and (form := ofdm_form(samples, spectrum)):
        return spectrum, form
    form = _in_input(_form_of(signal), signal)
    if form.modulation in ("unknown", *KINDS) and (lobe := spectrum.main_lobe):
        form = _of_square_pulses(samples, lobe, form)
    return spectrum, form


def _of_square_pulses(samples: np.ndarray, lobe: Spectrum, wide: Form) -> Form:
    """They pass for symbols at any multiple of their rate, so the main lobe is measured alone."""
    form = Form()
    if lobe.width * len(samples) >= LEAST_CYCLES:
        signal = Baseband.of(samples, lobe)
        form = _in_input(linear_form(signal) or form, signal)
    if not wide.symbol_rate:
        return form if form.modulation in KINDS and wide.modulation == "unknown" else wide
    times = wide.symbol_rate / (form.symbol_rate or np.inf)
    if times > 1.5 and (form.modulation in KINDS or abs(times - round(times)) < 0.01):
        return form
    if wide.modulation == "unknown" and form.modulation in KINDS:
        return form
    return Form() if wide.symbol_rate > FASTEST * lobe.width else wide


def _in_input(form: Form, signal: Baseband) -> Form:
    rate = form.symbol_rate and form.symbol_rate / signal.step
    carrier = None if form.carrier is None else signal.centre + form.carrier / signal.step
    return replace(form, symbol_rate=rate, carrier=carrier)


def _form_of(signal: Baseband) -> Form:
    is_steady = signal.kurtosis < STEADY_KURTOSIS + signal.noise / 4
    if form := frequency_form(signal) if is_steady else amplitude_form(signal):
        return form
    form = linear_form(signal) or Form()
    # At a low SNR, GMSK and its like pass for PSK.
    return Form() if is_steady and (form.modulation == "unknown" or signal.noise > 0.1) else form
