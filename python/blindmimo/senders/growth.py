"""Extends the senders through time, hop by hop: fit, predict the channel, and decide."""

from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import Matrix
from ..frames.constellations import Constellation
from .baseband import Baseband
from .edges import is_viable
from .hop import GUARD, Hop
from .model import SYMBOLS_A_SHAPE, Model
from .sender import Sender
from .shapes import Shapes
from .stages import Stages

# A window, and a hop beyond it, last this many cycles of the fastest channel, within these symbols.
WINDOW_CYCLES, MIN_WINDOW, MAX_WINDOW = 0.2, 192, 640
HOP_CYCLES, MIN_HOP, MAX_HOP = 0.035, 16, 1024
OVERLAP = 48  # decided symbols that each hop decides again, now that the fit reaches past them
SEED_FITS = 3  # that a new sender's priors take to settle


@dataclass
class Growth:
    baseband: Baseband
    senders: list[Sender]
    points: Constellation
    shapes: Shapes
    stages: Stages
    noise_power: float = 0.0  # the latest, at one antenna and within the symbol rate
    _noise: tuple[range, Matrix, object] | None = None  # its times, covariance and basis

    def settle(self, low: int, high: int) -> None:
        """Decides the symbols between those times, where new senders have their first ones."""
        self._noise = None
        self._step(low - OVERLAP, high + OVERLAP, low - 2, high + 2, SEED_FITS)

    def grow(self, limit: int, side: int) -> None:
        """Extends the open senders to time `limit`: backwards, or on `side` 1 forwards."""
        way, reached = 2 * side - 1, -np.inf
        while edges := [way * round(s.times[side]) for s in self.senders if s.open[side]]:
            if (reached := max(min(edges), reached)) >= way * limit - 1:
                return
            reached = way * self._hop(way * int(reached), limit, side)

    def redo(self, start: int, stop: int) -> None:
        """Decides all symbols between those times again."""
        while start < stop:
            start = self._hop(start, stop, 1)

    def _hop(self, start: int, limit: int, side: int) -> int:
        way = 2 * side - 1
        window, hop = self._lengths(self._near(start - OVERLAP, start + OVERLAP), start, side)
        stop = start + way * hop if abs(limit - start) > hop + 2 else limit
        self._step(*sorted((start - way * window, stop)), *sorted((start - way * OVERLAP, stop)))
        return stop

    def _near(self, first: float, stop: float) -> list[Sender]:
        return [each for each in self.senders if each.times[0] < stop and each.times[1] > first]

    def _lengths(self, senders: list[Sender], start: int, side: int) -> tuple[int, int]:
        doppler = max((each.doppler for each in senders), default=HOP_CYCLES / OVERLAP)
        shapes = sum(np.count_nonzero(each.powers) for each in senders)
        window = np.clip(WINDOW_CYCLES / doppler, MIN_WINDOW, MAX_WINDOW)
        hop = HOP_CYCLES / doppler * (self.points.gap / 2) ** 0.25
        for each in senders:  # a short sender's channel cannot be predicted far
            if each.open[side]:
                ahead = (each.times[side] - start) * (2 * side - 1)
                hop = min(hop, max(ahead, 0) + len(each.symbols) / 2)
        return int(max(window, SYMBOLS_A_SHAPE * shapes)), int(np.clip(hop, MIN_HOP, MAX_HOP))

    def _step(self, first: int, stop: int, low: int, high: int, fits: int = 1) -> None:
        """Decides the symbols from time `low` to `high`, with a fit from `first` to `stop`."""
        baseband = self.baseband
        first = max(min(first, low - 2 * GUARD), baseband.first)
        stop = min(max(stop, high + 2 * GUARD), baseband.end)
        low, high = max(low, first), min(high, stop)
        if low >= high:
            return
        if not (inside := self._near(low - GUARD, high + GUARD)):
            baseband.leave(low, baseband.between(low, high))
            return
        others = [each for each in self._near(first - GUARD, stop + GUARD) if each not in inside]
        times, noise, basis = self._noise or (range(0), None, None)
        holds = basis is baseband.basis and (low in times or high in times)
        given = first, inside + others, (low + high) / 2, self.shapes, self.stages
        model = Model(baseband.between(first, stop), *given, noise if holds else None)
        for _ in range(fits):
            model.fit()

        hop = Hop(model, slice(low - model.origin, high - model.origin), len(inside), self.points)
        for index, span in enumerate(hop.decide()):
            hop.store(index, span, baseband.in_antennas)
        self.senders[:] = [each for each in self.senders if is_viable(each.symbols)]
        baseband.leave(low, model.residual[2 * (low - first) : 2 * (high - first)] + model.dc)
        self._noise = range(first, stop), model.noise, baseband.basis
        self.noise_power = float(np.median(model.noise.diagonal().real)) / 2
