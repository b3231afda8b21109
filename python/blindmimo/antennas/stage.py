"""`AntennaStage`: the one stage for the antennas, in front of the receiver and the separator.

It blanks impulses, and applies the corrections that it finds. A clean stream is not copied.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .corrections import Corrections
from .history import Backlog
from .impulses import Blanker
from .levels import meter_of
from .notices import Change, Impulse, Notice
from .prospect import Prospect
from .watch import MARGIN, Segment, Watch

Items = Iterator[np.ndarray | Notice]


class AntennaStage:
    """Gives one snapshot for each that it takes, in step with the latest antenna.

    Those for which an early antenna has no sample are zeros.
    """

    def __init__(self, antennas: int, prospect: Prospect, backend: str, blank: bool = True) -> None:
        self._antennas, self._watch = antennas, Watch(antennas, prospect)
        self._new_blanker = partial(
            Blanker, antennas, meter_of(backend), prospect.symbol, prospect.aligned
        )
        self._blanks, self._blanked, self._has_told = blank, 0, False
        self._begin(0, Corrections.none(antennas))

    @property
    def corrections(self) -> Corrections:
        return self._segment.corrections

    @property
    def most_held(self) -> int:
        """The most snapshots that are held back, while some antenna is sought."""
        return self._watch.most_held + self._blanker.most_held

    @property
    def impulses(self) -> int:
        """How many snapshots were blanked so far."""
        return self._blanked + self._blanker.blanked

    def push(self, snapshots: np.ndarray, last: bool = False) -> Items:
        """Takes (n, M) snapshots. Each array that comes out is good until the next item is taken.

        With `last`, all that is held comes out, and later snapshots follow a gap.
        """
        with np.errstate(over="ignore"):  # what complex64 cannot hold is no number
            snapshots = np.require(snapshots, np.complex64, ["C", "A"])
        try:
            for piece in self._blanker.push(snapshots, last) if self._blanks else [snapshots]:
                yield from self._take(piece)
        finally:  # also if the consumer has given up
            self._blanker.rest()
            self._keep()
        if last:
            self._segment.ended = True
            yield from self._take(snapshots[:0])
            self._blanked = self.impulses
            self._begin(self._segment.origin + self._given, self.corrections)

    def _begin(self, origin: int, corrections: Corrections) -> None:
        self._segment = Segment(origin, Backlog(self._antennas), corrections, corrections.latest)
        self._blanker, self._given = self._new_blanker(), 0
        self._steps = self._watch.steps(self._segment)
        self._needed: float = next(self._steps)

    def _take(self, snapshots: np.ndarray) -> Items:
        segment, backlog = self._segment, self._segment.backlog
        backlog.lend(snapshots)
        while self._needed <= backlog.end or segment.ended and self._needed < np.inf:
            with np.errstate(all="ignore"):  # any bytes may come as floats
                self._needed = next(self._steps, np.inf)
            while segment.notices:
                notice = segment.notices.pop(0)
                yield from self._give(min(notice.snapshot - segment.origin, backlog.end))
                if isinstance(notice, Change):  # the earliest antenna goes on where it was
                    more = notice.after.latest - notice.before.latest * (not notice.is_first)
                    segment.corrections, segment.silent_until = notice.after, self._given + more
                yield notice
        stop = backlog.end
        if not segment.ended:
            stop -= self.corrections.reach
            stop = stop if segment.hold is None else min(segment.hold, stop)
        yield from self._give(stop)
        self._keep()

    def _keep(self) -> None:
        first = int(min(self._given, self._segment.wanted - MARGIN))
        self._segment.backlog.keep(first - self.corrections.latest - self.corrections.reach)

    def _give(self, stop: int) -> Items:
        impulse = None if self._has_told else self._blanker.first_loud
        if impulse is not None and impulse < stop:
            yield from self._corrected(impulse)
            self._has_told = True
            yield Impulse(self._segment.origin + impulse)
        yield from self._corrected(stop)

    def _corrected(self, stop: int) -> Iterator[np.ndarray]:
        segment, first, self._given = self._segment, self._given, max(stop, self._given)
        if (silent := min(segment.silent_until, stop) - first) > 0:
            yield np.zeros((silent, self._antennas), np.complex64)
            first += silent
        if segment.corrections.are_none:
            yield from segment.backlog.pieces(first, stop)
        elif first < stop:
            yield segment.corrections.read(segment.backlog, first, stop)
