"""How fast a grid's channel changes along the band, measured before any user is found.

Snapshots from the same directions have a large inner product, whatever their symbols. With delays
of deviation σ, in cycles a subcarrier, its square falls over Δ subcarriers as exp(−(2π σ Δ)²).
"""

import numpy as np

from ..dsp.linalg import TINY, squared

LAGS = (1, 2, 3, 4, 6, 8, 11, 16, 23)
FALLEN = 0.8  # further down, a channel of few paths levels off
SPREADS = 3.0  # by which a fall must stand out of its own scatter
MARGIN = 1.5  # few paths read low, and a weak late one hardly shows
MAX_SPREAD = 0.08  # neighbouring subcarriers then have little in common
MAX_SYMBOLS = 16


def allowed_spread(snapshots: np.ndarray) -> float:
    """The σ that the fits should allow for."""
    return min(MARGIN * delay_spread(snapshots), MAX_SPREAD)


def delay_spread(snapshots: np.ndarray) -> float:
    """σ of (S, N, M) snapshots, of which the unused are zero. Zero where it does not show."""
    # Symbols are paired with others, since a snapshot is always like itself.
    even, odd = (snapshots[first:MAX_SYMBOLS:2].swapaxes(0, 1) for first in (0, 1))
    level, error = _likeness(even, odd)
    spread = 0.0
    for lag in (lag for lag in LAGS if 2 * lag < len(even)):
        found, scatter = _likeness(even[lag:], odd[:-lag])
        if level - found > SPREADS * np.hypot(error, scatter) and level > 0:
            spread = np.sqrt(-np.log(max(found / level, TINY))) / (2 * np.pi * lag)
            if found < FALLEN * level:
                break
    return float(spread)


def _likeness(one: np.ndarray, other: np.ndarray) -> tuple[float, float]:
    """The squared cosine between (N, S, M) snapshots, above that of noise, and its error."""
    products = squared(one @ other.conj().swapaxes(1, 2)).sum(axis=(1, 2), dtype=float)
    energy = squared(one).sum(axis=(1, 2), dtype=float) * squared(other).sum(axis=(1, 2))
    cosines = products[energy > 0] / energy[energy > 0]
    if len(cosines) < 3:
        return 0.0, np.inf
    # The channel's own changes along the band are no error, and hardly show between neighbours.
    return cosines.mean() - 1 / one.shape[2], np.diff(cosines).std() / np.sqrt(2 * len(cosines))
