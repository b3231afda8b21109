"""Brings the beams' outputs onto the points: decisions in turns with phase and gain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..detection import quality
from ..detection.carrier import find_phase
from ..detection.decisions import SURE
from ..detection.soft import soft_decisions
from ..dsp.linalg import TINY, Matrix, phasor, squared
from ..frames.constellations import Constellation

MAX_STEPS = 6
SETTLED = 0.05  # a step that moves the symbols by this share of their error is the last
MIN_GAIN = 0.1
QAM_PHASE = 0.12  # over the symbols: the variance of the phase that QAM's fourth power shows
# The energies, within which the squares of strong and weak parts all fit float32.
LEAST_ENERGY = 1e-12
MOST_ENERGY = 1e24


@dataclass(frozen=True, eq=False)
class Settled:
    """Of K streams of n symbols."""

    symbols: Matrix
    sent: Matrix  # the soft decisions, with the gain and phase that they arrived with
    doubt: np.ndarray  # (K,) their variance, likewise
    error: np.ndarray  # (K,)
    phase: np.ndarray  # (K, n)
    gain: np.ndarray  # (K,)


def is_in_range(snapshots: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        return bool(LEAST_ENERGY < squared(snapshots).sum(dtype=float) < MOST_ENERGY)


def first_turns(
    outputs: Matrix, heard: np.ndarray, variance: np.ndarray, points: Constellation
) -> np.ndarray:
    """What turns each output onto the points. `heard` is Σ y h* over its header, or zero.

    The header chooses among the rotations, so that few frames need to be turned again. In a short
    frame of QAM, it also shows the phase better than the fourth power does.
    """
    turns, step = find_phase(outputs, points), 2 * np.pi / points.symmetry
    weights = 2 * abs(heard) / variance * (not points.is_round)
    weights /= weights + outputs.shape[1] / QAM_PHASE
    whole = np.angle(heard * turns) * (heard != 0)
    return turns * phasor((1 - weights) * (whole - step * np.rint(whole / step)) - whole)


def settle(
    outputs: Matrix,
    heard: np.ndarray,
    variance: np.ndarray,
    points: Constellation,
    smooth: Callable[[np.ndarray], np.ndarray],
) -> Settled:
    """`smooth` fits phases to readings."""
    first = first_turns(outputs, heard, variance, points)[:, None]
    phase = np.zeros(outputs.shape, np.float32) - np.angle(first)
    gain = np.ones(len(outputs), np.float32)
    turns, symbols, expected = phasor(phase), outputs * first, variance
    for _ in range(MAX_STEPS):
        soft = soft_decisions(symbols, points, variance)
        power = soft.power + TINY
        products = symbols * soft.mean.conj()
        phase = smooth(phase + products.imag / power[:, None]).astype(np.float32)
        gain = np.maximum(gain * products.real.mean(axis=1) / power, MIN_GAIN)
        turns = phasor(phase)
        before, symbols = symbols, outputs * turns.conj() / gain[:, None]
        moved = squared(symbols - before).mean(axis=1)
        variance = squared(symbols - soft.mean).mean(axis=1) + soft.doubt + 1e-10
        if np.all(moved < np.where(variance < SURE * points.gap, 1, SETTLED) * variance):
            break
    error = quality.honest_variance(symbols, variance, expected, points, 0.0)
    sent = soft.mean * turns * gain[:, None]
    return Settled(symbols, sent, soft.doubt * gain**2, error, phase, gain)
