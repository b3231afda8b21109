"""Moves what the channels have in common into the front end, so that their basis stays small.

That is the sample clock's drift and the mean carrier.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...dsp import lines
from ...dsp.linalg import TINY, squared
from ...limits import MAX_CLOCK
from .band import Band
from .demodulation import Tuning
from .records import Users

USUAL_CLOCK = 40e-6
LEAST_VARIANCE = 1e-3  # of a mean delay, in snapshots squared
CLOCK_MOTION = 1e-18  # the variance that the clock's rate gains in a snapshot
PATHS = 1.0  # whose Doppler shifts average out in the drift that a user shows


def mean_delays(channel: np.ndarray, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Of (K, N, M) channels: the mean and the variance of each one's delays, in snapshots."""
    pairs = np.flatnonzero(np.diff(band.numbers) == 1)
    low, high = channel[:, pairs], channel[:, pairs + 1]
    alike = 2 * (low * high.conj()).sum(axis=(1, 2), dtype=complex)
    alike /= (squared(low) + squared(high)).sum(axis=(1, 2), dtype=float) + TINY
    scale = band.ofdm.fft / (2 * np.pi)
    return np.angle(alike) * scale, -2 * np.log(np.clip(abs(alike), TINY, 1)) * scale**2


def first_clock() -> np.ndarray:
    """A line of the snapshots by which the slots are later than `Tuning` has them."""
    return np.array([0, 0, LEAST_VARIANCE, 0, USUAL_CLOCK**2])


def centred(
    parts: Sequence[tuple[Users, np.ndarray, Band]], tuning: Tuning, clock: np.ndarray, slot: int
) -> tuple[Tuning, np.ndarray]:
    """The tuning from that slot on, and its clock, for the users on some parts of a band.

    It changes their carriers to match, and their (K, N, 2, M) values and rates.
    """
    ofdm, elapsed, measured = parts[0][2].ofdm, slot * tuning.period, []
    for users, channel, band in parts:
        values, rates = np.moveaxis(channel, 2, 0)
        shifts, spreads = mean_delays(values, band)
        fading = np.minimum(users.motion * (elapsed / ofdm.step) ** 2, 1)
        late = shifts - users.home, LEAST_VARIANCE + fading * spreads
        measured.append([*late, *_drifts(values, rates, band)])
    every = np.concatenate(measured, axis=1)
    errors, drifts = _pooled(*every[:2]), _pooled(*every[2:])
    clock = lines.advanced(clock, np.array(elapsed), np.array(0), np.array(CLOCK_MOTION))
    clock = lines.corrected(clock, 0, errors[0], drifts[0], (errors[1], drifts[1]), 1)
    nominal = ofdm.frame_snapshots
    period = np.clip(tuning.period * (1 + clock[1]), *nominal * (1 + 2 * MAX_CLOCK * np.r_[-1, 1]))

    faster, moved = (period - tuning.period) / ofdm.symbols, elapsed + clock[0]
    turning = np.concatenate([users.carrier[:, 1] for users, _, _ in parts]).mean()
    for users, channel, band in parts:
        radians = 2 * np.pi / ofdm.fft * band.numbers
        channel[:, :, 1] += (1j * faster * radians[:, None]).astype(np.complex64) * channel[:, :, 0]
        channel *= band.turns(-clock[0])[:, None, None]
        users.carrier[:, 1] -= turning
        users.carrier[:, 0] -= turning * (tuning.window + ofdm.fft / 2) / ofdm.step
        users.carrier[:, 0] = (users.carrier[:, 0] + 2 * np.pi * tuning.cfo * moved) % (2 * np.pi)
    cfo = tuning.cfo + turning / (2 * np.pi) * ofdm.symbols / period
    clock[:2] = 0
    changes = {"origin": tuning.origin + moved, "period": float(period), "cfo": cfo}
    return replace(tuning, **changes, number=tuning.number + slot), clock


def _drifts(values: np.ndarray, rates: np.ndarray, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """The snapshots by which each user's delay grows in one, and the variances of that."""
    weights = squared(values).sum(axis=2, dtype=float)
    across = band.numbers - (weights @ band.numbers / (weights.sum(axis=1) + TINY))[:, None]
    across *= -2 * np.pi * band.ofdm.step / band.ofdm.fft
    energy = (weights * across**2).sum(axis=1) + TINY
    drifts = ((values.conj() * rates).imag.sum(axis=2) * across).sum(axis=1) / energy
    rest = np.maximum(squared(rates).sum(axis=(1, 2)) / energy - drifts**2, 0)
    return drifts, rest / PATHS + (drifts / 10) ** 2 + TINY


def _pooled(values: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    variance = 1 / np.sum(1 / variances)
    return float(variance * np.sum(values / variances)), float(variance)
