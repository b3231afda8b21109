"""The shapes in which a symbol can arrive, at two samples a symbol.

The first is the pulse, and the second its slope, which is what a small delay adds. The others are
echoes, each less what the ones before it explain. So a flat channel needs only the first two.
"""

import math
from functools import lru_cache

import numpy as np

from ..waveforms.carrier.pulses import PULSE_DELAY, pulse

# In symbols, a little closer than the band needs. Echoes mostly follow the strongest path.
ECHOES = 0.7 * np.array([1, -1, 2, -2, 3, 4, -3, 5, 6, -4, 7, 8, 9])
SHAPES = 2 + len(ECHOES)
TAIL = 2.5  # over the roll-off: the symbols on each side that hold all but −45 dB of a pulse
STEPS = 64  # of a delay, in a symbol
NUDGE = 0.1  # symbols, over which the slope is taken


class Shapes:
    """They last from `before` symbols before their own to `after` symbols after it."""

    def __init__(self, rolloff: float) -> None:
        reach = min(max(math.ceil(TAIL / rolloff), 5), PULSE_DELAY)
        self.before, self.after = reach + 2, reach + 4
        self.times = np.arange(-2 * self.before, 2 * self.after + 2) / 2
        delays = np.append([0, NUDGE, -NUDGE], ECHOES)
        offsets = np.arange(-STEPS // 2, STEPS // 2 + 1)[:, None, None] / STEPS
        pulses = pulse(self.times[:, None] - delays - offsets, rolloff)
        pulses[..., 2] = (pulses[..., 1] - pulses[..., 2]) / (2 * NUDGE)
        pulses = np.delete(pulses, 1, axis=2)
        upper = np.linalg.cholesky(pulses[STEPS // 2].T @ pulses[STEPS // 2] / 2).T
        self._table = (pulses @ np.linalg.inv(upper)).astype(np.float32)
        self.slope = float(upper[1, 1])  # the second's share of a pulse, for each symbol of delay

    def at(self, late: float) -> tuple[np.ndarray, float]:
        """The (times, SHAPES) shapes of unit power, about `late` by up to ±½. Also by how much."""
        step = round(late * STEPS)
        return self._table[step + STEPS // 2], step / STEPS


shapes_of = lru_cache(maxsize=8)(Shapes)
