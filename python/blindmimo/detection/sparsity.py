"""ℓ3 polar iterations on the signal subspace: the start that the channel's sparsity gives.

With B the subspace's basis in beamspace, (M, r), they seek the unitary Q that maximises ‖B Q‖₃³.
This is Algorithm 1 on the preconditioned frame, at M·r² a step instead of M·T·r.
"""

import numpy as np

from ..antennas.arrays import Shape, beamspace
from ..dsp.linalg import Matrix, adjoint, movement, polar, squared, unit_rows
from .subspace import Subspace

# Once no column turns by more than this (sin² of the angle), the next stage can take over.
SETTLED = 0.005
MAX_STEPS = 8


def strongest_beams(beams: Matrix) -> Matrix:
    """A unitary Q whose columns follow B's strongest rows, each apart from those before it."""
    rank = beams.shape[1]
    rotation = np.zeros((rank, rank), np.complex64)
    left = squared(beams).sum(axis=1)
    for column in range(rank):
        direction = beams[left.argmax()].conj()
        direction = direction - rotation @ (adjoint(rotation) @ direction)
        rotation[:, column] = direction / np.linalg.norm(direction)
        left -= squared(beams @ rotation[:, column])
    return rotation


def sparse_start(subspace: Subspace, array: Shape) -> tuple[Matrix, int]:
    """Filters of unit norm for the subspace's streams, (r, r), and the number of steps taken."""
    beams = beamspace(subspace.basis, array)
    rotation, steps, settled = strongest_beams(beams), 0, False
    while steps < MAX_STEPS and not settled:
        channel = beams @ rotation
        gradient = adjoint(unit_rows(adjoint(abs(channel) * channel) @ beams))
        before, rotation = rotation, polar(gradient)
        settled = movement(before.T, rotation.T) < SETTLED
        steps += 1
    return unit_rows(adjoint(rotation) @ subspace.factor), steps
