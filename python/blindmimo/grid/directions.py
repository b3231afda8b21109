"""The directions that hold a grid's signals. A fit in fewer of them takes in less noise."""

from dataclasses import replace

import numpy as np

from ..detection.subspace import noise_bound
from ..dsp.linalg import Matrix, adjoint
from .seeding import Start

MOST_DIRECTIONS = 96


def strong_directions(snapshots: Matrix, least: int, share: float) -> Matrix:
    """(M, r) orthonormal columns for (n, M) snapshots: `share` times as many as stand above the
    noise, but no fewer than `least`."""
    count, antennas = snapshots.shape
    if antennas <= least or count <= least:
        return np.eye(antennas, dtype=np.complex64)
    if antennas <= count:
        powers, axes = np.linalg.eigh(adjoint(snapshots) @ snapshots)
        powers, axes = powers[::-1], axes[:, ::-1].conj()
    else:
        axes, values, _ = np.linalg.svd(snapshots.T, full_matrices=False)
        powers = values**2
    noise = np.median(powers) / max(antennas, count)
    above = int((powers > noise * noise_bound(antennas, count)).sum())
    return axes[:, : max(least, min(int(share * above), MOST_DIRECTIONS))]


def start_in(directions: Matrix, start: Start) -> Start:
    """The same start, for snapshots in terms of those directions."""
    return lambda subspace: start(replace(subspace, basis=directions @ subspace.basis))
