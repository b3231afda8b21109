"""Which user each separated stream is, and how it is rotated, from the frame's header.

Both rules take (n, T) streams of unit gain, n ≤ K, and give each stream's user and the unit
factor that turns it back.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..frames.layout import FrameLayout
from .linalg import Matrix, squared


def resolve_by_reference(streams: Matrix, layout: FrameLayout) -> tuple[np.ndarray, np.ndarray]:
    """The paper's rule: the phase from the reference symbol, then the permutation from the IDs."""
    turns = np.exp(1j * np.angle(layout.headers[0, 0] * streams[:, 0].conj())).astype(np.complex64)
    ids = streams[:, 1 : layout.header_len] * turns[:, None]
    distance = squared(ids[:, None] - layout.headers[:, 1:]).sum(axis=2)
    return linear_sum_assignment(distance)[1], turns


def resolve_jointly(
    streams: Matrix, layout: FrameLayout, variance: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest rotations and users together, for streams that already sit on the points.

    variance is each stream's noise: a clean stream then keeps its ID against a noisy one.
    """
    symmetry = layout.constellation.symmetry
    turns = np.exp(2j * np.pi * np.arange(symmetry) / symmetry).astype(np.complex64)
    turned = streams[:, None, None, : layout.header_len] * turns[:, None]
    distance = squared(turned - layout.headers[:, None]).sum(axis=3)  # stream, user, turn
    cost = distance.min(axis=2) / (1 if variance is None else variance[:, None])
    order, users = linear_sum_assignment(cost)
    return users, turns[distance[order, users].argmin(axis=1)]


def header_error(symbols: Matrix, users: np.ndarray, layout: FrameLayout) -> np.ndarray:
    """The squared distance from each resolved stream's header to that of its user."""
    return squared(symbols[:, : layout.header_len] - layout.headers[users]).sum(axis=1)
