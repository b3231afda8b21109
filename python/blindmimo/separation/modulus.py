"""Separates senders whose signals are not independent, by the steadiness of their envelopes.

A common preamble, or the tones of synchronous FSK of index 1, make senders correlate. Every other
step takes them to be uncorrelated, and so mixes them. Here each filter is found alone, by the
least-squares constant modulus algorithm, and no filter is held at right angles to another.
"""

from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import (
    TINY,
    Matrix,
    adjoint,
    complex_normal,
    movement,
    phases,
    ridge_inverse,
    squared,
    unit_rows,
)

MAX_SOURCES = 8
SAMPLES, SEARCHED_SAMPLES = 2**14, 2**11  # taken evenly from the loud part of a window
RUN, LOUD = 16, 0.4  # a run of samples is loud with this share of the usual loud one's energy
STARTS = 4  # for each source
SEARCH_STEPS, STEPS, SETTLED = 25, 8, 1e-5
RIDGE = 1e-4  # holds the common phase, which no envelope shows
STEADY = 1.55  # the mean of |y|⁴ of a sender, at most: 16-QAM has 1.45, and two of PSK 1.5
CORRELATED = 0.004  # the squared correlation that the search must show, to be worth the polish
SAME = 0.85  # the squared correlation of two outputs that are one sender
LEAST_SPREAD = 0.05  # of the filters' singular values, or they do not span the signals


@dataclass(frozen=True)
class Steady:
    turn: Matrix  # (K, D), with unit rows
    leaks: np.ndarray  # in each output, from how the two halves of the window disagree


def loud_samples(signals: np.ndarray) -> Matrix:
    """(D, n) of (cells, D, CELL) whitened signals."""
    signals = signals.swapaxes(0, 1).reshape(signals.shape[1], -1, RUN)
    energies = squared(signals).sum(axis=(0, 2))
    usual = energies @ energies / (energies.sum() + TINY)
    around = np.minimum(np.roll(energies, 1), np.roll(energies, -1))
    # Senders may cancel each other in their preamble, or add up to far more than in their data.
    bar = LOUD * min(usual, np.quantile(energies[energies > usual / 30], 0.3))
    return _some(signals[:, np.minimum(energies, around) > bar].reshape(len(signals), -1), SAMPLES)


def _some(samples: Matrix, count: int) -> Matrix:
    """In their order, but at random: a fixed step could meet each symbol at the same place."""
    if samples.shape[1] <= count:
        return samples
    return samples[:, np.sort(np.random.default_rng(0).integers(samples.shape[1], size=count))]


def _fourth_moments(turn: Matrix, samples: Matrix) -> np.ndarray:
    powers = squared(turn.astype(np.complex64) @ samples)
    return np.mean(powers**2, axis=1) / (powers.mean(axis=1) ** 2 + TINY)


def _steadied(turn: Matrix, samples: Matrix) -> Matrix:
    inverse = adjoint(samples) @ np.linalg.pinv(samples @ adjoint(samples), hermitian=True)
    turn = turn.astype(np.complex64)
    for _ in range(SEARCH_STEPS):
        turn = unit_rows(phases(turn @ samples) @ inverse)
    return turn


def _polished(turn: Matrix, samples: Matrix) -> Matrix:
    """Gauss-Newton steps on |y| − 1. The plain ones crawl where the senders correlate strongly."""
    turn, size = turn.astype(np.complex64), len(samples)
    for _ in range(STEPS):
        outputs = turn @ samples
        along = samples * phases(outputs).conj()[:, None]
        slopes = np.concatenate([along.real, -along.imag], axis=1)
        grams = (slopes @ slopes.swapaxes(1, 2)).astype(float)
        errors = abs(outputs).mean(axis=1, keepdims=True) - abs(outputs)
        steps = ridge_inverse(grams, RIDGE) @ (slopes @ errors[..., None])
        steps = steps[:, :size, 0] + 1j * steps[:, size:, 0]
        turn, before = unit_rows(turn + steps).astype(np.complex64), turn
        if movement(before, turn) < SETTLED:
            break
    return turn


def steadiest(samples: Matrix, start: Matrix, is_known: bool) -> Steady | None:
    """A filter for each steady sender, if there are two or more who correlate.

    The `start` may be near them.
    """
    size, rng = len(samples), np.random.default_rng(0)
    if samples.shape[1] < SEARCHED_SAMPLES // 2:
        return None
    if not is_known:
        few = _some(samples, SEARCHED_SAMPLES)
        start = np.vstack([start, unit_rows(complex_normal(rng, (STARTS * size, size)))])
        start = _distinct(_steadied(start, few), few, size)
        if np.max(squared(start @ adjoint(start)) - np.eye(len(start)), initial=0) < CORRELATED:
            return None
    turn = _distinct(_polished(start, samples), samples, size) if len(start) > 1 else start
    if len(turn) < 2 or np.linalg.svd(turn, compute_uv=False)[-1] < LEAST_SPREAD:
        return None
    first, second = (_polished(turn, half) for half in np.array_split(samples, 2, 1))
    apart = 1 - squared(np.sum(first * second.conj(), axis=1))
    return Steady(turn.astype(complex), np.maximum(apart, 0) / 3)


def _distinct(turn: Matrix, samples: Matrix, most: int) -> Matrix:
    """The steadiest filters that differ, and are no mixtures of each other."""
    moments, kept = _fourth_moments(turn, samples), turn[:0]
    for row in np.argsort(moments)[: np.count_nonzero(moments < STEADY)]:
        trial = np.vstack([kept, turn[row]])
        is_new = np.all(squared(kept @ turn[row].conj()) < SAME) and len(kept) < most
        if is_new and np.linalg.svd(trial, compute_uv=False)[-1] > LEAST_SPREAD:
            kept = trial
    return kept
