"""Runs the loop over a stretch of time, block by block. lib/kernel/tracking/blocks.cc is the twin.

Where blocks begin and end follows from the states alone. So a run that stops for want of samples,
and goes on later, gives the same results as one that does not.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..dsp.linalg import TINY, squared
from ..frames.constellations import Constellation
from . import state as at
from .basis import DelayBasis
from .decide import SoftSymbols
from .equalise import equalise
from .noise import Noise
from .observation import Block, Source, observe
from .predict import predict
from .step import Member, Step

# Symbols in a block. With many users it may have so many for each.
LEAST_BLOCK = 48
MOST_BLOCK = 384
LEAST_A_USER = 6
MOST_A_USER = 8
# A channel or a carrier, and a carrier's walk, may stray in one by these shares of the squared gap.
MOST_MOVED = 0.02
MOST_WANDERED = 0.01
STRETCHING = 1.3  # times its length, that a block may have if it then ends with a frame


class Plan(NamedTuple):
    """A run's limits. It goes from time `start` towards `end`, where its last block is cut."""

    start: int
    end: float
    available: float  # it stops before a block that would pass this time
    due: float  # and after one that reaches this
    stops: int  # and after one with any of these flags
    watch: bool  # every block is fitted, so that a newcomer shows
    grid: tuple[float, float] | None = None  # the start and period of frames, with which blocks end

    @property
    def way(self) -> int:
        return 1 if self.end >= self.start else -1


@dataclass(eq=False)
class Stream:
    """One user's part in a run, which fills `outputs` and `log`, and changes `span`."""

    state: np.ndarray  # (1,) of `channel_state`
    span: np.ndarray  # (SPAN,)
    outputs: np.ndarray  # (n, 2) complex64: each symbol, and its variance + j its squared error
    first: int  # the symbol in the first row
    log: np.ndarray  # a state for each block that it has part in
    given: SoftSymbols | None = None  # from that symbol on
    logged: int = 0


class NumpyLoop:
    def __init__(self, basis: DelayBasis, constellations: list[Constellation]) -> None:
        self._basis, self._constellations = basis, constellations

    def outputs(
        self,
        source: Source,
        first: int,
        stop: int,
        shared: np.ndarray,
        states: np.ndarray,
        prior: float,
    ) -> np.ndarray:
        """The (stop − first, K) outputs of a first pass between those times.

        With a `prior` of zero, each user's filter takes no notice of the others.
        """
        seen = observe(source, Block(first, stop, self._basis), shared[0], may_rescale=False)
        noise, reach = Noise.of(shared[0]), self._basis.reach
        model, priors = predict(states, seen, noise), np.full(len(states), prior)
        return equalise(model, seen.samples, noise, seen.level, priors)[0][
            reach : reach + stop - first
        ]

    def run(
        self,
        source: Source,
        plan: Plan,
        shared: np.ndarray,
        streams: list[Stream],
        log: np.ndarray,
        left: tuple[np.ndarray, int] | None,
    ) -> int:
        """Fills `log` with an `array_state` for each block, and gives their number.

        `left` takes the residual of the fitted blocks, from the time that comes with it.
        """
        now, way, count = plan.start, plan.way, 0
        while count < len(log) and now != plan.end:
            before = log[count - 1] if count else shared[0]
            length = self._length(plan, now, before, streams)
            if way * (now + way * length) > way * plan.available:
                break
            log[count] = self._advance(source, plan, now, length, before, streams, left)
            done, count = log[count], count + 1
            now = int(done["stop"] if way > 0 else done["first"])
            if way * now >= way * plan.due or done["flags"] & plan.stops:
                break
        return count

    def _length(self, plan: Plan, now: int, shared: np.void, streams: list[Stream]) -> int:
        most, way, users = float(shared["length"]), plan.way, 0
        for each in streams:
            if each.span[at.ENTER] - (way > 0) < now < each.span[at.LEAVE] + (way < 0):
                state, gap = _latest(each), self._constellations[int(each.span[at.POINTS])].gap
                users += 1
                moving = np.cbrt(MOST_MOVED * gap / (state["motion"] + TINY))
                turning = np.sqrt(MOST_MOVED * gap / (state["carrier"][4] + TINY))
                most = min(most, moving, turning, MOST_WANDERED * gap / (state["wander"] + TINY))
        least = max(LEAST_BLOCK, LEAST_A_USER * users)
        length = int(max(most, least))
        if plan.grid and way > 0:
            start, period = plan.grid
            ahead = math.floor((now + least - 1 - start) / period) + 1
            room = max(math.ceil(start + ahead * period - 0.5) - now, 1)
            length = -(-room // max(min(math.ceil(room / (STRETCHING * length)), room // least), 1))
        for each in streams:
            joins = way * (each.span[at.ENTER if way > 0 else at.LEAVE] - now)
            length = min(length, math.ceil(joins)) if 0 < joins < length else length
        return int(min(length, abs(plan.end - now)))

    def _advance(
        self,
        source: Source,
        plan: Plan,
        now: int,
        length: int,
        before: np.void,
        streams: list[Stream],
        left: tuple[np.ndarray, int] | None,
    ) -> np.void:
        """One block, which is cut short or run again without a user who fails in it."""
        way, flags, before, rescaled = plan.way, 0, before.copy(), False
        while True:
            block = Block(min(now, now + way * length), max(now, now + way * length), self._basis)
            some = [
                each
                for each in streams
                if each.span[at.ENTER] < block.stop and each.span[at.LEAVE] > block.first
            ]
            seen = observe(source, block, before, may_rescale=not some)
            if seen.rescale != 1 and not rescaled:
                rescaled = True
                for each in some:
                    flags |= _lose(each, now, way)
                before["gain"] *= seen.rescale
                before["dc"], before["count"] = 0, 0
                continue
            members = [self._member(each) for each in some]
            states = (
                np.array([_latest(each) for each in some], streams[0].log.dtype) if some else _NO
            )
            step = Step(seen, before.copy(), members, way, states)
            step.run(plan.watch or bool(flags))
            if length >= 2 * max(LEAST_BLOCK, LEAST_A_USER * len(some)) and step.has_strayed:
                length //= 2
                continue
            if not step.sound:
                break
            user = min(step.sound, key=step.sound.__getitem__)
            if step.sound[user]:
                length = step.sound[user]
            else:
                flags |= _lose(some[user], now, way)

        for user, each in enumerate(some):
            flags |= _store(step, user, each)
        shared, rate = step.shared, self._basis.rate
        if left and step.left is not None:
            rows = slice((block.first - left[1]) * rate, (block.stop - left[1]) * rate)
            left[0][rows] = step.left[block.core]
        most = max(MOST_BLOCK, MOST_A_USER * len(some))
        shared["length"] = np.clip(shared["length"], LEAST_BLOCK, most) if some else most
        shared["first"], shared["stop"] = block.first, block.stop
        shared["flags"] |= flags
        return shared

    def _member(self, stream: Stream) -> Member:
        begin, end, points = stream.span[[at.BEGIN, at.END, at.POINTS]]
        return Member(begin, end, self._constellations[int(points)], stream.given, stream.first)


_NO = np.zeros(0, at.channel_state(1, 1))


def _latest(stream: Stream) -> np.void:
    return stream.log[stream.logged - 1] if stream.logged else stream.state[0]


def symbol_at(state: np.void, time: float) -> int:
    """The first symbol of a block that starts at that time."""
    return symbol_on_clock(time, state["time"], *state["clock"][:2].tolist())


def symbol_on_clock(time: float, own: float, late: float, drift: float) -> int:
    """Likewise, on a clock that is so `late` at the time `own`."""
    return math.ceil(time - 0.5 - late - drift * (time - own))


def _lose(stream: Stream, now: int, way: int) -> int:
    span, symbol = stream.span, symbol_at(_latest(stream), now)
    if way > 0:
        span[[at.END, at.LEAVE, at.FAILED_END]] = min(symbol, span[at.END]), now, 1
    else:
        span[[at.BEGIN, at.ENTER, at.FAILED_BEGIN]] = max(symbol, span[at.BEGIN]), now, 1
    return at.LOST


def _store(step: Step, user: int, stream: Stream) -> int:
    """Hands a block's results to one of its streams. Gives ENDED if that has fallen silent."""
    block, decided = step.seen.block, step.decided[user]
    state, span = step.states[user], stream.span
    near, far = (_latest(stream), state)[:: step.way]
    zero = block.first - block.basis.reach - int(step.shifts[user])
    low = max(symbol_at(near, block.first), stream.first, zero)
    high = min(symbol_at(far, block.stop), stream.first + len(stream.outputs))
    high = max(min(high, zero + len(decided.symbols)), low)
    rows, on = np.zeros((len(decided.symbols), 2), np.complex64), step.columns[user].on
    errors = squared(decided.symbols - decided.soft.mean) + decided.soft.variances
    rows[on, 0], rows[on, 1] = decided.symbols[on], decided.variance + 1j * errors[on]
    stream.outputs[low - stream.first : high - stream.first] = rows[low - zero : high - zero]
    stream.log[stream.logged] = state
    stream.logged += 1

    # A silence beyond the core is left to the next block, which sees more of it.
    edge, reach = step.silent[user], block.basis.reach
    if edge is None or (edge > high if step.way > 0 else edge < low):
        return 0
    time = edge + int(step.shifts[user])
    if step.way > 0:
        span[[at.END, at.LEAVE, at.FAILED_END]] = edge, min(time + reach, span[at.LEAVE]), 0
    else:
        span[[at.BEGIN, at.ENTER, at.FAILED_BEGIN]] = edge, max(time - reach, span[at.ENTER]), 0
    return at.ENDED
