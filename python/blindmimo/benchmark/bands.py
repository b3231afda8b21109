"""What a radio delivers: wide bands, collisions, echoes and fading. The noise has unit power."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.signal

from ..dsp.linalg import complex_normal, squared
from .signals import KINDS

SCATTERERS = 8  # of each path that fades
ECHO_DB = 3.0  # by which the echoes lie below the first path


def moved(waves: np.ndarray, cycles: float) -> np.ndarray:
    """Up in frequency by so many cycles a sample, along the first axis."""
    return (waves.T * np.exp(2j * np.pi * (cycles * np.arange(len(waves)) % 1))).T


def heard(
    rng: np.random.Generator,
    wave: np.ndarray,
    antennas: int,
    snr_db: float,
    *,
    echoes: Sequence[float] = (),
    doppler: float = 0.0,
) -> np.ndarray:
    """(n, M) of a wave with unit power, through Rayleigh paths that are so many samples late."""
    total = np.zeros((len(wave), antennas), complex)
    scatterers, power = SCATTERERS if doppler else 1, 0.0
    for number, delay in enumerate([0, *echoes]):
        turns = np.exp(-2j * np.pi * delay * scipy.fft.fftfreq(len(wave)))
        late = scipy.fft.ifft(scipy.fft.fft(wave) * turns) if delay else wave
        for _ in range(scatterers):
            gains = complex_normal(rng, (antennas,)) * 10 ** (-ECHO_DB * (number > 0) / 20)
            total += np.outer(moved(late, doppler * np.cos(rng.uniform(0, np.pi))), gains)
            power += squared(gains).mean()
    return total * np.sqrt(10 ** (snr_db / 10) / power)


def with_noise(rng: np.random.Generator, signals: np.ndarray) -> np.ndarray:
    return (signals + complex_normal(rng, signals.shape)).astype(np.complex64)


@dataclass(frozen=True)
class Station:
    """Frequencies are in hertz, and times are shares of the recording."""

    frequency: float
    snr_db: float = 20.0  # in the channel's sample rate
    kind: str = "fm"
    on: tuple[tuple[float, float], ...] = ((0, 1),)


def band_of(
    rng: np.random.Generator,
    stations: Sequence[Station],
    antennas: int,
    sample_rate: float,
    channel_rate: float,
    seconds: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The snapshots, and (n, stations): what each sent, around 0 Hz at the channel's rate."""
    count, long = round(seconds * channel_rate), round(seconds * sample_rate)
    sent, total = np.zeros((count, len(stations)), complex), np.zeros((long, antennas), complex)
    for wave, station in zip(sent.T, stations, strict=True):
        whole = KINDS[station.kind](rng, count)
        for start, stop in station.on:
            part = slice(int(start * count), int(stop * count))
            wave[part] = whole[part] / whole.std()
        wide = moved(scipy.signal.resample(wave, long), station.frequency / sample_rate)
        total += heard(rng, wide, antennas, station.snr_db + 10 * np.log10(count / long))
    return with_noise(rng, total), sent


@dataclass(frozen=True)
class Sent:
    first: int
    wave: np.ndarray


def collisions(
    rng: np.random.Generator,
    waves: Sequence[np.ndarray],
    firsts: Sequence[int],
    antennas: int,
    count: int,
    snr_db: tuple[float, float] = (12, 30),
    max_offset: float = 0.01,
) -> tuple[np.ndarray, list[Sent]]:
    """Bursts with a peak of one, each from a sender of its own."""
    total, sent = np.zeros((count, antennas), complex), []
    for wave, first in zip(waves, firsts, strict=True):
        sent.append(Sent(first, moved(wave, rng.uniform(-max_offset, max_offset))))
        total[first : first + len(wave)] += heard(
            rng, sent[-1].wave, antennas, rng.uniform(*snr_db)
        )
    return with_noise(rng, total), sent


def thermometer(identity: int) -> np.ndarray:
    """21.5 °C in the Nexus protocol at 250 kS/s: 0.5 ms on, then 1 ms off for a 0 and 2 for a 1."""
    row = f"{identity:08b}1000{215:012b}1111{40:08b}"
    pauses = [250 + 250 * int(bit) for bit in row] + [1000]
    return np.concatenate([np.arange(125 + pause) < 125 for pause in pauses * 5]) * 1.0


def sinr_db(got: np.ndarray, sent: np.ndarray, block: int = 0, reach: int = 0) -> float:
    """With one gain for each `block`, or an equaliser's filter of 2 · reach + 1 taps."""
    block, wanted, whole = block or len(sent) - 2 * reach, 0.0, 1e-300
    rows = np.lib.stride_tricks.sliding_window_view(sent, 2 * reach + 1)
    for first in range(0, len(rows) - block + 1, block):
        some, own = rows[first : first + block], got[reach + first :][:block].astype(complex)
        gram = some.conj().T @ some
        taps = np.linalg.lstsq(gram, some.conj().T @ own, rcond=1e-10)[0]
        wanted, whole = wanted + squared(some @ taps).sum(), whole + squared(own).sum()
    return float(10 * np.log10(wanted / max(whole - wanted, 1e-12 * whole) + 1e-12))
