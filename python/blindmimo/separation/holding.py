"""Whether a fit still holds, which takes far less work than a new one."""

import numpy as np

from ..dsp.linalg import Matrix, adjoint, squared
from .cells import CELL
from .fit import Fit
from .space import NOISE_SNAPSHOTS
from .stages import Stages

LEEWAY = 0.05  # a direction's power may change by this share, beyond what chance explains
BURST = 2.0  # and a cell may hold this many directions' power more
SIGMAS = 3.0
MOVED = 0.3  # of an output's noise: filters that differ by less are the same


def still_holds(fit: Fit, snapshots: Matrix, stages: Stages) -> bool:
    """Whether whole cells of snapshots have the covariance that was fitted, and no burst.

    Whitened, the noise counts as much as a source, so a weak newcomer shows beside strong ones.
    """
    if fit.space is None:
        return not snapshots.any()
    size = len(fit.space.powers)
    with np.errstate(all="ignore"):
        whitening = fit.space.whitening(0, size).astype(np.complex64)
        covariance, energies = stages.covariance(snapshots, whitening)
    chance = SIGMAS * np.sqrt(NOISE_SNAPSHOTS * size)
    if not energies.max() < size + BURST + chance / CELL**0.5:
        return False
    powers = np.linalg.eigvalsh(covariance)
    return bool(abs(powers - 1).max() < LEEWAY + chance / len(snapshots) ** 0.5)


def agree(old: Fit, new: Fit) -> bool:
    """Whether the old filters would have served as well as the new ones."""
    if len(old.filters) != len(new.filters):
        return False
    if new.space is None or not len(new.filters):
        return True
    colouring = new.space.colouring(len(new.space.powers))
    before, after = old.filters @ colouring, new.filters @ colouring
    shares = squared(after @ adjoint(before)) / (squared(before).sum(axis=1) + 1e-300)
    return bool(np.all(1 - shares.max(axis=1) < MOVED * new.noise))
