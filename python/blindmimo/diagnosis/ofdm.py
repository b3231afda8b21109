"""What is on the air beside OFDM users: tones, and echoes that outlast the prefix."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from ..detection.linalg import TINY, squared
from ..link import Link
from ..waveforms.ofdm.prefix import ECHO_PREFIXES, Prefixes
from ..waveforms.spectra import levelled
from . import sources
from .finding import Finding

RINGING = 3  # samples by which a limited band spreads a path
LATE_SHARE, LATE_SPREADS = 0.2, 5.0  # of the power, and of that measurement's error
SILENT_ERROR = 0.5  # a slot with more shows no prefix at all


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
    return _echoes(f"Echoes arrive {lag} samples after the signal, beyond", link)


def scattered_echoes(snapshots: np.ndarray, link: Link) -> Finding | None:
    """Many weak or changing paths hardly correlate. But each has its prefix in another place."""
    span, fft = link.frame_snapshots, link.fft
    if len(snapshots) < span + fft or link.symbols < 2:
        return None
    signals = levelled(snapshots)[0].T
    slots = (signals[first : first + span + fft] for first in range(0, len(signals) - fft, span))
    whole = [Prefixes.of(each, link.ofdm) for each in slots if len(each) == span + fft]
    found = [each for each in map(Prefixes.late_share, whole) if 0 < each[1] < SILENT_ERROR]
    if not found:
        return None
    shares, errors = np.transpose(found)
    share = np.median(shares)  # since the timing may jump in one slot
    pilots = len(link.skip) / link.subcarriers * ECHO_PREFIXES  # which may repeat everywhere
    if share - pilots < max(LATE_SHARE, LATE_SPREADS * np.median(errors) / math.sqrt(len(found))):
        return None
    return _echoes(f"Echoes with about {min(share, 0.9):.0%} of the power arrive beyond", link)


def _echoes(seen: str, link: Link) -> Finding:
    return Finding(
        "echoes",
        f"{seen} the prefix of {link.prefix}, and lower the SINR. Send with a longer --prefix. "
        "Antennas that are out of step look the same.",
    )
