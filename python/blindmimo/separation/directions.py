"""Splits a group of outputs by their channels, where their signals' statistics cannot.

Each function takes the (M, G) channels of G uncorrelated outputs, and gives the unitary Q for which
channels · Q are the sources'.
"""

import numpy as np
import scipy.fft

from ..antennas.arrays import Shape
from ..detection import l3
from ..dsp.linalg import TINY, Matrix, adjoint, phasor, polar, random_stiefel, squared

OVERSAMPLING = 2  # beams an antenna, along each side, so that a path between two is no less sparse
STARTS = 3
STEPS, TOLERANCE = 60, 1e-5
# The array counts as calibrated if its channels are sparser than with random phases on the
# antennas, by so many standard deviations. More sets of phases are tried while it is close.
SCRAMBLES, MAX_SCRAMBLES = 8, 32
SIGMAS = 4.0
EMPTY = 0.03  # a beam with this share of the mean power counts as empty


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
    """Q by the channels' sparsity in angle, and their overlaps. None if there is none."""
    rng, size = np.random.default_rng(0), channels.shape[1]
    channels = channels / np.linalg.norm(channels)
    beams = _beams(channels, array)
    starts = [principal_axes(channels), *(random_stiefel(rng, size, size) for _ in range(STARTS))]
    sparsity, turn = max((_climb(beams, start) for start in starts), key=lambda each: each[0])
    chance: list[float] = []
    while len(chance) < MAX_SCRAMBLES:
        phases = phasor(2 * np.pi * rng.random((SCRAMBLES, len(channels), 1)))
        chance += [_climb(_beams(each * channels, array), starts[0])[0] for each in phases]
        lead, margin = sparsity - np.mean(chance), SIGMAS * np.std(chance)
        if lead < margin:
            return None
        if lead > 2 * margin:
            break
    return _sharpened(channels, array, turn)


def _sharpened(channels: Matrix, array: Shape, turn: Matrix) -> tuple[Matrix, np.ndarray]:
    """Newton steps on the sum of log(a beam's power + EMPTY), and the sources' overlaps.

    ℓ3 looks at each source's strongest beams, and errs where another has some power in them. This
    looks at the beams that should be empty, which a taper keeps free of side lobes.
    """
    taper = np.outer(*(np.sin(np.pi * (np.arange(side) + 0.5) / side) for side in array))
    tapered = _beams(channels * taper.reshape(-1, 1), array)
    for _ in range(STEPS // 2):
        beams = tapered @ turn
        powers = squared(beams)
        weights = 1 / (powers + EMPTY * powers.mean(axis=0) + TINY)
        gradient = (weights * beams).T @ beams.conj()
        curvature = weights.T @ powers - np.sum(weights * powers, axis=0)[:, None]
        curvature = abs(curvature + curvature.T) + np.eye(len(turn)) + TINY
        step = (adjoint(gradient) - gradient) / curvature
        turn = polar(turn + turn @ step.T)
        if abs(step).max() < TOLERANCE**0.5:
            break
    return turn, _overlaps(tapered @ turn)


def _overlaps(beams: Matrix) -> np.ndarray:
    """How far each two sources share their strong beams: about the leak that ℓ3 would leave."""
    sizes = abs(beams) / np.linalg.norm(beams, axis=0)
    shared = (sizes**4).T @ sizes**2
    cubes = np.sum(sizes**3, axis=0)
    return (
        OVERSAMPLING
        * (shared + shared.T)
        / np.add.outer(cubes, cubes) ** 2
        * (1 - np.eye(len(cubes)))
    )
