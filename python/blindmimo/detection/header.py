"""Names streams by the header that opens each frame. lib/kernel/header.cc is the twin.

Both rules take (..., K, T) symbols, and give (..., K) rows and rotations for `Streams.renamed`.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..dsp.linalg import squared
from ..frames.layout import FrameLayout
from .streams import Streams

# A header this many times its variance from its user's, beyond its length, is not by chance (1e-7).
HEADER_MISFIT = 20.0

Names = tuple[np.ndarray, np.ndarray]


def assign(cost: np.ndarray) -> np.ndarray:
    """Each stream's row in the assignment of least total cost, for (..., streams, rows) costs."""
    rows = [linear_sum_assignment(each)[1] for each in cost.reshape(-1, *cost.shape[-2:])]
    return np.array(rows, int).reshape(cost.shape[:-1])


def by_id(symbols: np.ndarray, layout: FrameLayout) -> Names:
    """The paper's rule, for streams whose phase the reference symbol has already set."""
    rows = assign(layout.header_misfit(symbols)[..., 0])
    return rows, np.ones(rows.shape, np.complex64)


def by_header(
    symbols: np.ndarray, error: np.ndarray, layout: FrameLayout, prior: np.ndarray | float = 0.0
) -> Names:
    """The likeliest users and rotations together, for streams that already sit on the points.

    Stream k costs misfit / error[k] + prior[k, u] nats as user u. So a clean stream keeps its ID
    against a noisy one, and an empty row, whose error is vast, takes what is left.
    """
    misfit = layout.header_misfit(symbols)
    rows = assign(misfit.min(axis=-1) / error[..., None] + prior)
    return rows, rotations_as(rows, misfit, layout)


def rotations_as(users: np.ndarray, misfit: np.ndarray, layout: FrameLayout) -> np.ndarray:
    """The likeliest rotation of each stream as the given user, from its `header_misfit`."""
    own = np.take_along_axis(misfit, users[..., None, None], axis=-2)[..., 0, :]
    return layout.constellation.rotations[own.argmin(axis=-1)]


def has_wrong_header(named: Streams, layout: FrameLayout) -> np.ndarray:
    """(N, K) whether a decision on a stream's header differs from its user's."""
    decided = layout.constellation.nearest(named.symbols[..., layout.header_at])
    return named.active & (decided != layout.headers).any(axis=-1)


def with_misfits_marked(
    named: Streams, layout: FrameLayout, pulses: bool = False, sound: np.ndarray | bool = False
) -> Streams:
    """A header with a wrong symbol that noise cannot explain leaves at most 0 dB, not converged.

    With `pulses`, only the reference symbol's phase counts: a change of channel can cut it short.
    The (N, K) rows that are known to be `sound` stay as they are.
    """
    heads = named.symbols[..., layout.header_at]
    errors = squared(heads - layout.headers)
    if pulses and layout.header_len:
        along = heads[..., 0] * layout.headers[0, 0].conj() / abs(layout.headers[0, 0])
        errors[..., 0] = np.where(along.real > 0, along.imag**2, errors[..., 0])
    explained = (layout.header_len + HEADER_MISFIT) * named.error
    misfit = (
        named.active
        & np.logical_not(sound)
        & (errors.sum(axis=-1) > np.maximum(explained, layout.constellation.gap / 2))
    )
    return replace(
        named,
        sinr_db=np.where(misfit, np.minimum(named.sinr_db, 0), named.sinr_db),
        converged=named.converged & ~misfit.any(axis=-1),
    )
