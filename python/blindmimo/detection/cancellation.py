"""Takes coloured noise out of the users' streams, and finds users that an interferer displaced."""

from dataclasses import replace

import numpy as np

from ..dsp.linalg import Matrix, adjoint, squared
from . import interference, quality
from .assessment import Assessment, assess, find_users
from .decisions import settle
from .separation import separate
from .settings import RefinedSettings
from .sparsity import sparse_start
from .subspace import Subspace

# Better decisions show fainter interference, so the taps are chosen again: this often at most.
TAP_ROUNDS = 3
# A second separation replaces the first if the product of the errors falls to this share (1 dB).
WORTH_A_CHANGE = 0.8


def cancel_interference(
    frame: Matrix, first: Assessment, complete: bool, coloured: bool, settings: RefinedSettings
) -> tuple[Assessment, bool, int]:
    """Gives the filters more taps. If a user is still poor or missing, separates all sources anew.

    `complete`: the first separation accounted for each of its sources. Also returns whether the
    result has converged, and the steps taken.
    """
    points, users = settings.layout.constellation, settings.layout.users
    rank = len(first.subspace.streams)
    wide = interference.widen(frame, first.subspace)
    above, floor = interference.above_floor(frame, wide, rank)
    if not coloured and above == rank:
        return first, complete, 0
    found, steps = with_more_taps(first, wide, floor, settings)
    if found.has_all(users) or complete and rank < users:
        return found, True, steps

    sources = interference.sources(wide, above, floor, users)
    start, start_steps = sparse_start(sources, settings.array)
    fit, fit_steps = separate(sources, start, settings)
    second, _ = find_users(sources, fit, points, users, interfered=True)
    second, tap_steps = with_more_taps(second, wide, floor, settings)
    if _log_error(second) < _log_error(found) + np.log(WORTH_A_CHANGE):
        found = second
    # How much coloured noise lies in the users' own directions is unknown.
    fine = found.good | quality.shows_points(found.outputs, found.error, points)
    return found, bool(fine.all() and len(fine)), steps + start_steps + fit_steps + tap_steps


def with_more_taps(
    found: Assessment, wide: Subspace, floor: float, settings: RefinedSettings
) -> tuple[Assessment, int]:
    """The streams fitted over as many of the `wide` directions as pay, and the steps taken."""
    points, steps = settings.layout.constellation, 0
    found = replace(found, subspace=replace(found.subspace, noise_power=floor))
    for _ in range(TAP_ROUNDS if len(found.error) else 0):
        streams = found.subspace.streams
        signals = found.fit.filters @ streams
        taps = interference.best_taps(wide, signals - found.sent, len(streams))
        if taps == len(streams):
            break
        subspace = interference.leading(wide, taps, floor)
        start = replace(found.fit, filters=signals @ adjoint(subspace.streams) / streams.shape[1])
        fit, taken = settle(subspace.streams, start, points, settings.max_cfo > 0)
        expected = floor * squared(subspace.in_antennas(fit.filters)).sum(axis=1)
        found, steps = assess(subspace, fit, expected, points), steps + taken
    return found, steps


def _log_error(found: Assessment) -> float:
    """A missing user counts as an error of one."""
    return float(np.log(np.minimum(found.error, 1)).sum())
