"""Decides the symbols of one hop, in turns with the fit, and hands them to their senders."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..detection import quality
from ..dsp.linalg import Matrix, squared
from ..frames.constellations import Constellation
from . import edges
from .equalising import Equaliser, decide
from .model import Model
from .sender import LEAST_SYMBOLS

GUARD = 16  # symbols beyond a hop that its equaliser needs
FAR = 96  # symbols at the far end of a hop, in which a newcomer is looked for
MAX_ROUNDS = 6
# Decisions need no second look if their doubt is less than this share of the squared gap, and
# their errors are as predicted. Nor do those that have moved by less than the last.
SURE, MAX_EXCESS, SETTLED = 1e-3, 1.5, 2e-3
MAX_SHIFT = 0.2  # symbols, by which one hop may move a sender's timing
ENDLESS = 2**40

Span = tuple[int, int]  # the columns between which a sender is on


@dataclass(frozen=True)
class Hop:
    """The `target` columns of a fitted model, whose first `count` senders reach into them."""

    model: Model
    target: slice
    count: int
    points: Constellation

    def decide(self) -> list[Span]:
        model, target = self.model, self.target
        if (ahead := np.flatnonzero(model.undecided[:, target].any(axis=0))).size > LEAST_SYMBOLS:
            far = ahead[-FAR:] if ahead[0] else ahead[ahead < FAR]
            model.allow_for_newcomers(slice(target.start + far[0], target.start + far[-1] + 1))

        stop = min(target.stop + GUARD, model.symbols.shape[1])
        columns = slice(max(target.start - GUARD, 0), stop)
        numbers, symbols = np.arange(columns.start, stop), model.symbols[: self.count, columns]
        inside = (numbers >= target.start) & (numbers < target.stop)
        undecided = model.undecided[: self.count, columns]
        free = ~symbols["known"] & (inside | undecided)
        counted = inside & (undecided | (symbols["variance"] > 0))
        model.undecided[:, target] = False
        for turn in range(MAX_ROUNDS):
            outputs, predicted = Equaliser(model, self.count, columns).outputs()
            found = decide(outputs, predicted, counted, self.points)
            spans = [self._span(index, nats[inside]) for index, nats in enumerate(found.on)]
            on = np.array([(numbers >= first) & (numbers < end) for first, end in spans])
            moved = squared(found.mean * on - symbols["mean"]) * (free & inside)
            np.copyto(symbols["mean"], found.mean * on, where=free)
            np.copyto(symbols["doubt"], found.doubt * on, where=free)
            np.copyto(symbols["output"], outputs, where=inside)
            np.copyto(symbols["variance"], found.variance, where=inside)
            np.copyto(symbols["nats"], found.nats, where=inside)
            doubt, moved = (x.mean(axis=1).max() for x in (symbols["doubt"] * inside, moved))
            sure = doubt < SURE * self.points.gap and found.excess.max() < MAX_EXCESS
            if sure or turn and moved < SETTLED * self.points.gap:
                break
            model.fit(learn=not turn % 2)
        model.cancel()
        return spans

    def _grows(self, index: int) -> tuple[bool, bool]:
        """Whether a sender's first and last symbol are open to change here."""
        part, target = self.model.parts[index], self.target
        begin, end = part.span
        return (
            part.sender.open[0] and target.start - 1 <= begin <= target.stop,
            part.sender.open[1] and target.start <= end <= target.stop + 1,
        )

    def _span(self, index: int, nats: np.ndarray) -> Span:
        """From the target's nats against silence."""
        (begin, end), (back, forth) = self.model.parts[index].span, self._grows(index)
        middle = int(np.clip((begin + end) // 2, self.target.start, self.target.stop))
        before, after = np.split(nats, [middle - self.target.start])
        if back:
            count = edges.until_silent(before[::-1])
            begin = -ENDLESS if count is None else middle - count
        if forth:
            count = edges.until_silent(after)
            end = ENDLESS if count is None else middle + count
        return begin, end

    def store(self, index: int, span: Span, in_antennas: Callable[[Matrix], Matrix]) -> None:
        model, part, grows = self.model, self.model.parts[index], self._grows(index)
        sender, (begin, end) = part.sender, part.span
        low, high = max(span[0], self.target.start), min(span[1], self.target.stop)
        if min(end, model.symbols.shape[1]) - max(begin, 0) >= LEAST_SYMBOLS and low < high:
            symbols, middle = model.symbols[index, low:high], (low + high) // 2
            late, higher, channel = model.errors(index, middle)
            symbols["late"] = part.late + np.clip(late, -MAX_SHIFT, MAX_SHIFT)
            symbols["cfo"] = part.cfo + higher
            sender.error = float(symbols["variance"].mean())
            sender.write(part.first + low, symbols)
            sender.channels[part.first + middle] = in_antennas(channel)
        sender.keep(part.first + span[0], part.first + span[1])
        for side, way in enumerate((-1, 1)):
            if grows[side] and len(symbols := sender.symbols[::way]):
                lost = edges.astray(symbols, self.points)
                sender.open[side] = lost is None and span[side] == way * ENDLESS
                error = symbols["variance"][-LEAST_SYMBOLS:].mean()
                sender.lost[side] = lost is not None or not quality.is_clean(error, self.points, 0)
                sender.keep(
                    sender.begin + (lost or 0) * (1 - side), sender.end - (lost or 0) * side
                )
