"""The passes over the samples. All other stages work on what these sum up.

A window is cut into cells, short enough for a source's power to hold still in one. Signals are
(cells, D, CELL), and what is said of a pair is at [k, j] for y_k and conj(y_j).
"""

from typing import NamedTuple

import numpy as np

from ..dsp.linalg import Matrix, adjoint, squared

CELL = 256  # snapshots
BLOCK = 64  # snapshots, in which an output's power is measured
BINS = 64  # of a spectrum
# An envelope is described by two curves b(p) of p = |y|² / its unit. p itself suits a steady
# envelope, and 1 / (KNEE + p) suits pulses and speech. A lower knee would be swayed by chance.
CURVES = 2
KNEE = 0.5


class Envelopes(NamedTuple):
    """Means over each cell."""

    products: np.ndarray  # b y_k conj(y_j): (curves, cells, D, D)
    slopes: np.ndarray  # b + p b': (curves, cells, D), as are the next two
    weighted_slopes: np.ndarray  # (b + p b') p
    squares: np.ndarray  # b' y² / unit
    gram: np.ndarray  # p b b: (curves, curves, cells, D)
    joint: np.ndarray  # |y_k|² |y_j|²: (cells, D, D)


def covariance(snapshots: Matrix, filters: Matrix | None = None) -> tuple[Matrix, np.ndarray]:
    """The mean of x xᴴ over whole cells of snapshots, and the mean of ‖x‖² in each.

    With (D, M) `filters`, x is what they make of a snapshot.
    """
    snapshots = snapshots if filters is None else snapshots @ filters.T
    parts = snapshots.view(np.float32).reshape(len(snapshots) // CELL, -1)
    total = (snapshots.T @ snapshots.conj()).astype(complex)
    return total / len(snapshots), np.einsum("bt,bt->b", parts, parts) / CELL


def filtered(snapshots: Matrix, filters: Matrix) -> np.ndarray:
    """What (D, M) filters make of whole cells of snapshots."""
    return filters @ snapshots.reshape(-1, CELL, snapshots.shape[1]).swapaxes(1, 2)


def glided(snapshots: Matrix, first: Matrix, change: Matrix) -> tuple[Matrix, np.ndarray]:
    """The (n, K) outputs of the (K, M) filters first + t · change, for snapshot t.

    Also their `block_energies`.
    """
    times = np.arange(len(snapshots), dtype=np.float32)[:, None]
    outputs = snapshots @ first.T + times * (snapshots @ change.T)
    return outputs, block_energies(outputs)


def block_energies(outputs: Matrix) -> np.ndarray:
    """(blocks, K) in the precision of the (n, K) outputs. The last block may be short."""
    with np.errstate(over="ignore"):
        return np.add.reduceat(squared(outputs), np.arange(0, len(outputs), BLOCK))


def second_moments(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of y yᴴ and of y yᵀ in each cell."""
    count = np.float32(CELL)
    return signals @ adjoint(signals) / count, signals @ signals.swapaxes(1, 2) / count


def envelopes(signals: np.ndarray, turn: Matrix, units: np.ndarray) -> Envelopes:
    """Those of y = turn · signals, with a unit of power for each of their cells."""
    outputs = turn @ signals
    powers = squared(outputs)
    p = powers / units[..., None]
    peaked = 1 / (np.float32(KNEE) + p)
    curves = np.stack([p, peaked])
    derivatives = np.stack([np.ones_like(p), -peaked * peaked])
    slopes = curves + p * derivatives
    return Envelopes(
        (curves * outputs) @ adjoint(outputs) / np.float32(CELL),
        slopes.mean(axis=-1),
        (slopes * p).mean(axis=-1),
        (derivatives * outputs**2).mean(axis=-1) / units,
        np.einsum("fbkt,gbkt->fgbk", curves * p, curves) / np.float32(CELL),
        powers @ powers.swapaxes(1, 2) / np.float32(CELL),
    )
