"""Signals of many kinds on one frequency, and the score of their separation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.signal
from scipy.optimize import linear_sum_assignment

from ..antennas.arrays import steering
from ..dsp.linalg import adjoint, complex_normal, squared
from ..frames.constellations import constellation
from ..waveforms.carrier.pulses import PulseShaper

Maker = Callable[[np.random.Generator, int], np.ndarray]

MAX_OFFSET = 0.01  # of each carrier, in cycles a sample
PATHS = 5  # of a channel that moves, or lies on a calibrated array
SETTLING = 200  # samples of a filter's start, which are dropped


def _lowpass(rng: np.random.Generator, count: int, width: float) -> np.ndarray:
    """Real noise of unit power, up to `width` cycles a sample."""
    taps = scipy.signal.firwin(int(4 / width) | 1, 2 * width)
    noise = scipy.signal.fftconvolve(rng.standard_normal(count + len(taps)), taps, "valid")[:count]
    return noise / noise.std()


def _keyed(modulation: str, sps: int, rng: np.random.Generator, count: int) -> np.ndarray:
    symbols = rng.choice(constellation(modulation).points, (count // sps + SETTLING, 1))
    return PulseShaper(1, sps).push(symbols)[SETTLING + rng.integers(sps) :, 0][:count]


def _fsk(rng: np.random.Generator, count: int) -> np.ndarray:
    steps = np.repeat(rng.choice([-1, 1], count // 6 + 2), 6)
    return np.exp(1j * np.pi / 12 * np.cumsum(np.convolve(steps, np.ones(4) / 4))[:count])


def _chirps(rng: np.random.Generator, count: int) -> np.ndarray:
    """As LoRa sends them."""
    sweeps = (np.arange(256) + rng.integers(256, size=(count // 256 + 2, 1))) % 256 / 256 - 0.5
    return np.exp(1j * np.pi * np.cumsum(sweeps))[rng.integers(256) :][:count]


def _speech(rng: np.random.Generator, count: int) -> np.ndarray:
    """One sideband of noise in syllables."""
    return scipy.signal.hilbert(_lowpass(rng, count, 0.15)) * _lowpass(rng, count, 0.001)


def _band(rng: np.random.Generator, count: int) -> np.ndarray:
    """Gaussian noise in a band of its own, which overlaps the others'."""
    noise = _lowpass(rng, count, 0.2) + 1j * _lowpass(rng, count, 0.2)
    return noise * np.exp(2j * np.pi * rng.uniform(-0.2, 0.2) * np.arange(count))


def _bursts(rng: np.random.Generator, count: int) -> np.ndarray:
    """FSK, in a third of its slots of 1500 samples."""
    slots = np.repeat(rng.random(count // 1500 + 2) < 1 / 3, 1500)
    return _fsk(rng, count) * slots[rng.integers(1500) :][:count]


KINDS: dict[str, Maker] = {
    "bpsk": partial(_keyed, "bpsk", 4),
    "qpsk": partial(_keyed, "qpsk", 4),
    "64qam": partial(_keyed, "64qam", 2),
    "fsk": _fsk,
    "fm": lambda rng, count: np.exp(0.1j * np.cumsum(_lowpass(rng, count, 0.01))),
    "am": lambda rng, count: 1 + 0.3 * _lowpass(rng, count, 0.05),
    "ssb": _speech,
    "ook": lambda rng, count: np.repeat(rng.integers(2, size=count // 20 + 1), 20)[:count],
    "chirps": _chirps,
    "bursts": _bursts,
    "band": _band,
    "gaussian": lambda rng, count: complex_normal(rng, (count,)),
}


def waveforms(
    rng: np.random.Generator, kinds: Sequence[str], count: int, max_offset: float = MAX_OFFSET
) -> np.ndarray:
    """(count, K): each with unit power while it is on, and a carrier offset of its own."""
    waves = np.column_stack([KINDS[kind](rng, count) for kind in kinds]).astype(complex)
    waves /= np.sqrt(squared(waves).sum(axis=0) / np.count_nonzero(waves, axis=0))
    offsets = rng.uniform(-max_offset, max_offset, len(kinds))
    return waves * np.exp(2j * np.pi * np.outer(np.arange(count), offsets))


@dataclass(frozen=True)
class Mixture:
    sources: np.ndarray  # (n, K)
    snapshots: np.ndarray  # (n, M)
    best: np.ndarray  # (n, K), from the Wiener filter that is told the channel


def mixture(
    rng: np.random.Generator,
    sources: np.ndarray,
    antennas: int,
    snr_db: float,
    *,
    spread_db: float = 0.0,
    doppler: float = 0.0,
    calibrated: bool = False,
) -> Mixture:
    """Rayleigh channels, or plane waves on a `calibrated` line. `doppler` is in cycles a sample.

    The first source is `spread_db` above the last, and all together `snr_db` above the noise.
    """
    count, size = sources.shape
    gains = complex_normal(rng, (antennas, size, PATHS)).astype(complex)
    if calibrated:
        angles = rng.uniform(0, np.pi, (size, PATHS))
        gains = gains[0] * steering((1, antennas), np.zeros_like(angles), angles)
    levels = 10 ** (-np.linspace(0, spread_db, size) / 20)
    gains *= (levels / np.sqrt(squared(gains).sum(axis=2).mean(axis=0)))[:, None]
    shifts = doppler * np.cos(rng.uniform(0, np.pi, (size, PATHS)))
    turns = np.exp(2j * np.pi * np.multiply.outer(np.arange(count if doppler else 1), shifts))
    channels = np.einsum("mkp,tkp->tmk", gains, turns)
    noise = np.sum(levels**2) / 10 ** (snr_db / 10)
    snapshots = (channels @ sources[..., None])[..., 0]
    snapshots += np.sqrt(noise) * complex_normal(rng, (count, antennas))
    filters = np.linalg.solve(
        adjoint(channels) @ channels + noise * np.eye(size), adjoint(channels)
    )
    best = (filters @ snapshots[..., None])[..., 0]
    return Mixture(sources, snapshots.astype(np.complex64), best)


def sinrs_db(outputs: np.ndarray, sources: np.ndarray, block: int | None = None) -> np.ndarray:
    """Each source's, while it is on, at the output that suits it. −∞ if none is left for it.

    One gain must fit the whole of it, or each `block` of snapshots if the channel moves.
    """
    block = block or len(sources)
    count = len(sources) // block * block
    sent = sources[:count].reshape(-1, block, sources.shape[1])
    heard = outputs[:count].astype(complex).reshape(len(sent), block, -1)
    energies = squared(sent).sum(axis=1)[..., None] + 1e-300
    wanted = np.sum(squared(adjoint(sent) @ heard) / energies, axis=0)
    whole = (sources[:count] != 0).T @ squared(heard.reshape(count, -1))
    with np.errstate(divide="ignore"):
        ratios = 10 * np.log10(wanted / np.maximum(whole - wanted, 1e-12 * whole + 1e-300))
    rows, columns = linear_sum_assignment(-np.maximum(ratios, -100))
    found = np.full(sources.shape[1], -np.inf)
    found[rows] = ratios[rows, columns]
    return found
