"""Takes new tracks in among the others, who may have been disturbed by them."""

import math

import numpy as np

from . import state as at
from .blocks import LEAST_BLOCK
from .track import Track
from .tracker import Tracker

RUN_UP = 128  # symbols after the place where a track was lost, from which it is followed back again


def admit(
    tracker: Tracker, new: list[Track], since: float, floor: int, noise: np.ndarray
) -> tuple[list[Track], bool]:
    """Rewinds to the time `since` or to where they begin, but not behind `floor`.

    `noise` is a shared state with them in it. It gives the older tracks that now begin earlier,
    and whether the noise from before has served, so that any further newcomer will show again.
    """
    for track in new:
        track.begin_at(floor)
        track.keep_first_state()
        if track.earlier:
            _succeed(track.earlier, track, tracker.now)
    start = max(int(min(since, *(each.enter for each in new))), floor)
    for track in tracker.tracks:
        if track.span[at.FAILED_END] and track.leave >= start and track.is_latest:
            track.span[[at.END, at.LEAVE, at.FAILED_END]] = math.inf, math.inf, 0
    late = [x for x in tracker.tracks if x.span[at.FAILED_BEGIN] and x.enter > floor and x.is_first]
    tracker.tracks += new
    for track in late:
        time = min(int(track.enter) + RUN_UP, tracker.now, int(min(track.leave, 2**62)))
        track.state = track.log.copy(track.log.number(time))
        track.span[[at.BEGIN, at.ENTER, at.FAILED_BEGIN]] = -math.inf, -math.inf, 0
        tracker.run_back([track], time, floor, time, noise)
        track.begin_at(floor)
        track.keep_first_state()
        start = min(start, int(track.enter))
    # A noise that was measured with a user in it would cancel that user too.
    apart = not late and not any(each.span[at.FAILED_BEGIN] for each in new)
    apart &= bool(tracker.log.before(start)["count"][0])
    tracker.rewind(start, None if apart else noise)
    return late, apart


def _succeed(earlier: Track, later: Track, now: int) -> None:
    """Two bursts of one sender must not meet in a block, where no filter could tell them apart."""
    later.row, later.is_foreign = earlier.row, earlier.is_foreign
    later.earlier, later.is_first, earlier.is_latest = None, False, False
    if earlier.leave > later.enter:
        middle = (earlier.time_of(earlier.end) + later.time_of(later.begin)) / 2
        middle = max(middle, earlier.time_of(earlier.end))
        earlier.span[at.LEAVE] = middle = math.ceil(min(middle, earlier.leave) - 0.5)
        later.begin_at(middle)
    if earlier.span[at.FAILED_END] and earlier.leave - earlier.enter < LEAST_BLOCK:
        later.begin_at(min(int(earlier.leave) + LEAST_BLOCK, now))  # or it would fail there too
