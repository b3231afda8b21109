"""Fits each user of a detected batch again, at its own timing and carrier."""

from dataclasses import dataclass, replace

import numpy as np

from ...detection import quality
from ...detection.streams import Streams
from ...dsp.linalg import phasor, squared
from ...frames.constellations import Constellation
from ...waveforms.carrier.timing import Signal
from .equaliser import equalise


@dataclass(frozen=True, eq=False)
class Refitted:
    """The fields of `Equalised` as arrays that start with (N, K), zero where nobody sent."""

    symbols: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    cfo: np.ndarray
    phase: np.ndarray
    delays: np.ndarray  # in symbols

    def applied_to(self, found: Streams) -> Streams:
        """The streams that this fit started from, with its results."""
        phases = phasor(self.phase)
        sinr_db = -10 * np.log10(np.where(found.active, self.variance, 1))
        return replace(
            found,
            symbols=self.symbols,
            sinr_db=np.where(found.active, sinr_db, found.sinr_db),
            channel=found.channel * phases[:, None],
            filters=found.beamformers * phases.conj()[..., None],
            cfo=self.cfo,
            delays=self.delays,
        )


def fit_users(signal: Signal, found: Streams, points: Constellation) -> Refitted:
    """Equalises each user who sent."""
    filters = found.beamformers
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
            overlap = senders.sum() / symbols.shape[2]
            variance[at] = quality.honest_variance(*given, points, overlap)[0]
    return Refitted(symbols, means, variance, cfo, phase, delays)
