"""Decides when the antennas are surveyed, and for how long the stream must wait for that.

They are surveyed when a signal begins. From then on the watch only glances at the stream, and
surveys again if their coherence falls. Each step reads snapshots that the stream alone fixes, so
chunks change nothing.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..dsp.backoff import Budget
from ..dsp.linalg import TINY, adjoint
from ..dsp.resampling import REACH
from ..dsp.spectra import LEVEL_SNAPSHOTS, RISE, spread
from ..limits import SAMPLE_BYTES
from .corrections import Corrections
from .history import Backlog
from .notices import Change, Incoherence
from .probe import LEAST_SNAPSHOTS, hop_levels
from .prospect import Prospect
from .strays import MAX_DELAY
from .survey import Survey, levelled_anew, survey_far, survey_near

# A search for far delays holds so many snapshots, unless they take more memory than this.
SEARCHED, SEARCHED_BYTES = MAX_DELAY + 2**15, 2**26 + 2**22
MARGIN = REACH + 1  # snapshots around a window, whatever corrections are tried on it
GLANCE, GLANCE_ANTENNAS = 128, 16  # snapshots a symbol apart: they give log det R within 0.4
RIDGE = 1e-3  # of each power, so that no SNR counts beyond 30 dB
FIRST_GLANCES = 3  # across the surveyed window, in case the antennas slipped within it
COHERENCE_NATS = 1.5  # a change of it that calls for a survey
SOON = 2048  # symbols to the first glance, and in a survey that the stream does not wait for
LONGEST_WAIT = 2**15  # between glances, or the consumer's patience: each costs 500 snapshots' work
UNSEEN = LONGEST_WAIT + 4 * SOON  # for about so long, antennas may have slipped unnoticed
FADING = 0.9  # the level that counts as a signal's falls by this at each glance
# Surveys that change nothing are rationed: so many at once, and one more in so many snapshots.
SPARE_SURVEYS, SURVEY_PERIOD = 3, 2**21

Steps = Generator[int, None, None]  # each waits until the input has reached that snapshot
StepsTo = Generator[int, None, int]  # and these end at a snapshot


@dataclass
class Segment:
    """A part of the stream with no gap in it. Its snapshots are counted from its `origin`."""

    origin: int
    backlog: Backlog
    corrections: Corrections  # that are in force
    silent_until: int  # an early antenna has no samples before this
    hold: int | None = 0  # nothing may come out from here on
    wanted: float = 0  # a step may still read from here on
    ended: bool = False
    is_verified: bool = False  # the antennas have shared a signal
    notices: list[Change | Incoherence] = field(default_factory=list)  # of the last step

    def window(self, start: int, stop: int, trial: Corrections | None = None) -> np.ndarray:
        """What lies there, as far as all antennas have it, under other corrections if given."""
        trial, stop = trial or self.corrections, min(stop, self.backlog.end)
        first = max(start + max(trial.latest - self.corrections.latest, 0), trial.latest)
        return trial.read(self.backlog, min(first, stop), stop)

    def reaches(self, snapshot: int) -> bool:
        return snapshot < self.backlog.end or not self.ended

    def unpassed(self, stop: int) -> int:
        """The first snapshot that cannot have come out, for a step that has read up to `stop`."""
        return stop + MARGIN - self.corrections.reach if self.hold is None else self.hold

    def adopt(self, corrections: Corrections, start: int, stop: int, snapshot: int) -> None:
        """From that snapshot on. Those from `start` to `stop` go along as a sample."""
        if not corrections.equals(self.corrections):
            stop, place = min(stop, self.backlog.end), self.origin + min(snapshot, self.backlog.end)
            sample = self.backlog.read(min(start, stop), stop).copy(), self.origin + stop
            self.notices.append(Change(place, self.corrections, corrections, *sample, not snapshot))


class Watch:
    def __init__(self, antennas: int, prospect: Prospect) -> None:
        self._prospect = prospect
        self._searched = min(SEARCHED, SEARCHED_BYTES // (SAMPLE_BYTES * antennas))
        self._stride = max(min(round(prospect.sps), self._searched // (4 * GLANCE)), 1)
        least = max(LEAST_SNAPSHOTS, 2 * GLANCE * self._stride)
        self._patience = min(max(prospect.patience, least), self._searched)
        self._soon = min(self._patience, SOON * max(self._stride, 2))
        self._hop = LEVEL_SNAPSHOTS * max(self._stride, 4)
        self._glanced = spread(antennas, GLANCE_ANTENNAS)
        self._budget = Budget(SPARE_SURVEYS, SURVEY_PERIOD)
        self._level = 0.0  # of the last signal that the antennas shared
        self._in_vain: Survey | None = None  # what the last search has left

    @property
    def most_held(self) -> int:
        """A search, which the onset of a signal can start anew."""
        if self._prospect.aligned:
            return self._prospect.patience
        return 2 * (self._searched + self._patience)

    def steps(self, segment: Segment) -> Steps:
        if self._prospect.aligned:  # the first frame shows the gains and the rank
            yield (stop := self._prospect.patience)
            read = partial(segment.window, 0, stop)
            segment.adopt(levelled_anew(read, segment.corrections, self._prospect), 0, stop, 0)
            segment.hold, segment.wanted = None, np.inf
            return
        start = 0
        while segment.reaches(start):
            stop = yield from self._survey(segment, start)
            yield stop  # after which the corrections are those just found
            start = yield from self._pass_on(segment, start, stop)

    def _survey(self, segment: Segment, start: int) -> StepsTo:
        """The stream waits for it if it is held already, or else once there is a doubt."""
        patience = self._soon if segment.hold is None else self._patience
        segment.wanted, first = start, max(start, segment.silent_until)
        yield (stop := first + patience) + MARGIN
        if patience <= self._soon and self._has_risen(segment, first, stop - patience // 2, stop):
            yield (stop := stop + patience // 2) + MARGIN  # for more of the signal
        seen = survey_near(
            partial(segment.window, start, stop), segment.corrections, self._prospect
        )
        if self._is_in_doubt(seen):
            segment.hold = segment.unpassed(stop)
            seen, stop = yield from self._search(segment, seen, start, stop)
        found = levelled_anew(
            partial(segment.window, start, stop), seen.corrections, self._prospect
        )
        if seen.heard.any():
            segment.is_verified, self._level = True, seen.level
        if found.equals(segment.corrections) and start:
            self._budget.spend(segment.origin + stop, segment.is_verified)
        segment.adopt(found, start, start + self._soon, segment.unpassed(stop))
        segment.hold = None if segment.is_verified else stop
        return stop

    def _search(
        self, segment: Segment, seen: Survey, start: int, stop: int
    ) -> Generator[int, None, tuple[Survey, int]]:
        """Waits for a long window. In what may be silence, it surveys each signal that begins."""
        quiet, step, has_risen = max(start, segment.silent_until), self._soon, False
        end = quiet + self._searched
        while stop < end and segment.reaches(stop):
            yield (stop := end if seen.heard.any() else min(stop + step, end)) + MARGIN
            if not seen.heard.any() and self._has_risen(segment, quiet, stop - step, stop):
                end, has_risen, quiet = end if has_risen else stop + self._searched, True, stop
                yield (stop := stop + step) + MARGIN
                read = partial(segment.window, stop - 2 * step, stop)
                seen = survey_near(read, segment.corrections, self._prospect)
                if not self._is_in_doubt(seen):
                    return seen, stop
        seen = survey_far(partial(segment.window, start, stop), seen, self._prospect, start)
        if seen.apart and not (self._in_vain and self._in_vain.apart):
            segment.notices.append(
                Incoherence(segment.origin + segment.unpassed(stop), *seen.apart)
            )
        self._in_vain = seen
        return seen, stop

    def _has_risen(self, segment: Segment, quiet: int, first: int, stop: int) -> bool:
        """Whether some snapshots from `first` on are louder than those at `quiet`."""
        ends = (quiet, min(quiet + self._soon, first)), (first, stop)
        before, after = (hop_levels(segment.window(*each), self._hop) for each in ends)
        return bool(len(before) and after.max(initial=0) > RISE * before.max())

    def _is_in_doubt(self, seen: Survey) -> bool:
        """Whether a search of a long window could find more."""
        if seen.is_settled or not seen.heard.any() and seen.level * RISE < self._level:
            return False
        vain = self._in_vain
        is_known = vain and not (seen.sought & ~vain.sought).any() and seen.level < 2 * vain.level
        return bool(seen.offsets.any()) or not is_known

    def _pass_on(self, segment: Segment, surveyed: int, start: int) -> StepsTo:
        """Up to the snapshot from which the stream needs another survey."""
        span, wait, is_due = GLANCE * self._stride, self._soon, False
        first = max(surveyed, segment.silent_until)
        if not segment.reaches(start) or first + span > start:
            return start
        places = np.linspace(first, start - span, FIRST_GLANCES).astype(int).tolist()
        usual, level = max(self._glance(segment, each, each + span) for each in places)
        loudest = hop_levels(segment.window(max(start - wait, first), start), self._hop).max()
        while True:
            end = start + -(-wait // self._hop) * self._hop
            if not segment.is_verified:
                start = yield from self._listen(segment, start, end, span, RISE * loudest)
                if start < end:
                    return start
            segment.wanted = end - span
            yield (start := end) + MARGIN
            if not segment.reaches(end):
                return end
            coherence, now = self._glance(segment, end - span, end)
            level, wait = FADING * level, min(2 * wait, max(LONGEST_WAIT, self._patience))
            if now * RISE < level:
                continue
            change = usual - coherence if segment.is_verified else abs(usual - coherence)
            usual, level, is_due = coherence, max(level, now), is_due or change > COHERENCE_NATS
            if is_due and self._budget.allows(segment.origin + end):
                return end

    def _listen(self, segment: Segment, start: int, end: int, span: int, bar: float) -> StepsTo:
        """Passes on the hops before `end`, up to the first whose level is above the bar."""
        while start < end:
            segment.hold, segment.wanted = start, min(start, end - span)
            yield start + self._hop + MARGIN
            stop = min(end, segment.backlog.end - MARGIN * (not segment.ended))
            loud = hop_levels(segment.window(start, stop), self._hop) > bar
            if not len(loud):
                return end
            segment.hold = start = start + self._hop * int(np.append(loud, True).argmax())
            if loud.any():
                break
        return start

    def _glance(self, segment: Segment, start: int, stop: int) -> tuple[float, float]:
        """The antennas' coherence, as −log det of their correlation matrix, and their power."""
        some = segment.window(start, stop)[:: self._stride, self._glanced].astype(complex)
        some -= some.sum(axis=0) / len(some)
        gram = adjoint(some) @ some
        powers = gram.diagonal().real * (1 + RIDGE) + TINY**4
        gram.flat[:: len(gram) + 1] = powers
        coherence = float(np.log(powers).sum() - np.linalg.slogdet(gram)[1])
        return (coherence, float(powers.sum())) if math.isfinite(coherence) else (0.0, 0.0)
