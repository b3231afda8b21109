"""What is on the air beside OFDM users: tones, and echoes that outlast the prefix."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from ..detection.linalg import TINY, squared
from ..link import Link
from . import sources
from .finding import Finding

RINGING = 3  # samples by which a limited band spreads a path


def tone(signals: np.ndarray, link: Link) -> Finding | None:
    """But for other people's pilots, on the skipped subcarriers."""
    found = sources.tone(signals, link)
    if not found:
        return None
    subcarrier = found.frequency * link.fft
    if any(abs(subcarrier - each) < 1 for each in link.skip):
        return None
    return replace(found, frequency=subcarrier, unit="subcarrier spacings").finding


def late_echoes(signals: np.ndarray, link: Link) -> Finding | None:
    """Paths that lie further apart than the prefix make (A, n) signals correlate at that lag."""
    count, reach = signals.shape[1], link.prefix + RINGING
    lags = np.arange(reach, min(link.fft - reach, count // 2))
    if not len(lags):
        return None
    spectra = scipy.fft.fft(signals, scipy.fft.next_fast_len(count + link.fft))
    energy = np.sum([squared(scipy.fft.ifft(spectra * s.conj())).sum(axis=0) for s in spectra], 0)
    power = squared(signals).sum(dtype=float)
    chance = sources.ECHO_CHANCE * power**2 / (count * link.bandwidth)
    lag = int(lags[energy[lags].argmax()])
    skipped = (len(link.skip) + 1) / link.subcarriers  # holes and pilots in the band correlate too
    amplitude = math.sqrt(max(energy[lag] - chance, 0) / (energy[0] + TINY)) - skipped
    if amplitude < sources.ECHO:
        return None
    return Finding(
        "echoes",
        f"Echoes arrive {lag} samples after the signal, beyond the prefix of {link.prefix}, and "
        "lower the SINR. Send with a longer --prefix. Antennas that are out of step look the same.",
    )
