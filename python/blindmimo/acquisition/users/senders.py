"""The senders that have been tracked. A silent one's last state waits for its next burst."""

import math

import numpy as np

from ...dsp.linalg import TINY, squared
from ...tracking.track import Track

SPARE = 2  # senders that are remembered, and tracked, beyond the users
# Two bursts are one sender's if the cos² between their channels is above the first figure, or above
# the second with carriers so close, in radians a symbol.
LIKE, SIMILAR, SAME_CARRIER = 0.8, 0.3, 1.5e-3


class Senders:
    """Each by its latest track."""

    def __init__(self, users: int) -> None:
        self._users, self._tracks = users, list[Track]()  # the latest last

    def note(self, track: Track) -> None:
        """It has been admitted."""
        self._tracks = [*(x for x in self._tracks if x.is_latest and x is not track), track]
        silent = [each for each in self._tracks if each.end < math.inf]
        for each in silent[: max(len(self._tracks) - self._users - SPARE, 0)]:
            self._tracks.remove(each)

    def forget(self, track: Track) -> None:
        self._tracks = [each for each in self._tracks if each is not track]

    def silent_by(self, time: float) -> list[Track]:
        """Those who had stopped by then."""
        return [x for x in self._tracks if x.end < math.inf and x.time_of(x.end) <= time]

    def identify(self, tracks: list[Track], time: float) -> None:
        """Gives each new track at that time to the silent sender most like it, if any."""
        silent = self.silent_by(time)
        for track in tracks:
            scores = [_likeness(track.state[0], each.state[0]) for each in silent]
            track.earlier = silent.pop(int(np.argmax(scores))) if any(scores) else None

    def row_of(self, track: Track) -> int:
        """With no header: its own, or one that nobody has had, or the one left longest ago."""
        if track.row is None:
            left = {each.row: each.time_of(each.end) for each in self._tracks}
            row = min(range(self._users), key=lambda each: left.get(each, -math.inf))
            for each in self._tracks:
                each.row = None if each.row == row else each.row
            track.row = row
        return track.row


def _likeness(ours: np.void, theirs: np.void) -> float:
    """Of two states, or zero if they are not one sender's."""
    one, two = ours["channel"][0, 0], theirs["channel"][0, 0]
    like = squared(np.vdot(one, two)) / (np.vdot(one, one).real * np.vdot(two, two).real + TINY)
    close = abs(ours["carrier"][1] - theirs["carrier"][1]) < SAME_CARRIER
    return float(like + close) if like > (SIMILAR if close else LIKE) else 0.0
