"""The last fit of each user's symbols: at its own timing and carrier, through phase drift.

Each user gets the combination of all streams, and of a constant for DC, that comes closest to
soft decisions on its own symbols. No user depends on another's decisions.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from ..detection.carrier import centred_time
from ..detection.decisions import SURE
from ..detection.linalg import adjoint
from ..detection.soft import soft_decisions
from ..frames.constellations import Constellation
from .algebra import TINY, correlation, energy_of, phasor, ridge_inverse

MAX_STEPS = 8
SETTLED = 0.05  # a step that moves the symbols by this share of their error is the last
MIN_VARIANCE = 1e-9  # the rounding of float32
MIN_GAIN = 0.01  # an SINR of −20 dB: a stream with less is not scaled up any further
RIDGE = 1e-6
# The ratios tried between the phase's step in a symbol and the noise, in power.
DRIFT_RATIOS = np.concatenate([[0], np.logspace(-5, 0, 11)])
DRIFT_EVIDENCE = 3.0  # nats by which drift must explain the phase better than noise does


@dataclass(frozen=True)
class Equalised:
    """Arrays that start with (N, k), for k users."""

    symbols: np.ndarray  # (N, k, T)
    variance: np.ndarray  # of the symbols' error
    cfo: np.ndarray
    phase: np.ndarray  # radians gained at the first symbol, against the first estimate
    mean: np.ndarray  # of the signal that the user is taken to have sent
    clean: bool  # all users' decisions are sure


def equalise(
    streams: np.ndarray,
    symbols: np.ndarray,
    cfo: np.ndarray,
    active: np.ndarray,
    points: Constellation,
) -> Equalised:
    """Refits (N, k, T) `symbols` on `streams`, (N, k or 1, K, T), which have their carriers."""
    frame_len = symbols.shape[2]
    symbols = np.ascontiguousarray(symbols)
    inputs = np.concatenate([streams, np.ones_like(streams[:, :, :1])], axis=2)
    back = adjoint(inputs)
    inverse = ridge_inverse(inputs @ back, RIDGE)
    time = np.arange(frame_len, dtype=np.float32)
    carrier = phasor(2 * np.pi * cfo.astype(np.float64)[..., None] * time)
    phase = np.zeros(symbols.shape, np.float32)
    sent, doubt = _nearest(symbols, points), np.zeros(active.shape, np.float32)
    variance = np.maximum(energy_of(symbols - sent) / frame_len, MIN_VARIANCE)
    # Where they are sure, hard decisions serve, and a second fit would meet the same ones.
    clean = bool((variance < SURE * points.gap)[active].all())
    for _ in range(MAX_STEPS):
        if not clean:
            sent, doubt = _decide(symbols, points, variance)
        energy = energy_of(sent) / frame_len + doubt + TINY
        seen = phase + (symbols * sent.conj()).imag / energy[..., None]
        phase, offset, slope = smooth_phase(seen)
        turn = carrier * phasor(phase)
        target = sent * turn
        fitted = (target[:, :, None] @ back @ inverse @ inputs)[:, :, 0] * turn.conj()
        gain = correlation(fitted, sent) / (frame_len * energy)
        fitted *= 1 / np.maximum(gain, MIN_GAIN)[..., None]
        moved, symbols = energy_of(fitted - symbols) / frame_len, fitted
        variance = np.maximum(energy_of(symbols - sent) / frame_len + doubt, MIN_VARIANCE)
        if (moved < (1 if clean else SETTLED) * variance)[active].all():
            break
    cfo = cfo + slope / np.float32(2 * np.pi)
    return Equalised(symbols, variance, cfo, offset, target.mean(axis=2), clean)


def _nearest(symbols: np.ndarray, points: Constellation) -> np.ndarray:
    """`points.nearest`, by rounding where the points form a grid."""
    if not points.is_square:
        return points.nearest(symbols)
    spacing, outer = np.float32(np.sqrt(points.gap)), (np.sqrt(len(points.points)) - 1) / 2
    parts = symbols.view(np.float32)
    levels = np.minimum(np.maximum(np.floor(parts / spacing) + 0.5, -outer), outer)
    return (levels * spacing).view(np.complex64)


def _decide(
    symbols: np.ndarray, points: Constellation, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The expected value of each sent symbol, and each stream's mean doubt about them."""
    soft = soft_decisions(symbols.reshape(-1, symbols.shape[2]), points, variance.ravel())
    return soft.mean.reshape(symbols.shape), soft.doubt.reshape(variance.shape)


def smooth_phase(seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The phase behind noisy readings (..., T), and its line's value at 0 and slope.

    It is a line plus a random walk. The cosine transform makes a walk's terms independent, so
    the walk's strength is fitted by likelihood, and smoothing is a weight for each term. A
    steady carrier gets no walk, and loses nothing. Each symbol's own reading is left out of its
    phase: otherwise noise would pull it towards its decision, and flatter the SINR.
    """
    frame_len = seen.shape[-1]
    time = centred_time(frame_len)
    mean, slope = seen.mean(axis=-1), seen @ time / (time @ time)
    line = mean[..., None] + slope[..., None] * time
    terms = scipy.fft.dct(seen - line, norm="ortho")
    noise_share, price = _walks(frame_len)
    cost = frame_len / 2 * np.log(terms**2 @ noise_share.T + TINY) + price
    weights = 1 - noise_share[cost.argmin(axis=-1)]
    phase = line + scipy.fft.idct(weights * terms, norm="ortho")
    own = weights.mean(axis=-1, keepdims=True)
    return (phase - own * seen) / (1 - own), mean + slope * time[0], slope


@lru_cache(maxsize=4)
def _walks(frame_len: int) -> tuple[np.ndarray, np.ndarray]:
    """For each of DRIFT_RATIOS: the noise's share of each term, and what it costs in likelihood."""
    walk = np.zeros(frame_len)
    walk[1:] = (2 * np.sin(np.pi * np.arange(1, frame_len) / (2 * frame_len))) ** -2.0
    spread = 1 + DRIFT_RATIOS[:, None] * walk
    price = np.log(spread).sum(axis=1) / 2 + DRIFT_EVIDENCE * (DRIFT_RATIOS > 0)
    return (1 / spread).astype(np.float32), price.astype(np.float32)
