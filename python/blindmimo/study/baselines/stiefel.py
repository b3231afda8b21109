"""The paper's baselines 3 and 4: ℓ4 polar iterations, and gradient ascent of ℓ3.

Both search the same manifold as Algorithm 1, from the same kind of start, and stop by its rule.
"""

from collections.abc import Callable

import numpy as np

from ...detection import l3
from ...dsp.linalg import Matrix, adjoint, polar, random_stiefel, squared
from .interface import Estimate, Observation, resolved

# Maps Y and a start to the final A, the steps taken and the line search's evaluations.
Search = Callable[[Matrix, Matrix], tuple[Matrix, int, int]]

MAX_GRADIENT_STEPS = 1000  # ten times what it needs, so that its stopping rule decides
SUFFICIENT_GAIN = 0.3  # Armijo's share of the gain that the slope promises
MAX_HALVINGS = 20  # by then a step is lost in the rounding of complex64


def l4_ascent(beams: Matrix, estimate: Matrix) -> tuple[Matrix, int, int]:
    """max ‖Y A‖₄⁴ by A ← polar(Yᴴ (|Y A|² ∘ Y A))."""
    previous, steps = 0.0, 0
    while steps < l3.MAX_STEPS:
        steps += 1
        channel = beams @ estimate
        power = squared(channel)
        estimate = polar(adjoint(adjoint(power * channel) @ beams))
        objective = float(np.sum(power * power, dtype=np.float64))
        if objective - previous <= l3.TOLERANCE * objective:
            break
        previous = objective
    return estimate, steps, 0


def gradient_ascent(beams: Matrix, estimate: Matrix) -> tuple[Matrix, int, int]:
    """max ‖Y A‖₃³ along the Riemannian gradient, with Armijo's line search and polar retraction.

    Each search starts from twice the last step, so that the step can grow as well as shrink.
    """
    weights = np.ones(estimate.shape[1], np.float32)
    objective, gradient = l3.l3_gradient(beams, estimate, weights)
    length, steps, evaluations = 1 / float(np.linalg.norm(gradient)), 0, 0
    while steps < MAX_GRADIENT_STEPS:
        steps += 1
        normal = adjoint(estimate) @ gradient
        tangent = gradient - estimate @ (normal + adjoint(normal)) / 2
        slope = float(squared(tangent).sum())
        length *= 2
        for _ in range(MAX_HALVINGS):
            evaluations += 1
            candidate = polar(estimate + length * tangent)
            gain = float(np.sum(abs(beams @ candidate) ** 3, dtype=np.float64)) - objective
            if gain >= SUFFICIENT_GAIN * length * slope:
                break
            length /= 2
        estimate = candidate
        if gain <= l3.TOLERANCE * objective:
            break
        objective, gradient = l3.l3_gradient(beams, estimate, weights)
    return estimate, steps, evaluations


def on_stiefel(
    seen: Observation, rng: np.random.Generator, search: Search, precondition: bool = False
) -> Estimate:
    """Algorithm 1 with `search` in place of its loop."""
    layout, beams = seen.layout, seen.beams()
    given = l3.precondition(beams, layout.users) if precondition else beams
    start = random_stiefel(rng, layout.frame_len, layout.users)
    estimate, steps, evaluations = search(given / np.linalg.norm(given), start)
    streams = l3.least_squares(beams, given, estimate) if precondition else adjoint(estimate)
    return Estimate(resolved(streams, layout), steps, evaluations)
