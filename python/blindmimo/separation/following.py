"""Follows steady sources that move, by one Newton step a hop in place of a new fit."""

from dataclasses import replace

import numpy as np

from ..antennas.history import History
from ..dsp.linalg import TINY, Matrix, adjoint, squared, unit_rows
from .beams.tiles import along
from .fit import Fit
from .space import NOISE_SNAPSHOTS, RANGE
from .stages import Stages
from .tracks import CORRECTION, STRAY, Knot, Passage
from .unmixing import CHANCE, paired_step

FOLLOWED = 2**17  # snapshots, after which the sources are fitted and tested anew
MAX_SPAN = 2**13  # a longer hop could not be predicted
STEADY = 1.1  # the most that a source's level may be over its mean power
LEAST_POWER = 0.2  # of an output in any cell, or its source has stopped
MAX_STEP = 0.3  # radians
LOST = 0.25  # a rise of a source's kurtosis, which means that it is mixed with another
RISEN = 3.0  # the strongest of the other directions: by more, it is a new source or faster motion
MOMENTUM = 0.7  # of the last hop's change, that the next is expected to have
# After so many of the fit's windows, a channel is still if it has turned by fewer radians than
# these in each, and in all.
PROOF, STILL, MOVED = 3, 0.03, 0.5
LEAST_SHAPE = 0.2  # how far below a Gaussian signal's the kurtosis must be, for all sources but one


class Follower:
    """From a knot on, for the sources that are heard at it. Windows of `span` overlap by half."""

    def __init__(
        self, history: History, origin: int, knot: Knot, fit: Fit, span: int, stages: Stages
    ) -> None:
        assert fit.space
        self._history, self._origin, self._stages = history, origin, stages
        self._fitted, self._span = span, min(span, MAX_SPAN)
        self._knot = self._first = knot
        self._fit, self._space = fit, fit.space
        self._heard, self._live = np.flatnonzero(knot.heard), np.flatnonzero(fit.space.live)
        self._filters, self._channels = knot.filters[self._heard], knot.channels[:, self._heard]
        self._change = np.zeros_like(self._filters)
        self._levels, self._noise = knot.levels[self._heard], knot.noise[self._heard]
        self._kurtosis: np.ndarray | None = None
        # The power of the strongest direction that holds no source
        self._rest = fit.space.powers[len(self._heard) :].max(initial=0)
        self._is_lost = False

    @property
    def is_still(self) -> bool:
        """Whether the channels have proved to move so little that a longer window would do."""
        spans = (self._knot.position - self._first.position) / self._fitted
        old, new = unit_rows(self._first.channels.T[self._heard]), unit_rows(self._channels.T)
        turned = 1 - squared(np.sum(old * new.conj(), axis=1)).min()
        return spans >= PROOF and turned < min(STILL * spans, MOVED) ** 2

    @staticmethod
    def suits(fit: Fit, left_out: int) -> bool:
        is_steady = fit.whole and len(fit.filters) > 0 and bool(np.all(fit.levels < STEADY))
        return is_steady and not (
            fit.alike or fit.crowded or fit.dependent or fit.is_tied or left_out
        )

    def needs(self, window: int) -> int:
        """The end of the history that the next passage must have."""
        return self._knot.position - self._origin + window // 2 + self._span // 2

    def advance(self, window: int, ended: bool) -> Passage | None:
        """None once it can go no further."""
        first, hop = self._knot.position - self._origin, self._span // 2
        path, position = [self._filters], first
        stop = min(first + min(window // 2, 2 * PROOF * self._fitted), self._history.end - hop)
        if self._knot.position - self._first.position >= FOLLOWED or self.is_still:
            return None
        while position + hop <= stop and not self._is_lost:
            self._is_lost = not self._step(self._history.between(position, position + self._span))
            if not self._is_lost:
                path.append(self._filters)
                position += hop
        if position == first:
            return None
        knot, heard = self._knot, self._heard
        filters, channels, levels, noise = knot.widened_to(len(knot.heard))
        whole = np.repeat(filters[None], len(path), axis=0)
        filters[heard], channels[heard] = self._filters, self._channels.T
        levels[heard], noise[heard] = self._levels, self._noise
        if not knot.heard.all():
            filters[~knot.heard] = self._space.beams(channels[~knot.heard].T)
            whole += np.linspace(0, 1, len(path))[:, None, None] * (filters - whole[0])
        whole[:, heard] = path
        self._knot = Knot(self._origin + position, filters, channels.T, knot.heard, levels, noise)
        samples = along(self._history.between(first, position), whole, self._stages)
        starts = {len(heard): self._filters}
        return Passage(samples, self._knot, replace(self._fit, starts=starts, space=self._space))

    def _step(self, snapshots: Matrix) -> bool:
        size, space, stages = len(self._filters), self._space, self._stages
        gains = space.gains[self._live]
        with np.errstate(all="ignore"):
            covariance = stages.covariance(snapshots)[0][np.ix_(self._live, self._live)]
        if not 1e-24 < covariance[0, 0].real < 1e24:
            return False
        powers, axes = np.linalg.eigh(covariance * np.outer(gains, gains))
        powers, basis = np.maximum(powers[::-1], RANGE * powers[-1]), np.zeros_like(space.basis)
        basis[self._live] = axes[:, ::-1]
        space = replace(space, basis=basis, powers=powers)
        if size < len(powers):
            self._rest = min(self._rest * RISEN**0.02, powers[size])
            if powers[size] > RISEN * self._rest:
                return False
        whitening, colouring = space.whitening(0, size), space.colouring(size)
        turn = unit_rows((self._filters + MOMENTUM * self._change) @ colouring)
        noise = self._noise / self._levels
        if size < len(powers):
            noise = squared(turn) @ (powers[size:].mean() / powers[:size])
        signals = stages.filtered(snapshots, whitening.astype(np.complex64))
        units = np.ones(signals.shape[:2], np.float32)
        found = stages.envelopes(signals, turn.astype(np.complex64), units)
        products, correlation = found.products[0].mean(axis=0), turn @ adjoint(turn)
        fourth = products.diagonal().real
        curvature = np.maximum(2 - fourth, 0)[:, None]
        kurtosis = 2 - curvature[:, 0] / (1 - np.minimum(noise, 0.5)) ** 2
        self._kurtosis = kurtosis if self._kurtosis is None else self._kurtosis
        if (
            found.slopes[0].min() < 2 * LEAST_POWER
            or (kurtosis - self._kurtosis).max() > LOST
            or np.count_nonzero(kurtosis > 2 - LEAST_SHAPE) > 1
        ):
            return False

        samples = len(snapshots) / NOISE_SNAPSHOTS
        scatter = np.maximum(found.gram[0, 0].mean(axis=0) - fourth**2, 1e-4)[:, None]
        exactness = samples * curvature**2 / scatter * np.ones(size)
        exactness *= exactness > CHANCE
        pull = -exactness * (products - fourth[:, None] * correlation) / (curvature + TINY)
        step, leaks = paired_step(exactness, 0, pull, correlation, noise, samples, len(snapshots))
        if abs(step).max() > MAX_STEP:
            return False
        turn = unit_rows(turn + step @ turn)
        filters, channels = turn @ whitening, colouring @ adjoint(turn)
        old = np.einsum("km,mk->k", self._filters, channels)
        new = np.einsum("km,mk->k", filters, self._channels)
        gain = np.sqrt(old * new) / new
        astray = np.log(np.sqrt(squared(channels).mean(axis=0)) / abs(gain))
        gain *= CORRECTION ** (np.sign(astray) * (abs(astray) > np.log(STRAY)))
        filters *= gain[:, None]
        self._change, self._filters, self._channels = (
            filters - self._filters,
            filters,
            channels / gain,
        )
        self._levels, self._space = squared(gain), space
        self._noise = self._levels * (noise + leaks.sum(axis=1) * (size < len(powers)))
        return True
