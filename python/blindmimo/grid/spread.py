"""How fast a grid's channel changes along the band, measured before any user is found.

Snapshots from the same directions have a large inner product, whatever their symbols. With delays
of deviation σ, in cycles a subcarrier, its square falls over Δ subcarriers as exp(−(2π σ Δ)²).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..dsp.linalg import TINY, adjoint, squared

LAGS = (1, 2, 3, 4, 6, 8, 11, 16, 23)
FALLEN = 0.8  # further down, a channel of few paths levels off
SPREADS = 3.0  # by which a fall must stand out of its own scatter
MARGIN = 1.5  # few paths read low, and a weak late one hardly shows
MAX_SPREAD = 0.08  # neighbouring subcarriers then have little in common
MAX_SYMBOLS = 16

Cosines = Callable[[np.ndarray, np.ndarray, Sequence[int]], np.ndarray]


def cosines(one: np.ndarray, other: np.ndarray, lags: Sequence[int]) -> np.ndarray:
    """(lags, N) the squared cosine between (N, S, M) snapshots, or −1 where there are none."""
    found = np.full((len(lags), len(one)), -1, np.float32)
    energies = [squared(each).sum(axis=(1, 2), dtype=float) for each in (one, other)]
    for row, lag in zip(found, lags, strict=True):
        count = len(one) - lag
        products = squared(one[lag:] @ adjoint(other[:count])).sum(axis=(1, 2))
        energy = energies[0][lag:] * energies[1][:count]
        np.divide(products, energy, out=row[:count], where=energy > 0)
    return found


def allowed_spread(snapshots: np.ndarray, measure: Cosines) -> float:
    """The σ that the fits should allow for."""
    return min(MARGIN * delay_spread(snapshots, measure), MAX_SPREAD)


def delay_spread(snapshots: np.ndarray, measure: Cosines = cosines) -> float:
    """σ of (S, N, M) snapshots, of which the unused are zero. Zero where it does not show."""
    # Symbols are paired with others, since a snapshot is always like itself.
    even, odd = (snapshots[first:MAX_SYMBOLS:2].swapaxes(0, 1) for first in (0, 1))
    lags = [lag for lag in LAGS if 2 * lag < len(even)]
    rows = measure(even, odd, [0, *lags])
    level, error = _likeness(rows[0], snapshots.shape[2])
    spread = 0.0
    for lag, row in zip(lags, rows[1:], strict=True):
        found, scatter = _likeness(row, snapshots.shape[2])
        if level - found > SPREADS * np.hypot(error, scatter) and level > 0:
            spread = np.sqrt(-np.log(max(found / level, TINY))) / (2 * np.pi * lag)
            if found < FALLEN * level:
                break
    return float(spread)


def _likeness(row: np.ndarray, antennas: int) -> tuple[float, float]:
    """The mean of squared cosines, above that of noise, and its error."""
    row = row[row >= 0]
    if len(row) < 3:
        return 0.0, np.inf
    # The channel's own changes along the band are no error, and hardly show between neighbours.
    steps = row[1:] - row[:-1]
    return float(row.mean()) - 1 / antennas, math.sqrt(steps @ steps / (2 * len(row) * len(steps)))
