"""Symbol timing and the common carrier, from the cyclic prefix on all antennas.

Within a prefix, a sample x(t) returns an FFT's length F later, turned by the carrier offset ε:

    Σ over antennas and symbols of x(t + F) x(t)* = signal power · exp(2πj ε).

Elsewhere that sum is noise. Its best run of a prefix's length starts at the users' median delay.
The FFT should start where x(t + F) differs least from x(t): there every echo is in its prefix.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...dsp.linalg import TINY, adjoint, squared
from ...dsp.spectra import spread
from .waveform import Ofdm

MAX_ANTENNAS = 32
SIGNIFICANT = 4.2  # spreads, which noise passes at about one place in 50 million
# Echoes come late, so the FFT starts this share of a prefix in, unless the samples say otherwise.
# To move it by a quarter of a prefix, they must differ by so many spreads.
USUAL_START, START_SPREADS = 0.65, 1.5
LOUD = 0.8  # of the loudest symbol's energy
MAX_SNR = 100.0  # that the prefix can measure, with its echoes
SYMBOL_SPREADS = 3.5  # by which one symbol's prefix must stand out, if its energy does not
DOMINANT, ROUNDING = 5.0, 1e-6  # ratios of two directions' powers
CLEARER = 2.0  # to weigh the paths anew moves the timing, so it must pay this much
ECHO_PREFIXES = 5  # in which echoes are looked for, around the strongest


@dataclass(frozen=True)
class Timing:
    """Places are in samples from the first that was read, within one symbol's length."""

    start: float  # of the prefix, at the users' median delay
    window: float  # of the FFT, after `start`
    cfo: float  # in subcarrier spacings
    clearness: float = 0.0  # of the prefix, in spreads


@dataclass(frozen=True, eq=False)
class Prefixes:
    """Both arrays are (symbols, step)."""

    ofdm: Ofdm
    products: np.ndarray
    energy: np.ndarray
    antennas: int

    @classmethod
    def of(cls, snapshots: np.ndarray, ofdm: Ofdm) -> "Prefixes":
        """From a whole number of symbols and one FFT more, without DC and of about unit size."""
        some = snapshots[:, spread(snapshots.shape[1], MAX_ANTENNAS)]
        early, late = some[: -ofdm.fft], some[ofdm.fft :]
        products = (late * early.conj()).sum(axis=1).reshape(-1, ofdm.step)
        energy = (squared(early) + squared(late)).sum(axis=1).reshape(-1, ofdm.step) / 2
        return cls(ofdm, products.astype(complex), energy.astype(float), some.shape[1])

    def timing(self) -> Timing | None:
        """None if no prefix stands out."""
        prefix, step = self.ofdm.prefix, self.ofdm.step
        folded = self.products.sum(axis=0)
        if 2 * prefix <= self.ofdm.fft:  # a tone repeats everywhere
            folded = folded - (np.median(folded.real) + 1j * np.median(folded.imag))
        sums = np.convolve(np.concatenate([folded, folded[: prefix - 1]]), np.ones(prefix), "valid")
        first = int(abs(sums).argmax())
        folded, energy = np.roll(folded, -first), np.roll(self.energy.sum(axis=0), -first)
        scatter = np.median(squared(folded[prefix:])) / np.log(2)
        alike = min(1 / self.ofdm.bandwidth, prefix)  # samples that are as good as one
        clearness = abs(sums[first]) / np.sqrt(prefix * alike * scatter + TINY)
        if not clearness > SIGNIFICANT:
            return None
        before, peak, after = abs(sums[(first + np.arange(-1, 2)) % step])
        fraction = (after - before) / (2 * (peak - min(before, after)) + TINY)

        width = max(prefix // 3, 1)
        apart = energy - (folded * sums[first].conjugate()).real / abs(sums[first])
        apart = uniform_filter1d(apart, width, mode="wrap")[: prefix + 1]
        error = abs(apart.min()) / np.sqrt(len(self.energy) * self.antennas * width)
        detour = abs(np.arange(prefix + 1) / prefix - USUAL_START) * 4
        window = int(np.argmin(apart + START_SPREADS * error * detour))
        cfo = np.angle(sums[first]) / (2 * np.pi)
        return Timing(first + fraction, window - fraction, cfo, clearness)

    def late_share(self) -> tuple[float, float]:
        """The share of the power that no one FFT window has within its prefix, and its error.

        Each path adds its power to a prefix's length of the products. If all these runs overlap,
        the highest product is the whole power.
        """
        prefix, width = self.ofdm.prefix, max(self.ofdm.prefix // 4, 1)
        halves = np.array([self.products[first::2].sum(axis=0) for first in (0, 1)])
        runs = uniform_filter1d(halves.sum(axis=0), prefix, mode="wrap")
        best, size = abs(runs).argmax(), min(ECHO_PREFIXES * prefix, self.ofdm.step)
        near = (best + np.arange(size) - size // 2) % self.ofdm.step
        halves = halves[:, near] * np.exp(-1j * np.angle(runs[best]))
        # Each half is read where the other is highest, or noise would add to the peak.
        smooth = uniform_filter1d(halves.real, width, axis=1)
        peak = smooth[[0, 1], smooth.argmax(axis=1)[::-1]].sum()
        power = max(halves.real.sum() / prefix, TINY)
        noise = halves.imag.sum(axis=0).std() / np.sqrt(self.ofdm.bandwidth)
        return 1 - peak / power, noise / power * np.sqrt(1 / width + size / prefix**2)


def find_timing(snapshots: np.ndarray, ofdm: Ofdm) -> Timing | None:
    """Of snapshots as for `Prefixes.of`. A loud interferer would hide the prefix, so they are also
    tried with their loudest directions turned down."""
    some = snapshots[:, spread(snapshots.shape[1], MAX_ANTENNAS)]
    powers, axes = np.linalg.eigh(adjoint(some) @ some)
    plain = Prefixes.of(some, ofdm).timing()
    drops = np.flatnonzero(powers[1:] > DOMINANT * np.maximum(powers[:-1], ROUNDING * powers[-1]))
    if not len(drops):
        return plain
    level = max(powers[drops[-1]], ROUNDING * powers[-1])
    even = Prefixes.of(some @ (axes * np.sqrt(level / np.maximum(powers, level))), ofdm).timing()
    return even if not plain or even and even.clearness > CLEARER * plain.clearness else plain


def occupied(symbols: np.ndarray, ofdm: Ofdm, cfo: float) -> np.ndarray:
    """(n,) whether anybody sends in each of (n, step, M) symbols, which start with their prefixes.

    The prefixes of the loudest tell the SNR. A symbol counts if its energy is nearer to theirs than
    to the noise's, or if its own prefix shows.
    """
    energy = squared(symbols).mean(axis=(1, 2), dtype=float)
    early, late = symbols[:, : ofdm.prefix], symbols[:, ofdm.fft :]
    products = ((late * early.conj()).sum(axis=(1, 2)) * np.exp(-2j * np.pi * cfo)).real
    shares = 2 * products / ((squared(early) + squared(late)).sum(axis=(1, 2)) + TINY)
    loud = energy >= LOUD * energy.max()
    share = float(np.clip(shares[loud].mean(), 0, 1 - 1 / MAX_SNR))
    chance = SYMBOL_SPREADS / np.sqrt(2 * early[0].size * ofdm.bandwidth)
    return (energy > energy[loud].mean() * np.sqrt(1 - share)) | (shares > max(share / 2, chance))
