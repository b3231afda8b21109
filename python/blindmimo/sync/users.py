"""The way of a frame through the loop, from the stream's snapshots to its packet.

    track ── the noise rises ──► seek ── a new user ──► rewind to where it began, and track on
      │
      └─► release: cut each user's symbols into frames ─► decode ─► rescue ─► group ─► put out

The loop stops for its own reasons only: a rise, a user's end, or a time that is due. What is done
there depends on the stream alone. Frames come out up to `settled`, which no rewind goes behind. So
the chunk sizes change nothing.
"""

import math
from collections import Counter
from typing import cast

from ..acquisition.users.effort import Effort
from ..acquisition.users.newcomers import STAGES, Newcomers
from ..acquisition.users.senders import SPARE, Senders
from ..acquisition.users.starter import Started, Starter
from ..detection import quality
from ..diagnosis.finding import Finding
from ..tracking import state as at
from ..tracking.admission import admit
from ..tracking.backends import AheadLoop, loop_for
from ..tracking.basis import delay_basis
from ..tracking.blocks import Plan
from ..tracking.track import Track
from ..tracking.tracker import Tracker
from .context import Context, Ending, Fallback
from .cutting import Cutting
from .output import Output
from .rescue import Rescue
from .user_frames import take_groups

LAG = 192  # symbols that wait while a user may begin: its first ones show no rise yet
# The loop stops to look around after so many symbols at first, then at twice the distance up to the
# second figure while a user is missing, and otherwise up to the third.
FIRST_ROUND, WATCHFUL_ROUND, LONGEST_ROUND = 1024, 4096, 16384
MENDED_FRAMES = 4  # by the blind start in one round: it then knows a user that the loop does not
FOREIGN_FRAMES = 64  # of a sender that is no user, after which that is reported
NO_FRAMES = Finding(
    "no-frames",
    "A signal at this link's symbol rate holds no frame of it. Check the link's settings.",
)


class Users:
    """Tracks a stream from snapshot `origin` on. Times count symbols from the stream's first."""

    def __init__(self, context: Context, origin: float, fallback: Fallback | None = None) -> None:
        link, now = context.link, round(origin / context.link.sps)
        self._context, self._link, self.fallback = context, link, fallback
        basis = delay_basis(link.rolloff if link.sps > 1 else None)
        loop = loop_for(basis, context.allocation.constellations, context.backend)
        bandwidth = link.bandwidth * link.sps
        self.tracker = Tracker(loop, basis, context.history, link.sps, bandwidth, now)
        if context.threads > 1 and context.backend == "native":
            self.tracker.helper = cast(AheadLoop, loop)
        self._starter = Starter(link, self.tracker, context.backend, context.checkpoint)
        self._newcomers = Newcomers(link, self.tracker, self._starter, eager=not context.tracks)
        decoder = context.decoder if link.header else None
        self.cutting = Cutting(link, self.tracker, decoder)
        self._rescue = Rescue(self.tracker, decoder) if decoder and decoder.is_coded else None
        # With no CRC to ask for a second opinion, the blind start takes over when a user falters.
        is_unchecked = not decoder and bool(fallback and fallback.blind)
        self._stops = at.LOST | at.SPOILT | at.FALTERED * is_unchecked
        self.output = Output(
            link, context.outbox, decoder, context.tracks, now, fallback.blind if fallback else None
        )
        self.began = self._floor = now  # no rewind goes behind the floor
        self._limit = math.inf  # nothing after it comes out
        self._watch, self._lag = True, LAG if link.sps > 1 else 0
        self._effort = Effort(link, self.tracker, fallback.start_frames if fallback else 0)
        self._round, self._round_end = FIRST_ROUND, now + FIRST_ROUND
        self.ending: Ending | None = None
        self._is_trial = False

    def go_on(self, tracks: dict[int, Track], start: float, period: float) -> None:
        """With those tracks in their rows, whose frames start at that snapshot and every period."""
        self.cutting.grid = start / self._link.sps, period / self._link.sps
        for row, track in tracks.items():
            self.senders.note(track)
            if track.leave > self.tracker.now:
                self.tracker.tracks.append(track)
                self.cutting.go_on(track, row)
        self._watch = len(self.tracker.tracks) < self._link.users

    @property
    def senders(self) -> Senders:
        return self._starter.senders

    @property
    def work(self) -> Counter[str]:
        return self.tracker.work + Counter({"blind frames": self.output.blind_frames})

    @property
    def settled(self) -> float:
        """The loop changes nothing before this time."""
        if self._newcomers.rise:
            return min(self._floor, self._limit)
        return min(max(self._floor, self.tracker.now - self._lag * self._watch), self._limit)

    @property
    def resume(self) -> float:
        """No frame to come starts before this snapshot."""
        link, outbox = self._link, self._context.outbox
        if not link.sync:
            return self.output.next
        if not link.asynchronous and outbox.locked and outbox.following is not None:
            return outbox.following
        earliest = self.cutting.earliest(self.cutting.horizon(self.settled, True))
        return max(earliest, self.began) * link.sps

    @property
    def needed(self) -> float:
        """The first snapshot that it may still read."""
        back = self._link.frame_len * bool(self._rescue) + STAGES[0] * self._watch * self._link.sync
        earliest = min(self.resume, self.settled * self._link.sps)
        return earliest - back * self._link.sps - self.tracker.margin

    def track(self, end: int, final: bool) -> None:
        """Runs the loop on the snapshots before `end`. If they are `final`, none is waited for."""
        tracker, newcomers, sps = self.tracker, self._newcomers, self._link.sps
        available = math.ceil(end / sps) if final else (end - tracker.margin) // sps
        while not self.ending:
            self._context.checkpoint()
            stops = self._stops | at.ROSE * (not newcomers.is_deaf) | at.ENDED * (not self._watch)
            due, fits = min(newcomers.due, self._round_end), self._watch or not self._context.tracks
            limits = available if final else math.inf, available, due
            plan = Plan(tracker.now, *limits, stops, fits, self.cutting.grid)
            block = tracker.advance(plan) if tracker.now < min(available, newcomers.due) else None
            if block is not None and block["flags"] & stops:
                self._note(int(block["first"]), int(block["flags"]) & stops)
            last = final and tracker.now >= available
            if not self.ending and newcomers.rise and (tracker.now >= newcomers.due or last):
                self._seek(last)
            elif block is None:
                return
            if not self.ending and tracker.now >= self._round_end:
                self._look_around()

    def try_until(self, end: int, final: bool) -> None:
        """As `track`, but nothing comes out, and no rise waits for more of the signal."""
        self._is_trial = True
        self.track(end, final)
        while not self.ending and self._newcomers.rise:
            self._seek(True)
            self.track(end, final)
        self._is_trial = False

    def release(self, last: bool = False) -> None:
        """Puts out the frames that can change no more. With `last`, no more will come."""
        cutting, tracker, last = self.cutting, self.tracker, last and not self.ending
        settled = tracker.now if last else self.settled
        cutting.cut(settled, last)
        while cutting.broken:
            self.output.suspect(cutting.broken.pop())
        if cutting.has_lost:
            self.ending, last = Ending.LOST, False
        horizon = math.inf if last else cutting.horizon(settled, self._watch and not self.ending)
        frames = cutting.frames()
        if frames and self._rescue:
            ready = math.inf if last or self.ending else settled
            horizon = min(horizon, self._rescue.run(frames, horizon, ready))
        groups = take_groups(frames, self._link, horizon) if frames else None
        reached = min(cutting.earliest(horizon), settled)
        self.output.put(groups, reached)

        old = reached - self._link.frame_len
        gone = {each for each in tracker.tracks if each.leave < old and not cutting.holds(each)}
        tracker.forget(old - STAGES[1] * self._watch, gone)
        cutting.forget(old if self._rescue else math.inf)  # frames that are out may help a rescue
        if self._rescue:
            self._rescue.forget(gone)

    def _note(self, first: int, flags: int) -> None:
        """Takes what has happened in the block from that time on."""
        newcomers, link = self._newcomers, self._link
        if not newcomers.rise:
            self._floor = max(self._floor, first - self._lag * self._watch)
        unwatched = not self._watch
        self._watch |= bool(flags & (at.LOST | at.ENDED))
        if flags & at.LOST or self._watch and unwatched:
            self._look_within(WATCHFUL_ROUND // 2)
        if flags & (at.ROSE | at.LOST) and (self._watch or link.sync):
            newcomers.alert(first, self.tracker.log.before(first + 1) if self._watch else None)
            if self._watch and unwatched:  # again, for the block's residual
                self.tracker.rewind(first)
        if flags & at.LOST:
            self.output.suspect(first)
        is_left = flags & at.LOST and not self._has_users(first)
        is_unsure = flags & at.FALTERED or flags & at.SPOILT and self.cutting.grid
        if (is_left or is_unsure) and self._may_hand_back(first):
            self.ending, self._limit = Ending.LOST, self._floor

    def _seek(self, final: bool) -> None:
        """Looks at a rise: for a sender that is known, and blindly."""
        tracker, newcomers, floor, sps = self.tracker, self._newcomers, self._floor, self._link.sps
        vacant, blind_starts = self._watch and self._has_room(), self._effort.blind_starts
        if vacant and (warm := newcomers.warm(floor, final)):
            return self._admit(*warm, at_once=True)
        if not newcomers.is_time(vacant, final):
            return None
        if self._ends_as_lost():
            return None
        stretches = newcomers.suspects(floor) if vacant else []
        since = tracker.now if self.fallback and self.fallback.blind else floor
        is_sure = bool(stretches) and newcomers.is_sure
        hands_back = is_sure and not self._has_users(since) and self._may_hand_back(tracker.now)
        is_counted = is_sure and self._context.tracks  # guesses have a budget of their own
        blindly = not hands_back and (not is_counted or blind_starts.allows(tracker.now))
        if vacant and sps == 1 and not newcomers.may_guess and self._may_hand_back(tracker.now):
            self.ending, self._limit = Ending.BUSY, floor
        elif started := newcomers.start_in(stretches, floor, blindly):
            self._admit(started, math.inf, at_once=False)
        elif hands_back:
            self.ending, self._limit = Ending.LOST, floor
        else:
            if is_counted and blindly:
                blind_starts.spend(tracker.now)
            for stretch in stretches:
                self.output.suspect(*stretch)
            newcomers.put_off(bool(stretches), final)
            if newcomers.rise:  # a moving interferer's rises follow each other with no pause
                self._floor = max(floor, newcomers.rise.first - self._lag * self._watch)
            if stretches and sps == 1:  # the next frames may show more
                self._look_within(self._link.frame_len)
        return None

    def _look_within(self, symbols: int) -> None:
        """The next round ends so soon, and the one after it is short too."""
        self._round = min(self._round, 2 * symbols)
        self._round_end = min(self._round_end, self.tracker.now + self._round // 2)

    def _admit(self, started: Started, since: float, at_once: bool) -> None:
        tracker, senders, now = self.tracker, self.senders, self.tracker.now
        if not self._effort.admits():
            self.ending, self._limit = Ending.BUSY, self._floor
            return
        self.cutting.cut(self.settled)
        earlier, apart = admit(tracker, started.tracks, since, self._floor, started.noise)
        self._newcomers.succeeded(now, at_once and apart)
        for track in started.tracks + earlier:
            senders.note(track)
        for track in started.tracks + earlier:
            if track.span[at.FAILED_BEGIN]:
                self.output.suspect(track.enter)
            self.cutting.add(track, None if self._link.header else senders.row_of(track))

    def _ends_as_lost(self) -> bool:
        """Hands back if the frames are lost."""
        if not self._link.sync:
            return False
        self.cutting.cut(self.settled)
        if self.cutting.has_lost:
            self.ending = Ending.LOST
        return self.ending is not None

    def _may_hand_back(self, time: int) -> bool:
        if not self.fallback:
            return False
        return not self.fallback.back_off or self.fallback.back_off.allows(time * self._link.sps)

    def _look_around(self) -> None:
        """Now and then: the frames' places, the vacancies, and a routine search."""
        tracker, link, now = self.tracker, self._link, self.tracker.now
        self._floor, self._round_end = int(self.settled), now + self._round
        if self._watch and self._context.tracks and self._newcomers.may_rest:
            return
        self.cutting.cut(self._floor)
        self.cutting.follow_grid(now)
        # A user whose end is known already will stop the loop no more.
        unwatched, lasting = not self._watch, self.cutting.users_at(now, lasting=True)
        self._watch = len(lasting) < link.users or self._newcomers.is_hopeful
        self._round = min(2 * self._round, WATCHFUL_ROUND if self._watch else LONGEST_ROUND)
        self._round_end = now + self._round
        if self._watch and unwatched:  # there is no residual to look at yet
            self._look_within(STAGES[0])
        on = [each for each in tracker.tracks if each.enter <= now and each.end == math.inf]
        points = link.layout.constellation
        for track in on:  # nothing is gained by cancelling what hardly fits the constellation
            if track.is_foreign and not quality.is_resolved(track.state["error"][0], points):
                track.end_at(now)
                self.senders.forget(track)
        if self._watch and not self._newcomers.rise:
            self._newcomers.look_around()
        poor = not all(quality.is_clean(x.state["error"][0], points, 0) for x in on)
        if poor:
            self._ends_as_lost()
        if not self._is_trial:
            self._review(min((each.enter for each in on), default=now))

    def _review(self, since: float) -> None:
        """The frames so far. Some track has been on `since` that time."""
        link, now = self._link, self.tracker.now
        if self.cutting.grid and self._watch and link.header:
            self.release()
            if self.output.mended >= MENDED_FRAMES and self._may_hand_back(now):
                self.ending, self._limit = Ending.LOST, self._floor
            self.output.mended = 0
        since = max(since, self.began)
        is_long = now - since > FOREIGN_FRAMES * link.frame_len
        if is_long and self._context.tracks and not self._has_users(now):
            self.release()
            self._context.outbox.report_finding(round(since * link.sps), NO_FRAMES, once=True)

    def _has_users(self, time: float) -> bool:
        """Whether a track goes on from then that is, or may yet prove, a user's."""
        self.cutting.cut(self.settled)
        after = time + self.tracker.basis.reach
        return any(each.leave > after and not each.is_foreign for each in self.tracker.tracks)

    def _has_room(self) -> bool:
        """For one more track beside those that are on throughout a rise."""
        link, tracker, rise = self._link, self.tracker, self._newcomers.rise
        assert rise
        if self._effort.is_stuck(rise.first) or self._context.tracks and self._effort.is_spent():
            return False
        first = rise.first + tracker.basis.reach
        through = sum(each.enter <= first and each.end == math.inf for each in tracker.tracks)
        return through < min(link.users + SPARE * link.header, link.antennas)
