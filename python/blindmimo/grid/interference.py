"""Finds narrow interferers before any user: their subcarriers stand far above those around them.

A fit measures the noise's colour where it has decisions, so growth would run into one unwarned.
"""

import numpy as np

from ..dsp.linalg import Matrix, adjoint
from ..dsp.spectra import running_median

AROUND = 25  # subcarriers, of which an interferer may fill a third
# Times their median power. A false alarm at the first only costs an attempt. The second erases
# data, so even one user on one antenna reaches it on only one subcarrier in 4000.
LOUD, RUINOUS = 2.5, 12.0
MOST_INTERFERERS = 4


def clear_directions(snapshots: np.ndarray, users: int) -> Matrix | None:
    """(M, r) orthonormal columns that leave out the narrow interferers of (S, N, M) snapshots, as
    far as antennas are spare. None if none is left out."""
    clear = None
    for _ in range(min(snapshots.shape[2] - users, MOST_INTERFERERS)):
        levels = _levels(snapshots)
        if not levels.max() > LOUD:
            break
        near = abs(np.arange(len(levels)) - levels.argmax()) < AROUND // 3
        loud = snapshots[:, near & (levels > LOUD)].reshape(-1, snapshots.shape[2])
        others = np.linalg.eigh(adjoint(loud) @ loud)[1][:, :-1].conj()
        snapshots, clear = snapshots @ others.conj(), others if clear is None else clear @ others
    return clear


def ruined(snapshots: np.ndarray) -> np.ndarray:
    """(N,) the subcarriers on which an interferer leaves nothing to decide."""
    return _levels(snapshots) > RUINOUS


def _levels(snapshots: np.ndarray) -> np.ndarray:
    """(N,) each subcarrier's power, over the usual one around it. Unused ones have zero."""
    parts = np.ascontiguousarray(snapshots).view(np.float32)
    levels = np.einsum("snm,snm->n", parts, parts)
    if (used := levels > 0).any():
        if levels.max() < LOUD * levels[used].min():  # no median can make one loud
            return levels / levels.max()
        levels[used] /= running_median(levels[used], min(AROUND, int(used.sum())))
    return levels
