"""The senders that have been tracked. A silent one's last state waits for its next burst."""

import math

import numpy as np

from ...antennas.tuners import tuner_phases
from ...dsp.linalg import TINY, squared, unit_rows
from ...tracking.track import Track

SPARE = 2  # senders that are remembered, and tracked, beyond the users
# Two bursts are one sender's if the cos² between their channels is above the first figure, or above
# the second with carriers so close, in radians a symbol.
LIKE, SIMILAR, SAME_CARRIER = 0.8, 0.3, 1.5e-3


class Senders:
    """Each by its latest track."""

    def __init__(self, users: int) -> None:
        self._users, self._tracks = users, list[Track]()  # the latest last
        self._former: dict[int, np.ndarray] = {}  # the rows' channels before a gap

    def follow(self, before: "Senders") -> None:
        """Those senders get their rows again after a gap, whatever the tuners' phases then are."""
        rows = {x.row: _channel(x.state[0]) for x in before._tracks if x.row is not None}
        self._former = rows or before._former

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
            likeness = self._former_rows(track)
            row = min(range(self._users), key=lambda x: (left.get(x, -math.inf), -likeness[x]))
            for each in self._tracks:
                each.row = None if each.row == row else each.row
            track.row = row
        return track.row

    def _former_rows(self, track: Track) -> np.ndarray:
        """How like it each row's sender was. A row that had none comes before a stranger's."""
        likeness = np.full(self._users, LIKE)
        if self._former:
            old = np.array(list(self._former.values()))
            phases = tuner_phases(old.T, np.array([_channel(x.state[0]) for x in self._tracks]).T)
            ours = unit_rows(_channel(track.state[0])[None])[0].conj()
            found = 0 if phases is None else squared(unit_rows(old * phases) @ ours)
            likeness[list(self._former)] = found
        return likeness


def _channel(state: np.void) -> np.ndarray:
    return state["channel"][0, 0].astype(complex)


def _likeness(ours: np.void, theirs: np.void) -> float:
    """Of two states, or zero if they are not one sender's."""
    one, two = _channel(ours), _channel(theirs)
    like = squared(np.vdot(one, two)) / (np.vdot(one, one).real * np.vdot(two, two).real + TINY)
    close = abs(ours["carrier"][1] - theirs["carrier"][1]) < SAME_CARRIER
    return float(like + close) if like > (SIMILAR if close else LIKE) else 0.0
