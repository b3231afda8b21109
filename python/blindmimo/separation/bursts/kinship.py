"""Tests what the outputs of a collision share: one sender's echoes, or a sender too many."""

from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...dsp.linalg import TINY, Matrix, adjoint, ridge_inverse, squared
from .collisions import TICK

SAME_SPAN, SAME_TICKS = 0.3, 2  # by which the starts and stops of one sender's outputs differ
SAMPLES = 1024
# An output is an echo if another, within so many samples or mirrored, explains this share of it.
REACH, ECHO = 4, 0.3
# Echoes give the tones of FSK a direction each. Those outputs take turns, so that the mean product
# of their powers is below this. For two senders it is one.
IN_TURN = 0.65
SIGMAS = 4.0

Span = tuple[int, int]  # in ticks


def one_sender(spans: list[Span], filters: Matrix, snapshots: Matrix) -> tuple[int, int] | None:
    """Two outputs that begin and end together, and hold the same sender."""
    for (one, (a, b)), (other, (c, d)) in combinations(enumerate(spans), 2):
        if abs(a - c) + abs(b - d) > max(SAME_TICKS, SAME_SPAN * (b - a)) or min(b, d) <= max(a, c):
            continue
        outputs = filters[[one, other]] @ snapshots[TICK * max(a, c) : TICK * min(b, d)][:SAMPLES].T
        powers = squared(outputs)
        if np.mean(powers[0] * powers[1]) < IN_TURN * powers[0].mean() * powers[1].mean():
            return one, other
        noise = squared(filters[[one, other]]).sum(axis=1) / (powers.mean(axis=1) + TINY)
        if max(_explained(*outputs), _explained(*outputs[::-1])) > ECHO * max(1 - noise.max(), 0.5):
            return one, other
    return None


def _explained(output: np.ndarray, by: np.ndarray) -> float:
    own, late = output[REACH:-REACH], sliding_window_view(by, 2 * REACH + 1)
    late = np.column_stack([late, late[:, REACH].conj()]).astype(complex)
    cross = own @ late.conj()
    explained = np.vdot(cross, ridge_inverse(adjoint(late) @ late, 1e-4) @ cross).real
    return float(explained / (squared(own).sum() + TINY) - 2 * late.shape[1] / len(own))


def merged(filters: Matrix, pair: tuple[int, int], covariance: Matrix) -> Matrix:
    """The filters with that pair's strongest direction in its place."""
    own = filters[list(pair)]
    strongest = np.linalg.svd(own @ covariance, full_matrices=False)[0][:, 0]
    return np.vstack([strongest.conj() @ own, np.delete(filters, pair, axis=0)]).astype(
        np.complex64
    )


def dependence(outputs: Matrix, moments: np.ndarray) -> np.ndarray:
    """Each output's largest fourth cross-cumulant within the ticks, less what chance explains."""
    powers = squared(outputs).reshape(len(outputs), -1, TICK).swapaxes(0, 1)
    means = np.einsum("tkk->tk", moments).real
    shares = powers @ powers.swapaxes(1, 2) / TICK - means[:, :, None] * means[:, None]
    shares = shares - squared(moments.mean(axis=0))
    found = abs(shares.mean(axis=0)) - SIGMAS * shares.std(axis=0) / np.sqrt(len(shares))
    return np.max(np.maximum(found, 0) * (1 - np.eye(len(found))), axis=1)
