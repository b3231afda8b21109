"""Splits a group of outputs by their channels, where their signals' statistics cannot.

Each function takes the (M, G) channels of G uncorrelated outputs, and gives the unitary Q for which
channels · Q are the sources'.
"""

import numpy as np
import scipy.fft

from ..channels.arrays import Shape
from ..detection import l3
from ..detection.linalg import Matrix, adjoint, phasor, random_stiefel

OVERSAMPLING = 2  # beams an antenna, along each side, so that a path between two is no less sparse
STARTS = 3
STEPS, TOLERANCE = 60, 1e-5
# The array counts as calibrated if its channels are sparser than with this many sets of random
# phases on the antennas, by so many of their standard deviations.
SCRAMBLES = 8
SIGMAS = 4.0


def principal_axes(channels: Matrix) -> Matrix:
    """The strongest direction first, then the strongest of what is left, and so on."""
    return adjoint(np.linalg.svd(channels, full_matrices=False)[2])


def _beams(channels: Matrix, array: Shape) -> Matrix:
    sides = [side if side == 1 else OVERSAMPLING * side for side in array]
    grid = scipy.fft.fft2(channels.reshape(*array, -1), sides, axes=(0, 1), norm="ortho")
    return grid.reshape(-1, channels.shape[1])


def _climb(beams: Matrix, start: Matrix) -> tuple[float, Matrix]:
    """The paper's ℓ3 iteration, with each channel weighted by its own size. Also their sparsity."""
    turn = start
    for _ in range(2):
        weights = 1 / np.linalg.norm(beams @ turn, axis=0)
        turn = l3.ascend(beams, turn, weights ** (2 / 3), STEPS // 2, TOLERANCE).estimate
    sizes = abs(beams @ turn)
    return float(np.sum((sizes / np.linalg.norm(sizes, axis=0)) ** 3)), turn


def sparsest(channels: Matrix, array: Shape) -> tuple[Matrix, np.ndarray] | None:
    """Q by the channels' sparsity in angle, and the leaks to expect. None if there is none."""
    rng, size = np.random.default_rng(0), channels.shape[1]
    channels = channels / np.linalg.norm(channels)
    beams = _beams(channels, array)
    starts = [principal_axes(channels), *(random_stiefel(rng, size, size) for _ in range(STARTS))]
    sparsity, turn = max((_climb(beams, start) for start in starts), key=lambda each: each[0])
    phases = phasor(2 * np.pi * rng.random((SCRAMBLES, len(channels), 1)))
    chance = [_climb(_beams(each * channels, array), starts[0])[0] for each in phases]
    if sparsity < np.mean(chance) + SIGMAS * np.std(chance):
        return None
    # The iteration errs by as much as two sources share their strong beams.
    sizes = abs(beams @ turn) / np.linalg.norm(beams @ turn, axis=0)
    shared = (sizes**4).T @ sizes**2
    leaks = OVERSAMPLING * (shared + shared.T) / np.add.outer(*[np.sum(sizes**3, axis=0)] * 2) ** 2
    np.fill_diagonal(leaks, 0)
    return turn, leaks
