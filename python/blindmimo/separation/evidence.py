"""What tells two sources apart: their shapes, their coming and going, and their spectra.

Each is a cost J of the outputs that is least where they are separate. Adding E_kj · y_j to y_k
changes it by about 2 Re(conj(E_kj) · gradient_kj) + curvature_kj · |E_kj|².
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..dsp.linalg import TINY, squared
from .cells import CELL, CURVES
from .outputs import Outputs, diagonals, powers_of

# Levels count down to this share of a source's own. Below it lies noise, which outputs share.
FLOOR = 0.1
NOISE_CORRELATION = 0.5  # typical between two outputs
RIDGE = 1e-4  # no envelope is taken as steadier than this, since a noiseless one has no limit
MAX_IMPROPRIETY = 0.9  # likewise for a signal that keeps to a line


@dataclass(frozen=True)
class Evidence:
    """A gradient and a curvature, each as the (n, D, D) shares of n cells or frequencies."""

    gradients: np.ndarray
    curvatures: np.ndarray
    bias: np.ndarray  # how far the outputs' common noise may shift the gradient

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.gradients.sum(axis=0)

    @cached_property
    def curvature(self) -> np.ndarray:
        return self.curvatures.sum(axis=0)

    @cached_property
    def variance(self) -> np.ndarray:
        """The gradient's, from how its shares scatter."""
        scatter = squared(self.gradients - self.gradient / len(self.gradients)).sum(axis=0)
        return scatter + self.bias**2 + TINY


@dataclass(frozen=True)
class Shapes(Evidence):
    skew: np.ndarray  # adds Re(skew · conj(E)²) to the change, for signals that are not circular
    distinctness: np.ndarray  # of each output from a Gaussian one: χ² with a few degrees if none


def of_levels(covariances: np.ndarray, noise: np.ndarray, used: np.ndarray | bool) -> Evidence:
    """J = mean log(power + FLOOR) over cells or frequencies, for the pairs that are `used`.

    It is the likelihood of Gaussian signals whose powers vary (Pham and Cardoso, 2001). It finds
    only the angle between two outputs: its gradient is that for E_jk = −conj(E_kj), and
    curvature_kj is the part of that step's curvature which is due to E_kj.
    """
    powers = powers_of(covariances)
    weights = 1 / (powers + FLOOR)
    unlike = (weights[:, :, None] - weights[:, None]) * (used / np.float64(len(powers)))
    varying = covariances - covariances.mean(axis=0)
    chance = weights[:, None] ** 2 * squared(varying) / len(powers)
    curvatures = unlike * diagonals(varying).real[:, None] - used * chance
    bias = NOISE_CORRELATION * abs(unlike).sum(axis=0) * np.sqrt(np.outer(noise, noise))
    return Evidence(unlike * varying, curvatures, bias)


def of_shapes(outputs: Outputs, rough: bool) -> Shapes:
    """J = mean −log(the density of y, in units of its level).

    The density's score is a sum of the envelope's curves, fitted by score matching (Hyvärinen,
    2005), and of a term for a signal that is not circular. Far from the answer that has false
    minima, so a `rough` cost is minus the squared fourth cumulant, which has none.
    """
    found, units, steady = outputs.envelopes, outputs.units, outputs.steady
    covariances, powers = outputs.covariances, outputs.powers
    weights = (units / (units + FLOOR * outputs.levels)) ** 2
    total = weights.sum(axis=0)
    pseudo = np.where(steady[:, None], outputs.pseudo.mean(axis=0), outputs.pseudo)
    ratios = diagonals(pseudo) / units
    means = diagonals(found.products).real / units
    means = np.where(steady, means.mean(axis=1, keepdims=True), means)
    excess = found.slopes - means

    gram = np.einsum("bk,fgbk->kfg", weights, found.gram - means * means[:, None])
    gram += RIDGE * total[:, None, None] * np.eye(CURVES)
    target = np.einsum("bk,fbk->kf", weights, excess)
    score = np.linalg.solve(gram, target[..., None])[..., 0]
    line, impropriety = _line_weight(ratios, weights)
    distinctness = (np.sum(score * target, axis=1) + impropriety * total) / len(units)
    if rough:
        line = 0.5 * np.sum(weights * (excess[0] + squared(ratios)), axis=0) / total
        score = np.outer(2 * line, [1, 0])

    def scored(values: np.ndarray) -> np.ndarray:
        return np.einsum("kf,fbk...->bk...", score, values)

    ratio, line, unit = ratios[..., None], line[:, None], units[..., None]
    gradients = scored(found.products) - scored(means)[..., None] * covariances
    gradients -= 2 * line * (ratio * pseudo.conj() - squared(ratio) * covariances)
    curvatures = (scored(excess)[..., None] + 2 * line * squared(ratio)) * powers[:, None]
    # By chance any signal looks a little uneven in a cell. That is taken off the curvature.
    local = squared(covariances) * ~steady[:, None]
    curvatures -= scored(found.weighted_slopes - means)[..., None] * local / unit
    curvatures -= 4 * line * squared(pseudo) / unit
    if rough:  # mixed outputs' envelopes are not independent, which is what marks a saddle
        curvatures += 4 * line * (found.joint - powers[..., None] * powers[:, None] - local) / unit
    skews = (scored(found.squares)[..., None] - 2 * line * ratio) * (ratios * units).conj()[:, None]

    share = (weights / units / len(units))[..., None]
    curvatures *= share
    # Where y_j is mostly off while y_k is on, y_k's shape asks for less noise, not for a null.
    beside = weights.T @ powers / total[:, None]
    bias = curvatures.sum(axis=0) * np.sqrt(np.outer(*[outputs.noise] * 2)) * (1 / beside - 1)
    distinctness *= diagonals(outputs.samples)
    return Shapes(share * gradients, curvatures, bias, np.sum(share * skews, axis=0), distinctness)


def _line_weight(ratios: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weight of −|mean y² / unit|² in J, and the part of that square which is no chance.

    What is no chance lasts from cell to cell, though a carrier may turn it.
    """
    total = weights.sum(axis=0)
    weighted = np.sqrt(weights) * ratios
    whole = squared(weighted).sum(axis=0) / total
    lasting = abs(np.sum(weighted[1:] * weighted[:-1].conj(), axis=0)) / total
    lasting = np.maximum(lasting - 2 * whole / np.sqrt(total), 0)
    return 0.5 * lasting / (whole + 1 / CELL) / (1 - np.minimum(lasting, MAX_IMPROPRIETY)), lasting


def gather(outputs: Outputs, rough: bool = False) -> tuple[Shapes, list[Evidence]]:
    """The evidence of the shapes, and that of the levels in time and in frequency."""
    bursty = ~np.outer(outputs.steady, outputs.steady)
    levels = [of_levels(outputs.spectra, outputs.noise, True)]
    if bursty.any():
        levels.append(of_levels(outputs.covariances, outputs.noise, bursty))
    return of_shapes(outputs, rough), levels
