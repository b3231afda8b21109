"""Decides when users with a common clock pass from the blind start of whole frames to the loop.

The loop takes over from frames that show a lasting channel, and is tried on those that a flat,
still channel does not explain. It also watches in place of a search that has long been in vain.
"""

import itertools
from collections import Counter
from collections.abc import Callable

import numpy as np

from ..acquisition.extraction import Extraction
from ..acquisition.located import Located
from ..acquisition.users.sightings import Sightings
from ..detection import quality
from ..detection.streams import Streams
from ..dsp.backoff import BackOff
from ..link import Link
from ..tracking.tracker import Tracker
from .context import Context, Fallback
from .states import Listening, Searching, State, Tracking
from .stream import Stream
from .users import Users

# The first and the longest waits in frames, after the loop has not paid, after a trial has failed,
# and after a search has. A trial costs as much as hundreds of frames.
ENTRY_WAITS, TRIAL_WAITS, SEARCH_WAITS = (8, 256), (16, 1024), (128, 4096)
# A user's start in the loop costs as much as the blind start of so many whole frames, without and
# with `sync`. The loop's own start costs several of those.
START_FRAMES, PAID_STARTS = {False: 24, True: 4}, 5
# On aligned frames from so many antennas, of up to so many users, the blind start takes half the
# loop's time. It stays while it is flawless.
QUICK_ANTENNAS, QUICK_USERS = 64, 16
SIGHTED_FRAMES = 16  # before the end of a wait, that are looked at
VAIN_FRAMES = 24  # of listening and searching with no proof of a user, after which the loop watches
WATCHED_BACK = 4  # frames
PROVEN_FRAMES = 64  # chance holds no lock for so long
# What wins a trial:
LEAST_GAIN = 0.23  # in the logarithm of the error, which is 1 dB
LEAST_COVERAGE = 0.85
LEAST_FRAMES = 1.5  # that a track lasts on average, unless the channel changes with every frame
MOST_TRACKS = 3  # for each user, unless they last so long
MORE_STREAMS = 0.3  # that are clean, in a mean frame: with so many it wins whatever the rest


class Handover:
    """Positions are snapshots. `work` counts the blind frames, and that of past loops."""

    def __init__(self, context: Context, stream: Stream) -> None:
        self._context, self._stream, self._link = context, stream, context.link
        self._frame, self._start_frames = self._link.frame_snapshots, START_FRAMES[self._link.sync]
        self._trials, self._searches = self._back_off(TRIAL_WAITS), self._back_off(SEARCH_WAITS)
        self.is_allowed = True  # not with the paper's method
        self.work = Counter[str]()
        self.begin()

    def _back_off(self, waits: tuple[int, int]) -> BackOff:
        return BackOff(*(each * self._frame for each in waits))

    def begin(self) -> None:
        """Anew: nothing that has been seen holds."""
        self._sightings, self._entries = Sightings(self._link), self._back_off(ENTRY_WAITS)
        self._vain, self._heard = 0, False

    @property
    def may_track(self) -> bool:
        return self._context.tracks and self.is_allowed

    @property
    def due(self) -> int:
        """`enter` gives nothing before this."""
        return self._entries.due

    def note(self, batch: Located) -> None:
        """Takes a batch that has started blind. A packet or a lasting lock proves a user."""
        outbox = self._context.outbox
        self.work["blind frames"] += len(batch.starts)
        if self.may_track:
            self._sightings.add(batch, self.due - SIGHTED_FRAMES * self._frame)
        self._vain += len(batch.starts) * self._frame
        lasts = outbox.locked and batch.starts[-1] - outbox.locked_at > PROVEN_FRAMES * self._frame
        if lasts or batch.readings != []:
            self._prove()

    def _prove(self) -> None:
        self._vain, self._heard = 0, False
        self._searches.note(0, won=True)

    def enter(
        self, start: float, period: float, dc: np.ndarray, blind: Callable[[float], Streams]
    ) -> Users | None:
        """The loop from the frame at `start` on, if the blind ones before show that it may hold."""
        if not self.may_track or not self._entries.allows(start):
            return None
        link, sightings = self._link, self._sightings
        is_quick = not link.sync and link.antennas >= QUICK_ANTENNAS and link.users <= QUICK_USERS
        is_needless = is_quick and sightings.are_flawless
        if not sightings.show_lasting_users(1 / self._start_frames) or is_needless:
            self._entries.note(start, won=link.sync)
            return None
        users = Users(self._context, start, Fallback(None, blind, self._start_frames))
        users.go_on(sightings.tracks(users.tracker, period / self._frame, dc), start, period)
        return users

    def try_loop(self, first: float, end: int, flat: Extraction | None) -> Tracking | None:
        """On those snapshots, unless a flat channel explains their last frames, `flat`."""
        link, allowed = self._link, self._link.can_follow and self.is_allowed
        if not allowed or not self._trials.allows(end) or flat and not flat.has_misfit():
            return None
        users, stream = Users(self._context, first), self._stream
        users.try_until(end, stream.segment.ended and end == stream.history.end)
        tracker = users.tracker
        won = not users.ending and bool(tracker.tracks) and users.cutting.shows_frames()
        if won and not (flat and _has_more(tracker, flat, link)):
            sent = sum(min(x.leave, tracker.now) - x.enter for x in tracker.tracks)
            most = max(MOST_TRACKS * link.users, sent / (LEAST_FRAMES * link.frame_len))
            streams = flat.streams if flat else None
            won = len(tracker.tracks) <= most and _is_better(tracker, streams, link)
        if won or users.work["blind starts"]:  # a look at silence has cost little
            self._trials.note(end, won)
        if not won:
            self.work += users.work
            return None
        users.fallback = Fallback(self._searches)
        return Tracking(users)

    def watch(self, before: State, state: State) -> Tracking | None:
        """The loop in place of a search that has gone from one state to the other in vain."""
        if not (
            isinstance(state, Listening | Searching) and isinstance(before, Listening | Searching)
        ):
            return None
        background = state.background if isinstance(state, Listening) else None
        if not (background and isinstance(before, Listening) and background is before.background):
            self._vain += max(state.reached - before.reached, 0)
        self._heard |= isinstance(state, Searching)
        if (
            self._vain < VAIN_FRAMES * self._frame
            or not self.may_track
            or self._stream.segment.ended
        ):
            return None
        if self._heard:
            self._searches.note(state.reached, won=False)
        self._vain, self._heard = 0, False
        origin = max(state.reached - WATCHED_BACK * self._frame, state.floor)
        return Tracking(Users(self._context, origin, Fallback(self._searches)))

    def leave(self, users: Users) -> None:
        """Takes a loop that has ended."""
        link, output, resume = self._link, users.output, users.resume
        self.work += users.work
        paid = users.began * link.sps + PAID_STARTS * self._start_frames * self._frame
        self._entries.note(resume, won=resume >= paid)
        for frame in sorted(output.last_seen.values(), key=lambda each: each.starts[0]):
            self._context.outbox.adopt(frame)
        if output.frames:
            self._sightings = Sightings(link)
            self._prove()
        else:
            self._trials.note(resume, won=False)


def _has_more(tracker: Tracker, flat: Extraction, link: Link) -> bool:
    """Whether the tracks are clean in clearly more of those frames than the flat detector is."""
    streams, points, ours = flat.streams, link.layout.constellation, 0
    for track, start in itertools.product(tracker.tracks, flat.starts / link.sps):
        first = track.symbol_at(start)
        variance = track.read(first, first + link.frame_len)[:, 1].real
        ours += np.sum((variance > 0) & quality.is_clean(variance, points, 0)) / link.frame_len
    theirs = np.sum(streams.active & quality.is_clean(streams.error, points, 0))
    return bool(ours > theirs + MORE_STREAMS * len(flat.starts))


def _is_better(tracker: Tracker, flat: Streams | None, link: Link) -> bool:
    """Whether the tracks beat as many of the best streams that the flat detector has found."""
    points, length, tracks = link.layout.constellation, link.frame_len, tracker.tracks
    if not flat or not (resolved := np.sum(flat.active & quality.is_resolved(flat.error, points))):
        return True
    ours = np.concatenate([x.read(x.outputs.first, x.outputs.end)[:, 1].real for x in tracks])
    theirs = np.sort(np.where(flat.active, flat.error, np.inf))[:, : len(tracks)]
    ours, theirs, frames = ours[ours > 0], theirs[np.isfinite(theirs)], len(flat.active)
    ample = quality.AMPLE * points.gap
    before, after = (np.log(np.maximum(each / ample, 1)).mean() for each in (theirs, ours))
    covered = LEAST_COVERAGE * min(tracker.now - min(x.enter for x in tracks), frames * length)
    needed = max(covered * resolved / frames, min(LEAST_FRAMES * length, covered) * len(tracks))
    return bool(len(ours) >= needed and after < before - min(LEAST_GAIN, before / 2))
