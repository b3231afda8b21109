"""The last fit of one user's symbols: at its own timing and carrier, through phase drift.

The user gets the combination of all streams, and of a constant for DC, that comes closest to
soft decisions on its own symbols. No user depends on another's decisions.
"""

from dataclasses import dataclass

import numpy as np

from ...detection.decisions import SURE
from ...detection.drift import smooth_phase
from ...detection.soft import soft_decisions
from ...dsp.linalg import TINY, adjoint, phasor, ridge_inverse, squared
from ...frames.constellations import Constellation

MAX_STEPS = 8
SETTLED = 0.05  # a step that moves the symbols by this share of their error is the last
MIN_VARIANCE = 1e-9  # the rounding of float32
MIN_GAIN = 0.01  # an SINR of −20 dB: a stream with less is not scaled up any further
RIDGE = 1e-6


@dataclass(frozen=True)
class Equalised:
    """One user's frame."""

    symbols: np.ndarray
    variance: float  # of the symbols' error
    cfo: float
    phase: float  # radians gained at the first symbol, against the first estimate
    mean: complex  # of the signal that the user is taken to have sent


def equalise(
    streams: np.ndarray, symbols: np.ndarray, cfo: float, points: Constellation
) -> Equalised:
    """Refits (T,) `symbols` on (r, T) `streams`, which still have their carriers."""
    inputs = np.concatenate([streams, np.ones_like(streams[:1])])
    solver = adjoint(inputs) @ ridge_inverse(inputs @ adjoint(inputs), RIDGE)
    carrier = phasor(2 * np.pi * cfo * np.arange(len(symbols)))
    phase = np.zeros(len(symbols), np.float32)
    sent, doubt = points.nearest(symbols), 0.0
    variance = max(squared(symbols - sent).mean(), MIN_VARIANCE)
    # Where they are sure, hard decisions serve, and a second fit would meet the same ones.
    sure = variance < SURE * points.gap
    for _ in range(MAX_STEPS):
        if not sure:
            soft = soft_decisions(symbols[None], points, np.array([variance], np.float32))
            sent, doubt = soft.mean[0], soft.doubt[0]
        power = squared(sent).mean() + doubt + TINY
        phase, offset, slope = smooth_phase(phase + (symbols * sent.conj()).imag / power)
        turn = carrier * phasor(phase)
        target = sent * turn
        fitted = target @ solver @ inputs * turn.conj()
        fitted /= max((fitted * sent.conj()).real.mean() / power, MIN_GAIN)
        moved, symbols = squared(fitted - symbols).mean(), fitted
        variance = max(squared(symbols - sent).mean() + doubt, MIN_VARIANCE)
        if moved < (1 if sure else SETTLED) * variance:
            break
    return Equalised(symbols, variance, cfo + slope / (2 * np.pi), offset, target.mean())
