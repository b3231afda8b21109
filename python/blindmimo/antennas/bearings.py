"""Gives a sender's bearing, once the antennas have proved to be calibrated.

A channel's phases are matched with the array's response at each bearing. With few antennas, random
phases often fit somewhere too. So each fit is ranked among those of random phases, and the ranks of
all the different senders so far are put together by Fisher's method.
"""

import math
from collections import deque

import numpy as np
import scipy.special

from ..dsp.linalg import TINY, squared
from .geometry import responses

TRIALS, TRIAL_VALUES = 4000, 2**24  # of random phases, and the most work for those of a large array
STEPS_IN_LOBE, MAX_STEPS = 12, 2**13
PROOF = 0.01  # how often antennas that are not calibrated may pass
OWN_CHANCE, LEAST_FIT = 0.15, 0.6  # of a sender's own fit, which echoes spoil
RIVAL = 2.0, 0.03  # another lobe's misfit must be so many times the best one's, and so much more
REMEMBERED, ALIKE = 16, 0.6  # senders, and the squared correlation from which two are the same


class Compass:
    """For antennas at (M, 2) `positions`, in wavelengths. It remembers the senders that it sees."""

    def __init__(self, positions: np.ndarray) -> None:
        across = 2 * np.hypot(*positions.T).max()
        steps = min(max(360, math.ceil(2 * np.pi * across * STEPS_IN_LOBE)), MAX_STEPS)
        self._steering = responses(positions, 2 * np.pi * np.arange(steps) / steps).T.conj()
        trials = min(max(TRIAL_VALUES // self._steering.size, 2 * round(1 / PROOF)), TRIALS)
        phases = np.random.default_rng(0).random((len(positions), trials))
        self._by_chance = np.sort(self._fits(np.exp(2j * np.pi * phases)).max(axis=0))
        self._seen = deque[tuple[np.ndarray, float]](maxlen=REMEMBERED)

    def bearings(self, channels: np.ndarray) -> list[float | None]:
        """In degrees, for each column of an (M, K) matrix."""
        sizes = abs(channels)
        phases = channels / np.maximum(np.maximum(sizes, np.median(sizes, axis=0) / 2), TINY)
        fits = self._fits(phases)
        ranks = np.searchsorted(self._by_chance, fits.max(axis=0, initial=0) - 1e-9)
        chances = 1 - ranks / (len(self._by_chance) + 1)
        for own, chance in zip(phases.T, chances, strict=True):
            if own.any():
                self._remember(own / np.linalg.norm(own), chance)
        surprise = -2 * sum(math.log(chance) for _, chance in self._seen)
        is_proven = bool(self._seen) and scipy.special.chdtrc(2 * len(self._seen), surprise) < PROOF
        return [
            _peak_of(own) if is_proven and chance < OWN_CHANCE and own.max() > LEAST_FIT else None
            for own, chance in zip(fits.T, chances, strict=True)
        ]

    def _fits(self, phases: np.ndarray) -> np.ndarray:
        """(bearings, K), from 0 to 1."""
        return squared(self._steering @ phases) / (abs(phases).sum(axis=0) ** 2 + TINY)

    def _remember(self, phases: np.ndarray, chance: float) -> None:
        others = [each for each in self._seen if squared(np.vdot(each[0], phases)) < ALIKE]
        self._seen = deque([*others, (phases, chance)], REMEMBERED)


def _peak_of(fits: np.ndarray) -> float | None:
    """None if another bearing fits nearly as well, as a line's mirror image does."""
    best, before, after = int(fits.argmax()), np.roll(fits, 1), np.roll(fits, -1)
    lobes = np.flatnonzero((fits > before) & (fits >= after))
    rival = fits[lobes[lobes != best]].max(initial=0)
    if 1 - rival < RIVAL[0] * (1 - fits[best]) + RIVAL[1]:
        return None
    curve = before[best] - 2 * fits[best] + after[best]
    step = best + (before[best] - after[best]) / (2 * curve - TINY)
    return round(float(360 * step / len(fits)), 1) % 360
