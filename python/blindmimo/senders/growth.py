"""Extends the senders through time, hop by hop: predict the channel, decide, and fit again."""

from dataclasses import dataclass

import numpy as np

from ..detection import quality
from ..detection.linalg import Matrix, squared
from ..frames.constellations import Constellation
from .baseband import Baseband
from .equalising import Decisions, Equaliser, decide
from .model import Model
from .sender import LEAST_SYMBOLS, Sender
from .shapes import Shapes
from .stages import Stages

# A window, and a hop beyond it, last this many cycles of the fastest channel, within these symbols.
WINDOW_CYCLES, MIN_WINDOW, MAX_WINDOW = 0.2, 192, 640
HOP_CYCLES, MIN_HOP, MAX_HOP = 0.035, 16, 512
SYMBOLS_A_SHAPE = 12  # but a window is long enough for all that is fitted
OVERLAP = 48  # decided symbols that each hop decides again, now that the fit reaches past them
GUARD = 16  # symbols beyond a hop that its equaliser needs
ENDLESS = 2**40
MAX_ROUNDS = 6
SURE = 1e-3  # of the squared gap: decisions with less doubt need no second look
SETTLED = 2e-3  # nor do those that have moved by less
MAX_EXCESS = 1.5
# A sender has stopped where the evidence for it falls by so many nats from its peak. No symbol
# counts for more than the next.
DROP, MOST_NATS = 24.0, 6.0
RING_SYMBOLS, RING = 384, 0.35
LEAST_NATS = 0.04  # a symbol, below which the decisions follow noise


@dataclass
class Growth:
    baseband: Baseband
    senders: list[Sender]
    points: Constellation
    shapes: Shapes
    stages: Stages
    _noise: Matrix | None = None

    @property
    def noise_power(self) -> float:
        """The latest, at one antenna and within the symbol rate."""
        return 0.0 if self._noise is None else float(np.median(self._noise.diagonal().real)) / 2

    def settle(self, low: int, high: int) -> None:
        """Decides the symbols between those times, where new senders have their first ones."""
        self._noise = None
        self._step(low - OVERLAP, high + OVERLAP, low - 2, high + 2, fits=3)

    def sweep(self, start: int, limit: int, until_closed: bool = False) -> None:
        """Decides all symbols from time `start` to `limit`, which may be earlier.

        With `until_closed`, only as far as a sender may go on in that direction.
        """
        side = int(limit > start)
        way, anew = 2 * side - 1, True
        while way * (limit - start) > 0:
            if until_closed and not any(each.open[side] for each in self.senders):
                return
            if anew:  # the noise that is known may be from another time
                self._noise, anew = None, False
            near = self._near(start - MAX_HOP, start + MAX_HOP)
            window, hop = self._lengths(near, start, side)
            stop = start + way * min(hop, abs(limit - start))
            target = sorted((start - way * OVERLAP, stop))
            self._step(*sorted((start - way * window, stop)), *target)
            start = stop

    def _near(self, first: float, stop: float) -> list[Sender]:
        return [each for each in self.senders if each.times[0] < stop and each.times[1] > first]

    def _lengths(self, senders: list[Sender], start: int, side: int) -> tuple[int, int]:
        doppler = max((each.doppler for each in senders), default=1e-9)
        shapes = sum(np.count_nonzero(each.powers) for each in senders)
        window = max(
            np.clip(WINDOW_CYCLES / doppler, MIN_WINDOW, MAX_WINDOW), SYMBOLS_A_SHAPE * shapes
        )
        hop = HOP_CYCLES / doppler * (self.points.gap / 2) ** 0.25
        for each in senders:  # a short sender's channel cannot be predicted far
            if each.open[side]:
                ahead = (each.times[side] - start) * (2 * side - 1)
                hop = min(hop, max(ahead, 0) + len(each.symbols) / 2)
        return int(window), int(np.clip(hop, MIN_HOP, MAX_HOP))

    def _step(self, first: int, stop: int, low: int, high: int, fits: int = 1) -> None:
        """Decides the symbols from time `low` to `high`, with a fit from `first` to `stop`."""
        baseband = self.baseband
        first, stop = min(first, low - 2 * GUARD), max(stop, high + 2 * GUARD)
        first, stop = max(first, baseband.first), min(stop, baseband.end)
        low, high = max(low, first), min(high, stop)
        if not self._near(low, high):
            return
        senders = self._near(first - GUARD, stop + GUARD)
        samples = baseband.between(first, stop)
        model = Model(samples, first, senders, (low + high) / 2, self.shapes, self.stages)
        if self._noise is None:
            model.fit(learn=False)
        else:
            model.set_noise(self._noise)
        for _ in range(fits):
            model.fit()

        target = slice(low - model.origin, high - model.origin)
        spans = self._decide(model, target)
        self._noise = model.noise
        baseband.leave(low, model.residual[2 * (low - first) : 2 * (high - first)])
        for index, span in enumerate(spans):
            self._store(model, index, target, span)
        self.senders[:] = [each for each in self.senders if len(each.symbols) >= LEAST_SYMBOLS]

    def _decide(self, model: Model, target: slice) -> list[tuple[int, int]]:
        """Gives the columns between which each sender is on."""
        columns = slice(
            max(target.start - GUARD, 0), min(target.stop + GUARD, len(model.symbols[0]))
        )
        symbols, numbers = model.symbols[:, columns], np.arange(columns.start, columns.stop)
        inside, undecided = (
            (numbers >= target.start) & (numbers < target.stop),
            model.undecided[:, columns].copy(),
        )
        free = ~symbols["known"] & (inside | undecided)
        model.undecided[:, target] = False
        counted = inside & (undecided | (symbols["variance"] > 0))
        for round_ in range(MAX_ROUNDS):
            outputs, predicted = Equaliser(model, columns).outputs()
            found = decide(outputs, predicted, counted, self.points)
            spans = [self._span(model, k, found, numbers, target) for k in range(len(outputs))]
            on = np.array([(numbers >= first) & (numbers < stop) for first, stop in spans])
            moved = squared(found.mean * on - symbols["mean"]) * (free & inside)
            np.copyto(symbols["mean"], found.mean * on, where=free)
            np.copyto(symbols["doubt"], found.doubt * on, where=free)
            for name, values in (
                ("output", outputs),
                ("variance", found.variance),
                ("nats", found.nats),
            ):
                np.copyto(symbols[name], values, where=inside)
            doubt = (symbols["doubt"] * inside).mean(axis=1).max() / self.points.gap
            sure = doubt < SURE and found.excess.max() < MAX_EXCESS
            if sure or round_ and moved.mean(axis=1).max() < SETTLED * self.points.gap:
                break
            model.fit(learn=not round_ % 2)
        model.cancel()
        return spans

    def _span(
        self, model: Model, index: int, found: Decisions, numbers: np.ndarray, target: slice
    ) -> tuple[int, int]:
        """Up to where it falls silent, on a side where it may go on."""
        part = model.parts[index]
        span = [part.sender.begin - part.first, part.sender.end - part.first]
        nats = np.clip(found.on[index], -MOST_NATS, MOST_NATS)
        middle = int(np.clip(sum(span) // 2, target.start, target.stop)) - numbers[0]
        inside = slice(target.start - numbers[0], target.stop - numbers[0])
        if part.sender.open[0] and span[0] >= target.start - 1:
            count = _lasting(nats[inside.start : middle][::-1])
            span[0] = -ENDLESS if count is None else numbers[0] + middle - count
        if part.sender.open[1] and span[1] <= target.stop + 1:
            count = _lasting(nats[middle : inside.stop])
            span[1] = ENDLESS if count is None else numbers[0] + middle + count
        return span[0], span[1]

    def _store(self, model: Model, index: int, target: slice, span: tuple[int, int]) -> None:
        part, sender = model.parts[index], model.parts[index].sender
        low, high = max(span[0], target.start), min(span[1], target.stop)
        was = sender.begin - part.first, sender.end - part.first
        if min(was[1], len(model.symbols[0])) - max(was[0], 0) >= LEAST_SYMBOLS and low < high:
            symbols, middle = model.symbols[index, low:high], (low + high) // 2
            late, higher, channel = model.errors(index, middle)
            symbols["late"] = part.late + np.clip(late, -0.2, 0.2)
            symbols["cfo"] = part.cfo + higher
            sender.write(part.first + low, symbols)
            sender.channels[part.first + middle] = self.baseband.in_antennas(channel)
        sender.keep(part.first + span[0], part.first + span[1])
        for side, way in enumerate((-1, 1)):
            if not sender.open[side] or not len(sender.symbols):
                continue
            if way * (was[side] - (target.start, target.stop)[side]) > 1:
                continue
            nats = np.maximum(sender.symbols["nats"][::way][-2 * MAX_WINDOW :], -1) - LEAST_NATS
            count = _lasting(nats)
            if count is not None:
                edge = (sender.begin, sender.end)[side] - way * (len(nats) - count)
                sender.keep(*((edge, np.inf) if way < 0 else (-np.inf, edge)))
            if count is None and self._is_ring(sender.symbols[::way][-RING_SYMBOLS:]):
                count = 0
                sender.keep(
                    *(
                        (sender.begin + RING_SYMBOLS, np.inf)
                        if way < 0
                        else (-np.inf, sender.end - RING_SYMBOLS)
                    )
                )
            sender.open[side] = count is None and span[side] == way * ENDLESS

    def _is_ring(self, symbols: np.ndarray) -> bool:
        """Whether these have PSK's envelope but not its phases, as an FM station has."""
        error = symbols["variance"].mean(keepdims=True)
        if (
            len(symbols) < RING_SYMBOLS
            or not self.points.is_round
            or quality.is_clean(error, self.points, 0)
        ):
            return False
        return bool(quality.moment_variance(symbols["output"][None], self.points) < RING * error)


def _lasting(nats: np.ndarray) -> int | None:
    """How many symbols come before the evidence falls away, if it does."""
    sums = np.append(0, np.cumsum(nats))
    fallen = np.maximum.accumulate(sums) - sums > DROP
    return int(sums[: fallen.argmax()].argmax()) if fallen.any() else None
