"""How well some outputs fit a user's grant, by what they show and not by what was predicted."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..allocation import Grant
from ..dsp.linalg import TINY, squared
from ..dsp.spectra import spread
from .quality import BLURRED
from .soft import MIN_VARIANCE, posterior

JUDGED = 1024  # elements, which give a mean to a seventh of a decibel
KNOWN_SPREADS = 4.0  # by which the known symbols' error must exceed the others' to overrule it
SHOWN_NATS, PROVING = 0.05, 16  # from which the points show, or known symbols measure an error


class Quality(NamedTuple):
    error: float  # the mean power by which the data symbols are off
    nats: (
        float  # a symbol, by which the points are likelier than Gaussian noise, and the error small
    )
    is_clear: bool  # the points are resolved, and the known symbols fit


@lru_cache(256)
def judged(count: int) -> np.ndarray:
    """Which of so many data symbols are looked at."""
    return spread(count, JUDGED)


def quality_of(
    grant: Grant, symbols: np.ndarray, variance: np.ndarray, uses_known: bool = True
) -> Quality:
    """Of one frame's unbiased outputs. A variance of zero is no output, and counts as all error."""
    some, points = judged(len(grant.data_at)), grant.points
    seen, spreads = symbols[grant.data_at[some]], variance[grant.data_at[some]]
    seen = seen if grant.turns is None else seen * grant.turns[some].conj()
    spreads = np.where(spreads > 0, np.maximum(spreads, MIN_VARIANCE), 1)
    mean, doubt, likelihood = (x[0] for x in posterior(seen[None], points, spreads[None]))
    errors = np.maximum(squared(seen - mean) + doubt, 0)
    error, usual = float(np.maximum(errors.mean(), spreads.mean())), float(np.median(spreads))
    power = (np.mean(squared(seen) / (1 + spreads)) + TINY) * (1 + spreads)
    nats = float(np.mean(likelihood + np.log(power / (spreads * len(points.points))))) + 1
    is_clear = max(usual, float(np.median(errors))) < BLURRED * points.gap / 2
    merit, count = float(np.log1p(1 / (error + TINY))), len(grant.known) * uses_known
    missed = float(squared(symbols[grant.known_at] - grant.known).mean()) if count else 0.0
    if count and missed > error * (2 + KNOWN_SPREADS / count**0.5):
        error, merit, is_clear = missed, float(np.log1p(1 / missed)) - missed, False
    elif uses_known and not is_clear and nats < SHOWN_NATS and grant.expected is None:
        # Any mixture of the users would look the same, so only the known symbols prove anything.
        error = max(error, missed, float(count < PROVING))
    if not np.isfinite(error + nats):
        return Quality(1.0, -np.inf, False)
    return Quality(max(error, MIN_VARIANCE), nats + merit, is_clear)
