"""The loop's tests: where a user falls silent, and whether it is still there."""

import numpy as np

from ..detection.foreign import TONE_CORRELATION
from ..detection.quality import BLURRED, CLEAN
from ..dsp.linalg import TINY, Matrix, squared
from ..frames.constellations import Constellation
from .decide import LEAST_SYMBOLS, Columns, Decided
from .noise import Noise
from .predict import Model, powers
from .update import SURPRISE, Fit

# A user has stopped where the log-likelihood ratio for it falls by so much from its peak. No symbol
# counts for more than the next against silence.
DROP = 20.0
MOST_LLR = 6.0
LEAKAGE = 1 / 30  # of the squared gap: so much of a silent user's output may be the others'
# Decisions that follow noise show less of the constellation than this, as an LLR a symbol. After an
# error has risen SUDDEN times, they must show the second figure at once.
LEAST_LLR = 0.015
SUDDEN = 3.0
SUDDEN_LLR = 0.04
# An FM station passes for PSK, but its envelope shows less than this share of its error.
RING = 0.3
SHOWN_SYMBOLS = 40  # that show a ring, a tone, or one sender in two streams
SAME = 0.7  # the squared correlation of such streams
LIKE = 0.6  # cos² between a predicted channel and a surprising one, below which it is another's


def until_silent(outputs: Matrix, variance: float, points: Constellation) -> int | None:
    """How many outputs come before a silence, if one does. It goes by their power alone."""
    variance = max(variance, LEAKAGE * points.gap)
    llr = squared(outputs) / (variance * (1 + variance)) - np.log1p(1 / variance)
    sums = np.append(0, np.cumsum(np.minimum(llr, MOST_LLR)))
    fallen = np.maximum.accumulate(sums) - sums > DROP
    return int(sums[: fallen.argmax()].argmax()) if fallen.any() else None


def until_astray(outputs: Matrix, usual: float, points: Constellation) -> int:
    """How many outputs of a user who has failed still sit on the points."""
    bar = max(points.gap / 8, 2 * usual)
    errors = np.minimum(squared(outputs - points.nearest(outputs)), 2 * bar)
    return int(np.append(0, np.cumsum(bar - errors)).argmax())


def swapped(predicted: Model, found: Fit, noise: Noise, level: float) -> np.ndarray:
    """(K,) whether the fit has followed another sender, who began as the user stopped."""
    ours, theirs = predicted.values, found.model.values
    inner = np.einsum("nm,mn->n", ours, noise.matched(theirs, level)) / noise.antennas
    common = predicted.by_user(inner.real) ** 2 + predicted.by_user(inner.imag) ** 2
    sizes = [predicted.by_user(powers(each, noise, level)) for each in (ours, theirs)]
    return (found.spreads > SURPRISE) & (common < LIKE * sizes[0] * sizes[1])


def is_sudden(decided: Decided, where: Columns, before: np.void, bar: float = BLURRED) -> bool:
    """Whether the error has leapt, to more than that share of the squared gap."""
    return decided.variance > max(SUDDEN * before["error"], bar * where.points.gap)


def score(decided: Decided, where: Columns, before: np.void) -> float:
    """The cumulative sum after a block. Below −DROP, the user is lost."""
    count, points = where.counted.stop - where.counted.start, where.points
    if count < LEAST_SYMBOLS:
        return float(before["score"])
    if count >= SHOWN_SYMBOLS:
        mean = decided.soft.mean[where.counted]
        tone = abs(np.vdot(mean[1:], mean[:-1])) > TONE_CORRELATION * squared(mean).sum() + TINY
        ring = decided.variance > CLEAN * points.gap and decided.radial < RING * decided.variance
        if tone or ring and points.is_round:
            return -np.inf
    if decided.variance < BLURRED * points.gap:
        return 0.0
    if is_sudden(decided, where, before) and decided.llr < SUDDEN_LLR * count:
        return -np.inf
    return min(before["score"] + decided.llr - LEAST_LLR * count, 0.0)
