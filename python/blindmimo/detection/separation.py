"""Separates a subspace's streams, checks each against the noise, and tries again where it must."""

from dataclasses import dataclass

import numpy as np

from ..frames.constellations import Constellation
from .carrier import carriers, find_frequency, find_phase
from .decisions import Fit, fit_decisions
from .linalg import Matrix, adjoint, orthonormalize, squared, unit_rows
from .modulus import constant_modulus
from .quality import is_clean, is_explained
from .settings import RefinedSettings
from .sparsity import sparse_start
from .subspace import Subspace

# The budget that bounds a bad frame's cost: no attempt starts after this many, or this many steps.
MAX_ATTEMPTS = 4
STEP_BUDGET = 64
# An output with less than this share of its power apart from better ones repeats a user.
DISTINCT = 0.25


@dataclass(frozen=True)
class Separation:
    fit: Fit
    steps: int
    converged: bool  # every stream is as good as the noise allows, or plainly on the points


def attempt(
    streams: Matrix, start: Matrix, points: Constellation, max_cfo: float
) -> tuple[Fit, int]:
    """Constant modulus, carrier and decisions from one unitary start; and the steps taken."""
    filters, blind_steps = constant_modulus(streams, start, points)
    outputs = filters @ streams
    cfo = np.zeros(len(filters), np.float32)
    if max_cfo:
        cfo = find_frequency(outputs, points, max_cfo)
        outputs = outputs * carriers(-cfo, streams.shape[1])
    filters = filters * find_phase(outputs, points)[:, None]
    fit, steps = fit_decisions(streams, filters, cfo, points, max_cfo > 0)
    return fit, blind_steps + steps


def best_distinct(fits: list[Fit], frame_len: int) -> Fit:
    """The best filter for each user that any of the fits found, best first."""
    pool = Fit(
        np.concatenate([fit.filters for fit in fits]),
        np.concatenate([fit.cfo for fit in fits]),
        np.concatenate([fit.variance for fit in fits]),
    )
    rank = pool.filters.shape[1]
    basis, kept = np.zeros((0, rank), np.complex64), []
    for row in np.argsort(pool.variance, kind="stable"):
        apart = unit_rows(pool.filters[[row]])
        apart -= apart @ adjoint(basis) @ basis
        # In a short frame, even distinct users' data overlap by rank / T.
        if squared(apart).sum() > DISTINCT * (1 - rank / frame_len) and len(kept) < rank:
            basis = np.concatenate([basis, unit_rows(apart)])
            kept.append(row)
    return pool[np.array(kept, int)]


def restart(good: Matrix, random: Matrix) -> Matrix:
    """A unitary start that keeps the good filters, and is random at right angles to them."""
    rank = good.shape[1]
    rows = np.concatenate([good, random[: rank - len(good), :rank]])
    return adjoint(orthonormalize(adjoint(rows))[0])


def separate(subspace: Subspace, settings: RefinedSettings) -> Separation:
    """One filter for each user found, in no particular order or rotation."""
    points, streams = settings.layout.constellation, subspace.streams
    rank, frame_len = streams.shape
    start, steps = sparse_start(subspace, settings.array)
    fits: list[Fit] = []
    while True:
        fresh, taken = attempt(streams, start, points, settings.max_cfo)
        steps += taken
        fits.append(fresh)
        best = best_distinct(fits, frame_len)
        good = is_clean(best.variance, points, rank / frame_len)
        good |= is_explained(best.variance, subspace.expected_variance(best.filters))
        converged = good.sum() == rank
        if converged or len(fits) == MAX_ATTEMPTS or steps >= STEP_BUDGET:
            return Separation(best, steps, bool(converged))
        start = restart(best.filters[good], settings.restarts[len(fits) - 1])
