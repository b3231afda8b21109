"""Finds the outputs: a search among rotations, and then Newton steps to the Wiener filters."""

from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import TINY, Matrix, adjoint, polar, squared, unit_rows
from .evidence import Shapes, gather
from .outputs import Outputs, Whitened

MAX_TURN = 0.6  # radians in one step, beyond which the pairs' steps disturb each other
SEARCH_STEPS = 30
SEARCHED = 0.03  # radians: from here the Newton steps converge
REFINING_STEPS = 6
# A step is the last if it is within the estimate's own error and this share of the noise. One that
# is larger than SMALL_STEP is never the last, since it was worked out too far from its end.
SETTLED = 0.05
SMALL_STEP = 0.05
# A pair's evidence, as its square over its variance, is about this by chance. Less moves nothing.
CHANCE = 20.0
# Wiener filters' outputs correlate by more than this only below 3 dB of SINR, where both could end
# on one source.
MAX_CORRELATION = 0.5
MAX_SKEW = 0.95  # of the curvature, so that no direction is taken as flat


@dataclass(frozen=True)
class Unmixing:
    turn: Matrix  # the filters, with unit rows
    outputs: Outputs  # measured one small step before those, as are the rest
    shapes: Shapes
    leaks: np.ndarray  # the power of y_j that is expected in y_k, for the estimate's error
    information: np.ndarray  # one over the variance of each pair's angle


def _newton(gradient: np.ndarray, curvature: np.ndarray, skew: np.ndarray) -> np.ndarray:
    """The E at which gradient + curvature · E + skew · conj(E) is zero, off the diagonal."""
    skew = skew * np.minimum(1, MAX_SKEW * curvature / (abs(skew) + TINY))
    step = (skew * gradient.conj() - curvature * gradient) / (curvature**2 - squared(skew) + TINY)
    np.fill_diagonal(step, 0)
    return step


def _limited(step: Matrix) -> Matrix:
    return step * min(1, MAX_TURN / (np.linalg.norm(step, 2) + TINY))


def search(whitened: Whitened, noise: np.ndarray, turn: Matrix) -> Matrix:
    """A unitary matrix near the answer, from any unitary `turn`."""
    for _ in range(SEARCH_STEPS):
        shapes, levels = gather(Outputs(whitened, noise, turn), rough=True)
        gradient = shapes.gradient - adjoint(shapes.gradient) + sum(e.gradient for e in levels)
        curvature = shapes.curvature + sum(each.curvature for each in levels)
        curvature = curvature + curvature.T
        step = _newton(gradient, abs(curvature), shapes.skew + adjoint(shapes.skew))
        # A pair's cost is a sinusoid of four times its angle, or nearly so.
        angles = np.arctan2(4 * abs(step), np.sign(curvature)) / 4
        step *= angles / (abs(step) + TINY)
        turn = polar(turn + _limited(step) @ turn)
        if abs(step).max() < SEARCHED:
            break
    return turn


def refine(whitened: Whitened, noise: np.ndarray, turn: Matrix) -> Unmixing:
    """The Wiener filters, from a `turn` near them."""
    for _ in range(REFINING_STEPS):
        outputs = Outputs(whitened, noise, turn)
        step, shapes, leaks, information = _step(outputs)
        turn = unit_rows(turn + _limited(step) @ turn)
        allowed = np.minimum(leaks + SETTLED * outputs.noise[:, None], SMALL_STEP**2)
        if np.all((squared(step) <= allowed) | (information < CHANCE)):
            break
    return Unmixing(turn, outputs, shapes, leaks, information)


def _step(outputs: Outputs) -> tuple[Matrix, Shapes, np.ndarray, np.ndarray]:
    """Weighted least squares in E_kj and conj(E_jk), for each pair, over all that is known.

    An output's shape says where its own filter lies: as in one-unit FastICA, that is the Wiener
    filter. The levels give the pair's angle. The two are uncorrelated, but for chance and noise.
    Each equation counts by the variance that it proves to have.
    """
    shapes, levels = gather(outputs)
    curvature = np.maximum(shapes.curvature, 0)
    exactness = curvature**2 / shapes.variance
    exactness *= exactness > CHANCE / 4
    own, coupling = exactness, np.zeros(curvature.shape)
    pull = exactness * _newton(shapes.gradient, curvature, shapes.skew)
    information = exactness + exactness.T
    for each in levels:
        weight = (each.curvature + each.curvature.T > 0) / each.variance
        own = own + weight * each.curvature**2
        coupling -= weight * each.curvature * each.curvature.T
        pull -= weight * each.curvature * each.gradient
        information += weight * (each.curvature + each.curvature.T) ** 2

    pull = pull * (information > CHANCE)
    known = outputs.correlation, outputs.noise, outputs.samples, outputs.count
    step, leaks = paired_step(own, coupling, pull, *known)
    np.fill_diagonal(information, np.inf)
    return step, shapes, leaks, information


def paired_step(
    own: np.ndarray,
    coupling: np.ndarray | float,
    pull: Matrix,
    correlation: Matrix,
    noise: np.ndarray,
    samples: np.ndarray | float,
    count: int,
) -> tuple[Matrix, np.ndarray]:
    """The step and its leaks, from each pair's normal equations and the tie of their correlation.

    Of the `count` snapshots, so many `samples` are independent.
    """
    tie = 1 / (1 / samples + np.outer(*[np.minimum(noise, 0.3)] * 2))
    tie += count * np.maximum(abs(correlation) - MAX_CORRELATION, 0)
    rest = CHANCE / 16  # a pair of which nothing is known stays where it is
    own, coupling, pull = own + tie + rest, coupling + tie - rest, pull - tie * correlation
    determinant = own * own.T - coupling**2 + TINY
    step, leaks = (own.T * pull - coupling * adjoint(pull)) / determinant, own.T / determinant
    np.fill_diagonal(step, 0)
    np.fill_diagonal(leaks, 0)
    return step, leaks
