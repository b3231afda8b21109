"""The paper's detector: Algorithm 1, its preconditioner and its rounding step.

Y is the frame in beamspace, (M, T). A, (T, K) with orthonormal columns, estimates Xᴴ / √T.
"""

from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import Matrix, adjoint, phases, polar, unit_rows

# The authors' stopping rule: the objective changes by this share, or this many steps are done.
TOLERANCE = 1e-6
MAX_STEPS = 99

# Rounding steps shrink from about the crosstalk that Algorithm 1 leaves to a hundredth of it.
ROUNDING_STEP = 0.1
ROUNDING_DECAY = 0.8
ROUNDING_STEPS = 20


@dataclass(frozen=True)
class Ascent:
    """Where the iterations ended, and the objective and η at the start of each."""

    estimate: Matrix
    objective: np.ndarray
    optimality: np.ndarray
    converged: bool


def l3_gradient(beams: Matrix, estimate: Matrix, weights: np.ndarray) -> tuple[float, Matrix]:
    """‖Y A G^-½‖₃³ and its gradient in A. weights is the diagonal of G^-½."""
    channel = beams @ estimate * weights
    size = abs(channel)
    gradient = adjoint(adjoint(size * channel) @ beams) * (3 * weights)
    return float(np.sum(size * size * size, dtype=np.float64)), gradient


def l3_step(beams: Matrix, estimate: Matrix, weights: np.ndarray) -> tuple[Matrix, float, float]:
    """One Frank-Wolfe step: the next A, and the objective and η at this one.

    The objective is convex, so the full step is best. η = max ⟨S − A, ∇⟩ over the manifold.
    """
    objective, gradient = l3_gradient(beams, estimate, weights)
    following = polar(gradient)
    return following, objective, float(np.vdot(following - estimate, gradient).real)


def ascend(
    beams: Matrix,
    start: Matrix,
    weights: np.ndarray | None = None,
    max_steps: int = MAX_STEPS,
    tolerance: float = TOLERANCE,
) -> Ascent:
    """Algorithm 1's loop, until the objective grows by less than the share `tolerance`.

    With a tolerance of zero, it takes all of max_steps.
    """
    weights = np.ones(start.shape[1], np.float32) if weights is None else weights
    estimate, previous, converged = start, 0.0, False
    history = []
    for _ in range(max_steps):
        estimate, objective, optimality = l3_step(beams, estimate, weights)
        history.append((objective, optimality))
        converged = objective - previous <= (tolerance or TOLERANCE) * objective
        if converged and tolerance:
            break
        previous = objective
    objectives, optimalities = np.array(history).T
    return Ascent(estimate, objectives, optimalities, converged)


def precondition(beams: Matrix, users: int) -> Matrix:
    """U Vᴴ of Y's K leading singular vectors. At full rank it would whiten the noise up."""
    left, _, right = np.linalg.svd(beams, full_matrices=False)
    return left[:, :users] @ right[:users]


def least_squares(beams: Matrix, conditioned: Matrix, estimate: Matrix) -> Matrix:
    """The streams (DᴴD)⁻¹ Dᴴ Y, (K, T), where D = Y_pre A stands for the channel."""
    return np.linalg.pinv(conditioned @ estimate) @ beams


def rounding(beams: Matrix, estimate: Matrix) -> Matrix:
    """Qu, Li and Zhu's rounding: for each column r of A, min ‖Y q‖₁ subject to ⟨r, q⟩ = 1.

    q stays in the span of A, since outside it Y has a null space. The steps are projected
    subgradients that shrink geometrically. The result holds each q; its pseudo-inverse estimates X.
    """
    channel = beams @ estimate
    mixing = np.eye(estimate.shape[1], dtype=np.complex64)
    for step in range(ROUNDING_STEPS):
        slope = adjoint(phases(channel @ mixing)) @ channel
        np.fill_diagonal(slope, 0)
        mixing -= ROUNDING_STEP * ROUNDING_DECAY**step * adjoint(unit_rows(slope))
    return estimate @ mixing
