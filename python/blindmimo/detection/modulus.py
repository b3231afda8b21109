"""Constant-modulus iterations: separation by the fourth moment, blind to phase and carrier.

Z, (r, T), holds uncorrelated streams of unit power. Row k of W, (r, r), filters one user out of it.
"""

import numpy as np

from ..dsp.linalg import Matrix, adjoint, movement, phases, polar, squared, unit_rows
from ..frames.constellations import Constellation

# A stage ends when no filter turns by more than this (sin² of the angle): the next can take over.
SETTLED = 2e-3
MAX_UNITARY_STEPS = 15
MAX_FREE_STEPS = 8
# Newton's step trusts expectations, and overshoots on short frames. This times r / T damps it.
DAMPING = 3.0
# Only the radial half of an error shows, so twice the least-squares step would be Newton's.
# A little less keeps short frames stable.
RELAXATION = 1.7


def kurtosis_step(streams: Matrix, filters: Matrix, points: Constellation) -> Matrix:
    """A Newton step that lowers each output's fourth cumulant, then back to a unitary W.

    A real-valued constellation has E y² ≠ 0, which adds a term to the cumulant.
    """
    outputs = filters @ streams
    damping = DAMPING * len(streams) / streams.shape[1] * (2 - points.kurtosis)
    shaped = outputs * (2 + damping - squared(outputs))
    if points.symmetry == 2:
        shaped += np.mean(outputs**2, axis=1, keepdims=True) * outputs.conj()
    return polar(unit_rows(shaped @ adjoint(streams)))


def modulus_step(streams: Matrix, filters: Matrix) -> Matrix:
    """Fits each output to its own phase, y / |y|, with no tie between the filters."""
    fitted = unit_rows(phases(filters @ streams) @ adjoint(streams))
    return unit_rows(filters + RELAXATION * (fitted - filters))


def constant_modulus(streams: Matrix, filters: Matrix, points: Constellation) -> tuple[Matrix, int]:
    """Filters of unit norm from a unitary start, and the number of steps taken.

    The free steps are for the circular constellations whose modulus really is constant.
    """
    steps = 0
    for _ in range(MAX_UNITARY_STEPS):
        before, filters = filters, kurtosis_step(streams, filters, points)
        steps += 1
        if movement(before, filters) < SETTLED:
            break
    for _ in range(MAX_FREE_STEPS if points.is_round and points.symmetry > 2 else 0):
        before, filters = filters, modulus_step(streams, filters)
        steps += 1
        if movement(before, filters) < SETTLED:
            break
    return filters, steps
