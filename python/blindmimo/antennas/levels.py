"""The level of a stream in short cells. It is the antenna stage's only pass over a clean one."""

from collections.abc import Callable

import numpy as np

from ..loading import load_extension

CELL = 64  # snapshots
GROUP = 4  # of them are summed for a bound on the peak, since whole vectors then hold them
# Of a larger array only so many antennas are read: one line of the cache in each snapshot.
ALL_ANTENNAS, SOME_ANTENNAS = 16, 8

Meter = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def energies(snapshots: np.ndarray) -> np.ndarray:
    """Of each of (..., M) complex64 snapshots, on the antennas that are read, but for NaN."""
    if snapshots.shape[-1] > ALL_ANTENNAS:
        snapshots = snapshots[..., :SOME_ANTENNAS]
    with np.errstate(invalid="ignore"):  # a signalling NaN
        parts = snapshots.view(np.float32).astype(float)
    found = np.einsum("...m,...m->...", parts, parts)
    return np.nansum(parts**2, axis=-1) if np.isnan(found).any() else found


def cell_levels(snapshots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean energy of a snapshot in each whole cell, and a bound on the largest."""
    with np.errstate(all="ignore"):
        groups = energies(snapshots).reshape(-1, CELL // GROUP, GROUP).sum(axis=2).astype("f4")
        return groups.sum(axis=1) / np.float32(CELL), np.fmax.reduce(groups, axis=1, initial=0)


def meter_of(backend: str) -> Meter:
    """`cell_levels`, or its twin in the kernel."""
    return load_extension("_kernel").cells.levels if backend == "native" else cell_levels
