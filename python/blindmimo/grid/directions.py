"""The directions that hold a grid's signals. A fit in fewer of them takes in less noise."""

import numpy as np

from ..detection.subspace import noise_bound
from ..dsp.linalg import Matrix, adjoint

MOST_DIRECTIONS = 96


def strong_directions(snapshots: Matrix, count: int, least: int, share: float) -> Matrix:
    """(M, r) orthonormal columns for (n, M) snapshots, of which `count` are not zero: `share` times
    as many as stand above the noise, but no fewer than `least`."""
    antennas = snapshots.shape[1]
    if antennas <= least or count <= least:
        return np.eye(antennas, dtype=np.complex64)
    if antennas <= count:
        powers, axes = np.linalg.eigh(adjoint(snapshots) @ snapshots)
        powers, axes = powers[::-1], axes[:, ::-1].conj()
    else:
        axes, values, _ = np.linalg.svd(snapshots.T, full_matrices=False)
        powers = values[:count] ** 2
    noise = np.median(powers) / max(antennas, count)
    above = int((powers > noise * noise_bound(antennas, count)).sum())
    return axes[:, : max(least, min(int(share * above), MOST_DIRECTIONS))]
