"""From a tile to the whole band, and the passes that then refit it."""

import numpy as np

from ..dsp.linalg import TINY, squared
from .follower import Follower, Window
from .stepping import Step

WARM_STEPS, WARM_LEARNING = 2, 0.8
FRESH_STEPS = 4  # that new priors take before a pass, which would else undo good decisions
LEARNING = 0.3  # the priors remember about three windows
REDECIDED = 2  # subcarriers behind the new ones, which the next fit knows better
NOISE_SHARE = 2  # the noise is measured so many times in a window's width
# Phases from symbol to symbol count as phase noise if they vary this many times more than noise.
PHASE_NOISE = 2.0
# With less `excess` than this in the mean, the noise hides nobody that a code could decode. But on
# fewer antennas than these, a user behind many echoes can look like noise.
QUIET, LEAST_ANTENNAS = 0.3, 4


def grow(follower: Follower, tile: slice, stride: int) -> None:
    """Predicts the channel `stride` subcarriers on, decides there, and fits again, both ways."""
    tracks, width, size = follower.tracks, follower.width, follower.grid.used.shape[1]
    low, high = tile.start, tile.stop
    for decided in tracks.mean, tracks.doubt:
        decided[:, :low] = decided[:, high:] = 0
    first = min(max((low + high - width) // 2, 0), size - width)
    steps = WARM_STEPS * [Step(first, max(low, first), min(high, first + width), WARM_LEARNING)]
    measured = max(width // (NOISE_SHARE * stride), 1)
    while high - low < size:
        # Until a window is full, it grows at both ends in turn, and all of it is decided again.
        filling = high - low < width
        again = width if filling else REDECIDED
        if high < size and (not filling or not low or len(steps) % 2):
            behind, high = high - again, min(high + stride, size)
            first = max(high - width, 0)
            target = max(behind, low, first), high
        else:
            behind, low = low + again, max(low - stride, 0)
            first = min(low, size - width)
            target = low, min(behind, high, first + width)
        steps.append(Step(first, *target, LEARNING, filling or not len(steps) % measured))
    follower.run(steps)


def refit(follower: Follower, symbols: np.ndarray | None = None) -> list[Window]:
    """Decides on every subcarrier again, from near the middle of a window."""
    width, size = follower.width, follower.grid.used.shape[1]
    hop = max(width // 2, 1)
    steps = follower.is_fresh * FRESH_STEPS * [Step(0, 0, 0, WARM_LEARNING, measures_noise=False)]
    is_even = follower.grid.clear is None and symbols is None
    for number, low in enumerate(range(0, size, hop)):
        first = min(max(low - hop // 2, 0), size - width)
        measures_noise = not (is_even and number % 2)
        steps.append(Step(first, low, min(low + hop, size), LEARNING, measures_noise, True))
    return follower.run(steps, symbols)


def leaves_only_noise(follower: Follower) -> bool:
    """Whether what the streams leave is as strong in any direction as in another."""
    width, (_, size, antennas) = follower.width, follower.grid.snapshots.shape
    windows = (follower.fit(min(first, size - width)) for first in range(0, size, width))
    return antennas >= LEAST_ANTENNAS and bool(np.mean([w.fit.excess for w in windows]) < QUIET)


def follow_phase_noise(follower: Follower) -> None:
    """Moves into the carriers what all of a symbol's subcarriers are turned by."""
    tracks = follower.tracks
    weights = squared(tracks.mean) / tracks.variance
    information = 2 * weights.sum(axis=1) + TINY
    errors = 2 * (tracks.outputs * tracks.mean.conj() / tracks.variance).imag.sum(axis=1)
    ratio = np.mean(errors**2 / information, axis=0)
    share = np.where(ratio > PHASE_NOISE, 1 - 1 / np.maximum(ratio, 1), 0)
    tracks.cycles[:] += share * errors / information / (2 * np.pi)
