"""Decides when and where to look for more users, once the noise has risen.

A warm start is tried at once. The blind start follows when enough of the signal has come, and again
on ever longer stretches. It is spared where the screen shows no pulses, or only those of a
direction that it has failed on.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ...dsp.backoff import BackOff, Budget
from ...dsp.linalg import adjoint, squared, unit_rows
from ...link import Link
from ...tracking import state as at
from ...tracking.noise import Noise
from ...tracking.track import copied
from ...tracking.tracker import Tracker
from . import screen
from .senders import LIKE
from .starter import LEAST_SYMBOLS, LEAST_WARM, Started, Starter

STAGES = (448, 1024, 2048)  # symbols after a rise, at which the blind start runs
EARLY = 64  # symbols before a block that rose, in which a newcomer may have begun
MOST_STRETCHES = 3  # of one rise, that are tried
SHORTEST = 0.7  # of a frame
SCREENED_SAMPLES = 80  # of the roll-off bands: the screen could miss a burst with fewer
# After so many rises in a row that were nobody's, only the screen looks at them, from the second
# stage on. That ends when none has come for so many symbols.
TRUSTED_RISES, CALM_SYMBOLS = 2, 8192
LASTING_WINDOWS = 3  # of the screen must then show pulses, for echoes to be sought
KEPT_DIRECTIONS = 8  # that the blind start has failed on
FIRST_WAIT, LONGEST_WAIT = 2048, 2**16  # symbols, until it tries those again
# Blind starts in vain on what shows no sure pulses: so many at once, then one in so many symbols.
GUESSES, GUESS_SYMBOLS = 3, 2**16
SHORT_GUESSES = 4  # times as many, where a frame is too short to show any
# After so many routine looks in a row that saw nothing, the next waits for the noise to creep up,
# or for so many symbols.
EMPTY_LOOKS, REST_SYMBOLS = 2, 16384

Stretch = tuple[int, int]


@dataclass
class Rise:
    """Something that no track explains, from the block at time `first` on."""

    first: int
    due: float  # the next look at it
    stage: int = 0
    fresh: tuple[int, np.ndarray] | None = None  # a block not looked at, and the state before it
    stretches: list[tuple[int, float]] = field(default_factory=list)  # that no warm start explained
    again: int | None = None  # a start has succeeded at this time, and may have left more
    changed: float = -math.inf  # a look after that needs none before this time: those were in vain
    is_suspect: bool = False


class Newcomers:
    def __init__(self, link: Link, tracker: Tracker, starter: Starter, eager: bool) -> None:
        """With `eager`, every start is blind and nothing backs off."""
        self._link, self._tracker, self._starter, self._eager = link, tracker, starter, eager
        self.rise: Rise | None = None
        self._vain = self._last_rise = self._empty_looks = 0
        self._looked = tracker.shared  # the state at the last routine look
        self._failed = self._directions = np.zeros((0, link.antennas), np.complex64)
        self._back_off = BackOff(FIRST_WAIT, LONGEST_WAIT)
        self.is_sure = self._lasts = False  # that the last look has seen pulses, and for long
        self._sure = SCREENED_SAMPLES / link.rolloff  # symbols
        more = SHORT_GUESSES if link.sps > 1 and link.frame_len < self._sure else 1
        self._guesses = Budget(GUESSES * more, GUESS_SYMBOLS / more**2)
        # The power over the noise, up to which a direction with no pulses may yet hold a user.
        self._hidden = screen.FAINT * (link.code != "none" or not link.packets)
        if link.sps == 1 or link.frame_len < self._sure:
            self._hidden = math.inf
        # Without pulses there is no screen, and no frame should wait for later ones.
        frame = min(max(link.frame_len, LEAST_SYMBOLS), starter.seeder.weak)
        self._stages: tuple[int, ...] = STAGES if link.sps > 1 else (frame,)
        self._early = EARLY * (link.sps > 1)

    @property
    def due(self) -> float:
        return self.rise.due if self.rise else math.inf

    @property
    def _is_wary(self) -> bool:
        return self._vain >= TRUSTED_RISES and self._link.sps > 1 and not self._eager

    @property
    def may_guess(self) -> bool:
        return self._guesses.allows(self._tracker.now)

    @property
    def is_hopeful(self) -> bool:
        """Whether a rise is being looked at that may well be somebody's."""
        return self.rise is not None and not self._is_wary

    @property
    def is_deaf(self) -> bool:
        """Whether a further rise would change nothing."""
        return self._is_wary and self.rise is not None

    @property
    def may_rest(self) -> bool:
        """Whether a routine look would see what the last ones have: nothing."""
        then, now = self._looked[0], self._tracker.shared[0]
        if self._empty_looks < EMPTY_LOOKS or now["stop"] - then["stop"] >= REST_SYMBOLS:
            return False
        return not Noise.of(then).has_risen_to(Noise.of(now), float(now["level"]))

    def alert(self, first: int, quiet: np.ndarray | None) -> None:
        """The block from that time on has more noise than the state before it, if that is known."""
        if first - self._last_rise > CALM_SYMBOLS:
            self._vain = 0
        self._last_rise, self._empty_looks = self._tracker.now, 0
        stage = int(self._link.sps > 1 and (self._is_wary or quiet is None))
        rise = self.rise = self.rise or Rise(first, first + self._stages[stage], stage)
        if quiet is not None and quiet["count"][0] and not self._is_wary:
            rise.fresh, rise.due = rise.fresh or (first, quiet), self._tracker.now

    def look_around(self) -> None:
        """For a user who has come too slowly for a rise, or whom the last look has missed."""
        tracker = self._tracker
        tracker.work["looks"] += 1
        self._looked = copied(tracker.shared)
        self._empty_looks += bool(tracker.shared["count"][0])
        if self._screened(max(tracker.now - STAGES[1], tracker.left_from), tracker.now):
            self.rise, self._empty_looks = Rise(tracker.now, tracker.now + self._stages[0]), 0

    def warm(self, floor: int, final: bool) -> tuple[Started, int] | None:
        """For the latest rise, with the time of its block. It may ask for more of the signal."""
        rise, tracker, wanted = self.rise, self._tracker, self._starter.warm_symbols
        if not rise or not rise.fresh:
            return None
        (risen, quiet), now = rise.fresh, tracker.now
        origin, end = max(risen - self._early, floor), now - tracker.basis.reach * (not final)
        noise, level = Noise.of(quiet[0]), float(tracker.shared["level"][0])
        rate = tracker.basis.rate
        found = screen.excess(tracker.left(origin, now), rate, noise, level) if origin < now else []
        stretches = [
            (origin + a, origin + b) for a, b in found if b - a >= LEAST_WARM or origin + b == now
        ]
        for first, stop in stretches[:MOST_STRETCHES] if not self._eager else ():
            if stop == now and end - first < wanted and not final:
                rise.due = first + wanted + tracker.basis.reach
                return None
            if started := self._starter.warm(first, min(first + wanted, stop, end), quiet, floor):
                return started, risen
        rise.fresh = None
        rise.stretches += [(first, stop if stop < now else math.inf) for first, stop in stretches]
        return None

    def is_time(self, vacant: bool, final: bool) -> bool:
        """For the blind start. If not, `due` says when."""
        assert (rise := self.rise)
        if rise.fresh and vacant:
            return False
        rise.fresh, rise.due = None, rise.again or rise.first + self._stages[rise.stage]
        if self._link.sps == 1 and rise.stretches and not rise.again:
            first, stop = rise.stretches[0]
            rise.due = min(first + self._stages[0], stop)
        return final or self._tracker.now >= rise.due

    def suspects(self, floor: int) -> list[Stretch]:
        """The stretches that may hold a user."""
        assert (rise := self.rise)
        now = self._tracker.now
        since = max(rise.first, rise.changed) if rise.again else rise.first
        origin = int(max(since - self._early, floor, self._tracker.left_from))
        located = [
            (max(a, origin), int(min(b, now)))
            for a, b in rise.stretches[-MOST_STRETCHES:]
            if b > origin
        ]
        if self._link.sps == 1:
            self.is_sure = True
            return located or self._screened(origin, origin)
        shown = self._screened(origin, origin)
        # A burst holds a frame, which may be too short for the screen.
        least, sure = SHORTEST * self._link.frame_len, self._sure
        located = [
            (a, b)
            for a, b in located
            if least < b - a < sure and self.may_guess or any(x < b and a < y for x, y in shown)
        ]
        rest = [
            (x, y)
            for x, y in shown
            if not any(a - 3 * EARLY < x and y < b + 3 * EARLY for a, b in located)
        ]
        return located + rest

    def _screened(self, origin: int, held: int) -> list[Stretch]:
        """Those from that time on that show pulses, or else may hide some.

        A track that has left before the time `held` may be forgotten, so it must not count.
        """
        tracker, stretches = self._tracker, list[Stretch]()
        self._directions, level = self._failed[:0], float(tracker.shared["level"][0])
        if tracker.now - origin < LEAST_WARM:
            return []
        left, is_due = tracker.left(origin, tracker.now), self._back_off.allows(tracker.now)
        is_due |= bool(self.rise and self.rise.again)
        shown, rate = [], tracker.basis.rate
        if rate == 1 or self._hidden and self.may_guess:
            shown += screen.above_noise(left, rate, level, self._hidden)
        if rate > 1:
            pulses = screen.pulses_in(left, self._link.rolloff, level)
            shown += [each for each in pulses if each.is_sure or self.may_guess]
        self.is_sure = self._link.sps == 1 or any(each.is_sure for each in shown)
        self._lasts = sum(each.is_sure for each in shown) >= LASTING_WINDOWS
        # A foreign signal that is tracked fits so badly that it shows in the residual too.
        foreign = [x.state for x in tracker.tracks if x.is_foreign and x.leave > held]
        tried = unit_rows(np.vstack([self._failed, *(x["channel"][0, 0, :1] for x in foreign)]))
        for each in shown:
            known = squared(each.directions @ adjoint(tried)).max(axis=1, initial=0) > LIKE
            if is_due or not known.all():
                self._directions = np.vstack([self._directions, each.directions])
                first, stop = origin + each.first, origin + each.stop
                if stretches and first <= stretches[-1][1]:
                    first, stop = stretches[-1][0], max(stop, stretches.pop()[1])
                stretches.append((first, stop))
        return stretches

    def start_in(self, stretches: list[Stretch], floor: int, blindly: bool) -> Started | None:
        """A warm start in the middle of each, and then a blind one."""
        tracker, half = self._tracker, self._starter.warm_symbols // 2
        for first, stop in stretches[:MOST_STRETCHES] if not self._eager else ():
            middle, quiet = (first + stop) // 2, tracker.log.before(first)
            window = max(middle - half, first), min(middle + half, stop)
            if quiet["count"][0] and (started := self._starter.warm(*window, quiet, floor)):
                return started
        if not (stretches and blindly):
            return None
        return self._starter.blind(stretches, floor, echoes=self._lasts or not self._is_wary)

    def succeeded(self, time: int, at_once: bool) -> None:
        """A start has succeeded at that time. Unless `at_once`, there may be more to find."""
        assert (rise := self.rise)
        self._vain, rise.fresh, rise.stretches = 0, None, []
        if at_once and rise.again is None and rise.first >= self._tracker.now:
            self.rise = None
        else:
            rise.due = rise.again = max(time, rise.again or time)
            rise.changed = min(rise.changed, self._tracker.now)

    def put_off(self, suspected: bool, final: bool) -> None:
        """Nothing was found. It tries again later if anything is `suspected`, or gives up."""
        assert (rise := self.rise)
        now, wary = self._tracker.now, self._is_wary
        was_again, rise.again = rise.again is not None, None
        if suspected and self.may_guess:
            self._guesses.spend(now)
        # What an earlier look has suspected waits for the next stage.
        suspected = rise.is_suspect = suspected or rise.is_suspect and was_again
        rise.changed = math.inf
        rise.stage = sum(rise.first + each <= now for each in self._stages)
        young = rise.stage <= 1 and any(stop > now for _, stop in rise.stretches)
        if (suspected or young) and rise.stage < len(self._stages) and not final:
            rise.due = rise.first + self._stages[rise.stage]
            return
        if suspected and len(self._directions) and not self._eager:
            self._failed = np.vstack([self._directions, self._failed])[:KEPT_DIRECTIONS]
            self._back_off.note(now, won=False)
        self.rise, self._vain = None, self._vain + 1
        if wary and not final and self._tracker.log.records["flags"][-2:].max() & at.ROSE:
            self.alert(now - 2 * EARLY, None)
