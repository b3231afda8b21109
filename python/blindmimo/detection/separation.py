"""Separates a subspace's streams, checks each against the noise, and tries again where it must."""

import numpy as np

from ..dsp.linalg import Matrix, adjoint, orthonormalize, polar, squared, unit_rows
from ..frames.constellations import Constellation
from .carrier import carriers, find_frequency, find_phase
from .decisions import Fit, fit_decisions
from .foreign import is_narrowband
from .modulus import constant_modulus
from .quality import is_clean, is_explained, moment_variance
from .settings import RefinedSettings
from .subspace import Subspace

# The budget that bounds a bad frame's cost: no attempt starts after this many, or this many steps.
MAX_ATTEMPTS = 5
STEP_BUDGET = 72
# An output with less than this share of its power apart from better ones repeats a user.
DISTINCT = 0.5
# The constant-modulus stage takes the users' data for orthogonal, which is wrong by rank / T.
# Above this share, a sparse start whose typical stream has a fair variance (5 dB) is better.
SHORT = 1 / 16
FAIR_START = 0.3
# PSK streams whose variances are all below this share of the squared gap are ready for decisions.
# The moments of QAM are too noisy to tell.
READY = 1 / 12


def first_filters(streams: Matrix, start: Matrix, points: Constellation) -> tuple[Matrix, int]:
    """The sparse start after the constant-modulus stage, unless it is better off without."""
    rank, frame_len = streams.shape
    variance = np.sort(moment_variance(start @ streams, points))
    if rank > SHORT * frame_len and variance[rank // 2] < FAIR_START:
        return start, 0
    if points.is_round and variance[-1] < READY * points.gap:
        return start, 0
    return constant_modulus(streams, polar(start), points)


def further_filters(
    streams: Matrix, good: Matrix, random: Matrix, points: Constellation
) -> tuple[Matrix, int]:
    """Filters for the users still missing, from a random start at right angles to the good ones."""
    found, rank = good.shape
    rows = np.concatenate([good, random[: rank - found, :rank]])
    rest = adjoint(orthonormalize(adjoint(rows))[0])[found:]
    start = np.eye(len(rest), dtype=np.complex64)
    filters, steps = constant_modulus(rest @ streams, start, points)
    return filters @ rest, steps


def lock(
    streams: Matrix, filters: Matrix, points: Constellation, max_cfo: float
) -> tuple[Fit, int]:
    """Finds each filter's carrier, then fits it to its decisions. Also gives the steps taken."""
    outputs = filters @ streams
    cfo = np.zeros(len(filters), np.float32)
    if max_cfo:
        cfo = find_frequency(outputs, points, max_cfo)
        outputs = outputs * carriers(-cfo, streams.shape[1])
    filters = filters * find_phase(outputs, points)[:, None]
    return fit_decisions(streams, filters, cfo, points, max_cfo > 0)


def best_distinct(fits: list[Fit], frame_len: int) -> Fit:
    """The best filter for each user that any of the fits found, best first."""
    pool = Fit(
        np.concatenate([fit.filters for fit in fits]),
        np.concatenate([fit.cfo for fit in fits]),
        np.concatenate([fit.variance for fit in fits]),
    )
    rank = pool.filters.shape[1]
    basis = np.zeros((0, rank), np.complex64)
    kept: list[int] = []
    for row in np.argsort(pool.variance, kind="stable"):
        apart = unit_rows(pool.filters[[row]])
        apart -= apart @ adjoint(basis) @ basis
        # In a short frame, even distinct users' data overlap by rank / T.
        if squared(apart).sum() > DISTINCT * (1 - rank / frame_len) and len(kept) < rank:
            basis = np.concatenate([basis, unit_rows(apart)])
            kept.append(row)
    return pool[np.array(kept, int)]


def separate(
    subspace: Subspace, start: Matrix, settings: RefinedSettings, attempts: int = MAX_ATTEMPTS
) -> tuple[Fit, int]:
    """One filter for each source found, in no particular order or rotation, and the steps taken."""
    points, streams = settings.layout.constellation, subspace.streams
    rank, frame_len = streams.shape
    filters, steps = first_filters(streams, start, points)
    fits: list[Fit] = []
    while True:
        fit, taken = lock(streams, filters, points, settings.max_cfo)
        steps += taken
        fits.append(fit)
        best = best_distinct(fits, frame_len)
        good = is_clean(best.variance, points, rank / frame_len)
        good |= is_explained(
            best.variance, subspace.expected_variance(subspace.noise_in(best.filters))
        )
        done = good.sum() == rank
        if rank > settings.layout.users:  # the sources beyond K need not become good
            done |= (good & ~is_narrowband(best.filters @ streams)).sum() >= settings.layout.users
        if done or len(fits) == attempts or steps >= STEP_BUDGET:
            return best, steps
        random = settings.restarts[len(fits) - 1]
        filters, taken = further_filters(streams, best.filters[good], random, points)
        steps += taken
