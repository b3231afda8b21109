"""Lets a second thread run the loop ahead, while the first decodes the frames before.

It changes no result. Its blocks count only while the plan and the tracks stay what they were, and
it stops at the first block that changes a span.
"""

from dataclasses import replace

import numpy as np

from ..dsp.series import Series
from . import state as at
from .backends import AheadLoop
from .blocks import Plan, Stream, symbol_at
from .observation import Source
from .track import Track


class Lookahead:
    """For tracks that are in every block."""

    def __init__(
        self,
        loop: AheadLoop,
        source: Source,
        plan: Plan,
        shared: np.ndarray,
        streams: dict[Track, Stream],
        log: np.ndarray,
        left: np.ndarray | None,
    ) -> None:
        """The streams' `outputs` must be no track's. `left` has room for each time of the plan."""
        self._plan, self._log, self._left, self._taken = plan, log, left, 0
        self._streams = {x: replace(each, span=x.span.copy()) for x, each in streams.items()}
        self._spans = [each.span.tobytes() for each in streams]
        self._copied = {x: symbol_at(x.state[0], plan.start) for x in streams}
        own = plan._replace(due=np.inf, stops=plan.stops | at.ENDED | at.LOST)
        rows = None if left is None else (left.reshape(-1, left.shape[2]), plan.start)
        self._run = loop.begin(source, own, shared, [*self._streams.values()], log, rows)

    def serves(self, plan: Plan, tracks: list[Track]) -> bool:
        ours = self._plan._replace(start=plan.start, available=plan.available, due=plan.due)
        return (
            plan == ours
            and tracks == [*self._streams]
            and [each.span.tobytes() for each in tracks] == self._spans
            and not self._run.ends_with(self._taken)
        )

    def take(self, plan: Plan, left: Series) -> np.ndarray:
        """Gives the tracks the blocks that a run would give them, and the shared states."""
        blocks = slice(self._taken, self._run.wait(self._taken, plan.available, plan.due))
        if not len(log := self._log[blocks]):
            return log
        self._taken, stop = blocks.stop, int(log["stop"][-1])
        for track, stream in self._streams.items():
            if log["flags"][-1] & (at.ENDED | at.LOST):
                track.span[:] = stream.span
            is_lost = bool(track.span[at.FAILED_END])  # and so not in the last block
            if not len(states := stream.log[blocks.start : blocks.stop - is_lost]):
                continue
            track.go_on(states)
            first, end = self._copied[track], track.symbol_at(track.leave if is_lost else stop)
            if end > first:
                rows = stream.outputs[first - stream.first : end - stream.first]
                track.outputs.cover(first, first + len(rows))[:], self._copied[track] = rows, end
        if self._left is not None:
            origin = self._plan.start
            left.cover(plan.start, stop)[:] = self._left[plan.start - origin : stop - origin]
        return log
