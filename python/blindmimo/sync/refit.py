"""Fits each user of a detected batch again, at its own timing and carrier."""

from dataclasses import dataclass

import numpy as np

from ..detection import quality
from ..detection.linalg import adjoint, squared
from ..detection.result import Detection
from .algebra import TINY, phasor, ridge_inverse
from .equaliser import equalise
from .timing import Shaped, Unshaped


@dataclass(frozen=True, eq=False)
class Refitted:
    """The fields of `Equalised` as arrays that start with (N, K), zero where nobody sent."""

    symbols: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    cfo: np.ndarray
    phase: np.ndarray
    delays: np.ndarray  # in symbols

    def improve(self, found: Detection) -> None:
        """Puts this fit in place of the one that it started from."""
        found.symbols[:], found.cfo[:] = self.symbols, self.cfo
        found.sinr_db[found.active] = -10 * np.log10(self.variance[found.active])
        found.channel[:] *= phasor(self.phase)[:, None]


def separating_filters(found: Detection) -> np.ndarray:
    """(N, K, M) MMSE filters, each scaled to unit gain."""
    matched = adjoint(found.channel)
    noise = found.noise_power.astype(np.float32)[:, None, None]
    gram = matched @ found.channel + noise * np.eye(matched.shape[1], dtype=np.float32)
    filters = ridge_inverse(gram, 1e-7) @ matched
    gains = (filters * found.channel.swapaxes(1, 2)).sum(axis=2).real
    return filters / (gains[..., None] + TINY)


def fit_users(signal: Shaped | Unshaped, found: Detection) -> Refitted:
    """Equalises each user who sent."""
    points, filters = found.layout.constellation, separating_filters(found)
    symbols, means = np.zeros_like(found.symbols), np.zeros(found.active.shape, np.complex64)
    variance, cfo, phase = np.zeros((3, *found.active.shape), np.float32)
    delays = signal.delays(filters)
    noise = squared(filters).sum(axis=2) * found.noise_power[:, None]
    for user in np.flatnonzero(found.active.any(axis=0)):
        streams = signal.streams(filters, user, delays, found.cfo)
        for frame in np.flatnonzero(found.active[:, user]):
            at, senders = (frame, user), found.active[frame]
            fit = equalise(streams[frame, senders], found.symbols[at], float(found.cfo[at]), points)
            symbols[at], means[at], cfo[at], phase[at] = fit.symbols, fit.mean, fit.cfo, fit.phase
            given = fit.symbols[None], np.array([fit.variance]), noise[at]
            overlap = senders.sum() / found.layout.frame_len
            variance[at] = quality.honest_variance(*given, points, overlap)[0]
    return Refitted(symbols, means, variance, cfo, phase, delays)
