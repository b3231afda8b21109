"""ℓ1 subgradient descent on K × K blocks of the data: the paper's baseline 2.

Bai, Jiang and Sun's method learns a square orthogonal dictionary, so the frame is cut into blocks
of K snapshots and each is whitened. Every block then has its own phases and order, and only the
first holds the header. The paper does not say how it joins them. Here they are joined by their
channel estimates, which needs nothing from the sender.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...dsp.linalg import Matrix, adjoint, complex_normal, polar
from .interface import Estimate, Observation, resolved

PAPER_STEPS = 4000
# Steps that shrink geometrically converge linearly on this problem, so these few end at the same
# error. A step is about the angle, in radians, through which it turns each column.
STEPS = 80
FIRST_STEP = 0.5
LAST_STEP = 0.005


def sparsest_bases(bases: np.ndarray, rng: np.random.Generator, steps: int) -> np.ndarray:
    """For each (M, K) orthonormal basis U of a stack, U Q for the unitary Q of least ‖U Q‖₁."""
    count, _, users = bases.shape
    tiny = np.finfo(np.float32).tiny
    back = np.ascontiguousarray(adjoint(bases))
    mixing = polar(complex_normal(rng, (count, users, users)))
    for length in np.geomspace(FIRST_STEP, LAST_STEP, steps, dtype=np.float32):
        sparse = bases @ mixing
        sparse *= 1 / np.maximum(abs(sparse), tiny)
        slope = adjoint(mixing) @ (back @ sparse)
        tangent = slope - adjoint(slope)
        size = np.linalg.norm(tangent, axis=(1, 2), keepdims=True) / np.float32(np.sqrt(users))
        mixing = np.linalg.qr(mixing - mixing @ tangent * (length / np.maximum(size, tiny)))[0]
    return bases @ mixing


def matched(channel: Matrix, reference: Matrix) -> Matrix:
    """The columns of `channel` in the order and phase that lie nearest to `reference`."""
    overlap = adjoint(reference) @ channel
    rows, order = linear_sum_assignment(abs(overlap), maximize=True)
    return channel[:, order] * np.exp(-1j * np.angle(overlap[rows, order]))


def l1_blocks(seen: Observation, rng: np.random.Generator, steps: int = STEPS) -> Estimate:
    """Detects each block on its own. Where K does not divide T, the last overlaps its neighbour."""
    users, frame_len, beams = seen.layout.users, seen.layout.frame_len, seen.beams()
    starts = np.minimum(np.arange(0, frame_len, users), frame_len - users)
    blocks = np.stack([beams[:, start : start + users] for start in starts])
    channels = sparsest_bases(polar(blocks), rng, steps)
    sparsest = channels[abs(channels).sum(axis=(1, 2)).argmin()]
    streams = np.empty((users, frame_len), np.complex64)
    for start, block, channel in zip(starts, blocks, channels, strict=True):
        streams[:, start : start + users] = adjoint(matched(channel, sparsest)) @ block
    return Estimate(resolved(streams, seen.layout), steps)
