"""What hinders OFDM users: interferers, a band that is elsewhere, and echoes beyond the prefix."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, squared
from ..dsp.spectra import blocks_of, in_band, levelled
from ..link import Link
from ..waveforms.ofdm.prefix import ECHO_PREFIXES, Prefixes, Timing, find_timing
from . import sources
from .finding import Finding, numbered

RINGING = 3  # samples by which a limited band spreads a path
FARTHEST = 4  # FFT lengths
HOLE = 0.5  # of its neighbours' power, below which a subcarrier is the empty one at the carrier
LATE_SHARE, LATE_SPREADS = 0.2, 5.0  # of the power, and of that measurement's error
# A station's subcarriers have so many times the usual power, which no fading gives, and together
# this share of it all. They are at most that share of the band.
STATION_POWER, STATION_SHARE, STATION_WIDTH = 8.0, 0.1, 0.25
LINE_SHARE = 0.5  # of that, which a line must hold to make it a tone
# An empty subcarrier has at most so many times the power of the emptiest, or of that share of the
# usual one, and its neighbour in use has so many times its own.
EMPTY, LEAKAGE, STEP = 2.0, 0.005, 3.0
REPEATS = 0.5  # of the strongest echo: none has so much after each of several whole symbols
SILENT_ERROR = 0.5  # a slot with more shows no prefix at all


def interferer(signals: np.ndarray, link: Link) -> Finding | None:
    """A tone or a station. Other people's pilots, on the skipped subcarriers, are neither."""
    found, station = sources.tone(signals, link), _station(signals, link)
    if found and any(abs(found.frequency * link.fft - each) < 1 for each in link.skip):
        found = None
    if station and (not found or found.share < LINE_SHARE * station.share):
        found = station
    if not found:
        return None
    subcarrier = found.frequency * link.fft
    finding = replace(found, frequency=subcarrier, unit="subcarrier spacings").finding
    if abs(subcarrier) > link.subcarriers / 2 + 1:
        return finding
    return replace(
        finding, message=f"{finding.message} The nearest subcarriers may suffer even so."
    )


def _station(signals: np.ndarray, link: Link) -> sources.Interferer | None:
    """A narrow one correlates at every lag, and would pass for echoes."""
    blocks = blocks_of(signals, link.fft) * np.hanning(link.fft).astype(np.float32)
    power = squared(scipy.fft.fft(blocks)).sum(axis=(0, 1), dtype=float)
    loud = power > STATION_POWER * np.median(power[link.ofdm.numbers])
    loud[list(link.skip)] = False
    share = power[loud].sum() / (power.sum() + TINY)
    if share < STATION_SHARE or loud.sum() > STATION_WIDTH * link.subcarriers:
        return None
    turns = np.exp(2j * np.pi * scipy.fft.fftfreq(link.fft))
    middle = np.angle(power[loud] @ turns[loud]) / (2 * np.pi)
    return sources.Interferer("a narrowband station", middle, share)


def shows_prefix(signals: np.ndarray, link: Link) -> bool:
    """With tones and stations held down, since they too repeat an FFT later."""
    return bool(_timing(in_band(signals, link.bandwidth, flatten=True), link))


def _timing(signals: np.ndarray, link: Link) -> Timing | None:
    step = link.ofdm.step
    count = (signals.shape[1] - link.fft) // step
    return find_timing(signals[:, : count * step + link.fft].T, link.ofdm) if count > 1 else None


def band(signals: np.ndarray, link: Link, is_proven: bool) -> Finding | None:
    """A band that is not where the link's is. Packets prove which subcarriers are in use."""
    if not (timing := _timing(signals, link)):
        return None
    step, fft = link.ofdm.step, link.fft
    count = (signals.shape[1] - fft) // step
    first = round(timing.start + timing.window) % step
    rows = first + step * np.arange(count)[:, None] + np.arange(fft)
    spectra = scipy.fft.fft(signals[:, rows] * np.exp(-2j * np.pi * timing.cfo / fft * rows))
    power = squared(spectra).sum(axis=(0, 1))
    return _carrier(power, timing, link) or (None if is_proven else _subcarriers(power, link))


def _subcarriers(power: np.ndarray, link: Link) -> Finding | None:
    """From the power in each of the FFT's bins. No channel makes such sharp steps to the floor."""
    numbers, half = link.ofdm.numbers[link.ofdm.used], link.subcarriers // 2
    floor = max(np.sort(power)[1], LEAKAGE * np.median(power[numbers]))
    empty = power < EMPTY * floor
    sides = np.arange(1, link.fft // 2)
    steps = (
        (power[way * sides] > STEP * power[way * (sides + 1)])
        & empty[way * (sides + 1)]
        & empty[way * np.minimum(sides + 2, link.fft // 2)]
        for way in (1, -1)
    )
    edges = sides[np.logical_and(*steps)]
    last = int(edges[-1]) if len(edges) and half not in edges else half
    beyond = np.outer([1, -1], np.arange(half + 1, last + 1))
    if last > half and STEP * power[beyond].max() < np.median(power[numbers]):
        last = half  # noise, up to a channel filter's edge
    if last > half or last < abs(numbers).max():
        return Finding(
            "subcarriers",
            f"The signal fills {2 * last} subcarriers, not {link.subcarriers}. "
            f"Give --subcarriers {2 * last}.",
        )
    beside = np.minimum(power[numbers - 1], power[(numbers + 1) % link.fft])
    if not len(holes := numbers[empty[numbers] & (beside > STEP * power[numbers])]):
        return None
    return Finding(
        "subcarriers",
        f"Nothing is sent on {numbered('subcarrier', holes)}, so the symbols from there are noise. "
        f"Give --skip={','.join(map(str, sorted([*link.skip, *holes])))}.",
    )


def _carrier(power: np.ndarray, timing: Timing, link: Link) -> Finding | None:
    """The prefix is blind to whole spacings, but they move the band and the hole at its centre."""
    fft = link.fft
    used = np.isin(np.arange(fft), link.ofdm.numbers % fft) & (np.arange(fft) > 0)
    shift = int(scipy.fft.ifft(scipy.fft.fft(power) * scipy.fft.fft(used).conj()).real.argmax())
    if not shift or power[shift] > HOLE * min(power[shift - 1], power[(shift + 1) % fft]):
        return None
    offset = (shift + fft // 2) % fft - fft // 2 + timing.cfo
    return Finding(
        "carrier",
        f"The carrier is {offset:+.2f} subcarrier spacings from the centre, and OFDM allows under "
        "half of one. Retune the radio.",
    )


def late_echoes(signals: np.ndarray, link: Link) -> Finding | None:
    """Paths that lie further apart than the prefix make (A, n) signals correlate at that lag."""
    count, reach = signals.shape[1], link.prefix + RINGING
    lags = np.arange(reach, min(FARTHEST * link.fft, link.frame_snapshots - reach, count // 2))
    if not len(lags):
        return None
    spectra = scipy.fft.fft(signals, scipy.fft.next_fast_len(count + int(lags[-1])))
    energy = np.sum([squared(scipy.fft.ifft(spectra * s.conj())).sum(axis=0) for s in spectra], 0)
    power = squared(signals).sum(dtype=float)
    chance = sources.ECHO_CHANCE * power**2 / (count * link.bandwidth)
    amplitudes = np.sqrt(np.maximum(energy[lags] - chance, 0) / (energy[0] + TINY))
    # The prefix itself repeats an FFT later, and holes and pilots in the band correlate too.
    amplitudes -= (abs(lags - link.fft) < reach) * link.prefix / link.ofdm.step
    if amplitudes.max() - (len(link.skip) + 1) / link.subcarriers < sources.ECHO:
        return None
    lag = lags[amplitudes.argmax()]
    again = amplitudes[np.isin(lags, link.ofdm.step * np.arange(1, FARTHEST))]
    if len(again) > 1 and again.min() > REPEATS * amplitudes.max():
        seen = "There is an interferer: a signal that is the same in every OFDM symbol."
        return Finding("interferer", seen + sources.REPEATING)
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
    share = min(share, 0.9)
    return _echoes(
        f"Echoes with about {share:.0%} of the power arrive near or beyond the end of", link
    )


def _echoes(seen: str, link: Link) -> Finding:
    return Finding(
        "echoes",
        f"{seen} the prefix of {link.prefix}, and lower the SINR. Send with a longer --prefix. "
        "Antennas that are out of step look the same.",
    )
