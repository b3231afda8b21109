"""Finds slots by their known symbols: the timing, the carrier, and which allocation is whose turn.

The prefixes give the symbols' timing and the carrier, but for whole subcarriers. Each guess at the
rest is then put to the known symbols, which must show a channel with its delays in one prefix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..allocation import Allocation
from ..dsp.linalg import TINY, adjoint, phasor, squared
from ..dsp.spectra import spread
from ..semiblind.sounding import CELL, Sounding, surprise
from ..waveforms.ofdm.prefix import USUAL_START
from ..waveforms.ofdm.waveform import Ofdm

BEAMS, BEAM_SNAPSHOTS, LOUDEST = 8, 4096, 4.0  # no beam has more than that times the usual power
PREFIX_POWER = 12.0  # over that which chance gives
NARROW = 0.5  # users who fill less of the sample rate are filtered out of the noise
MAX_SHIFT = 4  # subcarriers by which the carrier may be off
MAX_USERS, MAX_GROUPS, MAX_KNOWN = 6, 2, 144  # that are looked at
SURE_NATS = 12.0  # beyond those that the number of guesses gives
PERFECT = 0.99


@dataclass(frozen=True, eq=False)
class Symbols:
    """OFDM symbols in a row, as the prefixes place them."""

    starts: np.ndarray  # (J,)
    spectra: np.ndarray  # (J, beams, fft)
    cfo: float  # subcarriers
    clearness: float


class Found(NamedTuple):
    start: float  # of a slot, at its users' mean delay
    number: int  # of its allocation
    cfo: float  # subcarriers


def beams_of(snapshots: np.ndarray) -> np.ndarray:
    """(beams, n) the strongest, without DC, and with none that drowns the others."""
    with np.errstate(all="ignore"):
        snapshots = np.where(np.isfinite(snapshots), snapshots, 0)
        snapshots = snapshots / max(abs(snapshots.view(np.float32)).max(), np.float32(1e-37))
    is_there = snapshots.any(axis=1, keepdims=True)
    snapshots = snapshots - is_there * (snapshots.sum(axis=0) / np.float32(max(is_there.sum(), 1)))
    some = snapshots[spread(len(snapshots), BEAM_SNAPSHOTS)]
    powers, axes = (each[..., -BEAMS:] for each in np.linalg.eigh(adjoint(some) @ some / len(some)))
    usual = max(np.median(powers), 1e-4 * powers[-1], TINY)
    return (axes / np.sqrt(np.maximum(powers / LOUDEST, usual))).T.astype("F") @ snapshots.T


def prefix_timing(beams: np.ndarray, ofdm: Ofdm) -> tuple[np.ndarray, float, float]:
    """Where the usual prefixes start, the carrier in subcarriers, and how clearly that shows."""
    lengths = ofdm.prefixes + ofdm.fft
    period, starts = int(lengths.sum()), np.cumsum(lengths) - ofdm.step
    products = np.einsum("bn,bn->n", beams[:, ofdm.fft :], beams[:, : -ofdm.fft].conj())
    products = products - products.mean() * (products != 0)  # a tone repeats everywhere
    folded = np.pad(products, (0, -len(products) % period)).reshape(-1, period).sum(axis=0)
    comb = np.zeros(period, np.complex64)
    comb[np.add.outer(starts, np.arange(ofdm.prefix)) % period] = 1
    sums = scipy.fft.ifft(scipy.fft.fft(folded) * scipy.fft.fft(comb).conj())
    best = int(squared(sums).argmax())
    scatter = np.median(squared(sums - (np.median(sums.real) + 1j * np.median(sums.imag))))
    # Few sums are unlike each other, so their scatter can be low by chance.
    least = squared(products).sum() * ofdm.prefix / ofdm.step
    clearness = float(squared(sums[best]) / (max(scatter / np.log(2), least) + TINY))
    every = np.add.outer(
        period * np.arange(-1, beams.shape[1] // period + 1), best + starts
    ).ravel()
    inside = (every >= -ofdm.prefix // 2) & (every + ofdm.step <= beams.shape[1])
    return every[inside], float(np.angle(sums[best]) / (2 * np.pi)), clearness


def _less_most(values: np.ndarray) -> np.ndarray:
    """The mean along the first axis, without the largest value."""
    return np.sort(values, axis=0)[: max(len(values) - 1, 1)].mean(axis=0)


class KnownSearch:
    def __init__(self, ofdm: Ofdm, allocations: Sequence[Allocation]) -> None:
        self._ofdm, self._numbers, first = ofdm, ofdm.numbers[ofdm.used], allocations[0]
        rows = [x for x in set(first.twins) if all(len(y.grants[x].known) for y in allocations)]
        rows = sorted(rows, key=lambda row: -len(first.grants[row].known))[:MAX_USERS]
        self._soundings = [
            [Sounding.of(each.grants[row], ofdm, MAX_KNOWN) for each in allocations] for row in rows
        ]
        self._filled, self._cycle = self._numbers[first.columns.any(axis=0)], len(allocations)
        self.is_possible = bool(rows)

    def symbols(self, snapshots: np.ndarray) -> Symbols | None:
        """None if no prefix shows in them."""
        ofdm, beams = self._ofdm, beams_of(snapshots)
        kept, share = beams, len(self._filled) / ofdm.fft
        if share < NARROW:
            size = scipy.fft.next_fast_len(beams.shape[1])
            near = np.add.outer(self._filled, np.arange(-MAX_SHIFT, MAX_SHIFT + 1))
            is_kept = np.isin(np.rint(scipy.fft.fftfreq(size, 1 / ofdm.fft)), near)
            kept = scipy.fft.ifft(scipy.fft.fft(beams, size) * is_kept)[:, : beams.shape[1]]
        starts, cfo, clearness = prefix_timing(kept, ofdm)
        if not clearness > PREFIX_POWER:
            return None
        rows = starts[:, None] + round(USUAL_START * ofdm.prefix) + np.arange(ofdm.fft)
        early = ofdm.prefix - round(USUAL_START * ofdm.prefix)
        spectra = scipy.fft.fft(beams[:, rows] * phasor(-2 * np.pi * cfo / ofdm.fft * rows))
        spectra *= phasor(2 * np.pi * early * scipy.fft.fftfreq(ofdm.fft))
        return Symbols(starts, spectra.swapaxes(0, 1), cfo, clearness)

    def find(self, seen: Symbols, slots: int) -> list[Found]:
        """In so many slots, of which the first starts within a slot of the first symbol.

        There can be several: a DMRS on the other comb looks like a carrier one subcarrier off.
        """
        count = self._ofdm.symbols
        guesses = (2 * MAX_SHIFT + 1) * count * self._cycle
        bar = SURE_NATS + np.log(guesses) + len(self._soundings)
        for shift in sorted(range(-MAX_SHIFT, MAX_SHIFT + 1), key=abs):
            if (best := self._best(seen, slots, shift))[0] > bar:
                rivals = [self._best(seen, slots, other) for other in (shift - 1, shift + 1)]
                return [found for nats, found in (best, *rivals) if nats > bar]
        return []

    def _best(self, seen: Symbols, slots: int, shift: int) -> tuple[float, Found]:
        ofdm, count = self._ofdm, self._ofdm.symbols
        spectra = seen.spectra[..., (self._numbers + shift) % ofdm.fft]
        spectra = np.pad(spectra, [(0, max((slots + 1) * count - len(spectra), 0)), (0, 0), (0, 0)])
        nats, delays = np.array(
            [self._heard(spectra, each, slots) for each in self._soundings]
        ).swapaxes(0, 1)
        number, first = np.unravel_index(nats.sum(axis=0).argmax(), nats.shape[1:])
        weights = nats[:, number, first] + TINY
        delay = float(weights @ delays[:, number, first] / weights.sum())
        row = int(self._soundings[int(weights.argmax())][number].groups[0].rows[0])
        row = min(row, len(seen.starts) - 1 - int(first))
        place = ofdm.places[number % len(ofdm.places), row] * ofdm.frame_snapshots
        start = seen.starts[first + row] - place + delay
        return float(weights.sum()), Found(start, int(number), seen.cfo + shift)

    def _heard(self, spectra: np.ndarray, soundings: list[Sounding], slots: int) -> np.ndarray:
        """(2, numbers, first symbols) the nats for one user, and its mean delay."""
        ofdm, count, delays = self._ofdm, self._ofdm.symbols, soundings[0].delays
        profiles = np.zeros((self._cycle, count, len(delays)), np.float32)
        for number, slot in np.ndindex(self._cycle, slots):
            sounding = soundings[(number + slot) % self._cycle]
            for group in (
                sounding.groups[:MAX_GROUPS] if len(sounding.delays) == len(delays) else ()
            ):
                rows = np.arange(count)[:, None] + slot * count + group.rows
                products = spectra[rows, :, group.columns].swapaxes(1, 2) * group.weights
                powers = sounding.powers(group, products).sum(axis=1) + TINY
                # Few symbols cannot give a high peak, but a nearly perfect match is as unlikely.
                shares = powers / powers.mean(axis=1, keepdims=True) / len(group.rows)
                profiles[number] -= np.log1p(-np.minimum(shares, PERFECT))
        profiles /= np.median(profiles.mean(axis=2), axis=0)[:, None] + TINY
        width = int(ofdm.prefix / 4 / delays[1]) | 1
        smooth = uniform_filter1d(profiles, width, mode="wrap")
        is_near = abs(delays) <= max(ofdm.prefixes.max(), 2 * delays[1])
        scatter = (smooth[..., ~is_near] if (~is_near).sum() > 3 else smooth).var(axis=2)
        # The right guess scatters too, by the other users on its comb.
        looks = 1 / (np.maximum(*(_less_most(x) for x in (scatter, scatter.ravel()))) + 1e-6)
        peaks, trials = smooth[..., is_near].max(axis=2), is_near.sum() / (2 * CELL) + 1
        nats = surprise(peaks, looks) - np.log(trials)
        excess = np.maximum(profiles[..., is_near] - 1 - 2 / np.sqrt(looks)[:, None], 0) + TINY
        return np.array([np.maximum(nats, 0), excess @ delays[is_near] / excess.sum(axis=2)])
