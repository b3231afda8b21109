"""The basis expansion of a channel on one carrier: the shapes in which a symbol can arrive.

The first is the pulse, and the second its slope, which is what a small delay adds. The others are
echoes, each less what the ones before it explain. So a flat channel needs only the first.
"""

import math
from functools import lru_cache

import numpy as np

from ..waveforms.carrier.pulses import pulse

# In symbols, a little closer than the band needs. Echoes mostly follow the strongest path.
ECHOES = 0.7 * np.array([1, -1, 2, -2, 3, 4, -3, 5, 6, -4, 7, 8, 9])
# Over the roll-off: the symbols on each side, beyond which a pulse is 50 dB down. The least holds
# the echoes.
TAIL, LEAST_REACH, MOST_REACH = 4.0, 10, 24
STEPS = 64  # in a symbol: straight lines between them are right to −70 dB
SLACK = 2  # symbols by which the shapes can be moved
NEIGHBOURS = 4  # on each side, that a timing error leaks into a symbol
NUDGE = 0.01


class DelayBasis:
    """At `rate` samples a symbol: two for pulses, or one, where a symbol is its own only shape."""

    def __init__(self, rolloff: float | None) -> None:
        self.rate, self.reach = 1, 0
        self.table = self.slopes = self.delays = np.ones((1, 1), np.float32)
        self.leaks = np.zeros(0, np.float32)
        if rolloff is not None:
            self._tabulate(rolloff)
        self.shapes = self.table.shape[1]
        self.times = np.arange(-self.reach * self.rate, self.reach * self.rate) / self.rate

    def _tabulate(self, rolloff: float) -> None:
        self.rate, self.reach = 2, min(max(math.ceil(TAIL / rolloff), LEAST_REACH), MOST_REACH)
        half = (self.reach + SLACK) * STEPS
        times = np.arange(-half, half + 1) / STEPS

        def pulses(late: float) -> np.ndarray:
            at = times - late
            slope = (pulse(at + NUDGE, rolloff) - pulse(at - NUDGE, rolloff)) / (2 * NUDGE)
            return np.column_stack(
                [pulse(at, rolloff), slope, pulse(at[:, None] - ECHOES, rolloff)]
            )

        plain = pulses(0)
        table = plain @ np.linalg.inv(np.linalg.cholesky(plain.T @ plain / STEPS).T)
        self.table = table.astype(np.float32)  # (times, shapes), of unit energy
        # Row j has the slope of shape j, as a sum of the shapes.
        self.slopes = (np.gradient(table, times, axis=0).T @ table / STEPS).astype(np.float32)
        self.delays = (table.T * times @ table / STEPS).astype(np.float32)  # their first moments
        # What each neighbour adds to the matched filter's output, for each symbol of delay.
        lags = np.arange(-NEIGHBOURS, NEIGHBOURS + 1)
        leaks = [-plain[:, 0] @ pulses(lag)[:, 1] / STEPS for lag in lags]
        self.leaks = np.array(leaks, np.float32)

    def at(self, late: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """(times, n): n shapes, each so many symbols late."""
        late = np.clip(late, 0.5 - SLACK, SLACK - 0.5)
        places = (self.times[:, None] - late + self.reach + SLACK) * STEPS
        rows = np.floor(places).astype(int)
        low, high = self.table[rows, shapes], self.table[rows + 1, shapes]
        return low + (places - rows).astype(np.float32) * (high - low)


delay_basis = lru_cache(maxsize=8)(DelayBasis)
