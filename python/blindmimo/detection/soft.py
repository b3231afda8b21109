"""Soft decisions: what each symbol probably was, given y = x + circular Gaussian noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dsp.linalg import Matrix, squared
from ..frames.constellations import Constellation

MIN_VARIANCE = 1e-10  # an SINR of 100 dB, near float32's own noise


@dataclass(frozen=True)
class SoftDecisions:
    """The posterior mean of each symbol, and averages over each stream."""

    mean: Matrix  # E[x | y]
    error: np.ndarray  # |y − mean|²
    doubt: np.ndarray  # the posterior variance of x
    power: np.ndarray  # E[|x|² | y]
    likelihood: np.ndarray  # log Σ exp(−|y − point|² / variance)

    @property
    def variance(self) -> np.ndarray:
        """The next estimate of each stream's noise, by expectation-maximisation."""
        return np.maximum(self.error + self.doubt, MIN_VARIANCE)


def soft_decisions(outputs: Matrix, points: Constellation, variance: np.ndarray) -> SoftDecisions:
    """For (r, T) outputs of unit gain, each row with noise of its own variance."""
    mean, doubt, likelihood = posterior(outputs, points, variance[:, None])
    terms = squared(outputs - mean), doubt, squared(mean) + doubt, likelihood
    return SoftDecisions(mean, *(term.mean(axis=1) for term in terms))


def posterior(outputs: Matrix, points: Constellation, variance: Any) -> tuple[np.ndarray, ...]:
    """Each symbol's mean, doubt and likelihood, for a variance that broadcasts against them."""
    if not points.is_square:
        return _posterior(outputs, points.points[:, None, None], variance)
    real, imag = (_axis(part, points.levels, variance) for part in (outputs.real, outputs.imag))
    return real[0] + 1j * imag[0], real[1] + imag[1], real[2] + imag[2]


def _axis(seen: np.ndarray, levels: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
    """One axis of a square grid, over the nearest level and its two neighbours."""
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, seen)
    beyond = np.float32(1e6)  # stands for a neighbour that the outer levels lack
    padded = np.concatenate([[-beyond], levels, [beyond]])
    return _posterior(seen, padded[nearest + np.arange(3)[:, None, None]], variance)


def _posterior(
    seen: np.ndarray, candidates: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The mean, variance and log-likelihood over the candidates along the first axis."""
    exponents = -squared(seen - candidates) / variance
    top = exponents.max(axis=0)
    weights = np.exp(exponents - top)
    total = weights.sum(axis=0)
    mean = np.sum(weights * candidates, axis=0) / total
    return mean, np.sum(weights * squared(candidates - mean), axis=0) / total, top + np.log(total)
