"""The users of a coded OFDM slot: successive interference cancellation.

A search ends as soon as one of its streams decodes. That user is then known on every element and
is subtracted, so the next search has a smaller problem and less interference.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..decoding.listener import Listener
from ..detection.header import assign
from ..detection.soft import posterior
from ..dsp.linalg import Matrix
from .anchoring import anchored
from .directions import strong_directions
from .follower import Grid, follower_of
from .growth import follow_phase_noise, leaves_only_noise
from .merging import SAME, likeness
from .search import search
from .sources import Start
from .spread import allowed_spread
from .strips import MAX_SYMBOLS, SHORT_SYMBOLS, Separated, in_halves, summed_up
from .tracks import Tracks
from .turbo import Loop

# The searches, by their `room`. A code works at a lower SNR than bare decisions do, and that takes
# more elements. But a channel that changes quickly allows few.
ROOMS = (3.0, 1.0, 6.0)
PATIENCE = 2  # vain searches in a row, if they show no more streams or nobody is decoded
SPARE_DIRECTIONS = 2  # beyond one for each missing user, in which the noise shows
MAX_ANCHORED = 4  # streams in one round


def decode_slot(
    listener: Listener,
    columns: np.ndarray,
    grid: Grid,
    users: int,
    start: Start,
    rng: np.random.Generator,
    *,
    sought: Sequence[int] | None = None,
) -> Separated:
    """As `separate`, for a slot in those `columns`. Decoded users are in their rows, unrotated.

    It looks for the IDs that are `sought`, by default all.
    """
    ids = range(users) if sought is None else sought
    return SuccessiveCancellation(Loop(grid, columns, listener), ids, start, rng).run()


class SuccessiveCancellation:
    """Has several ways to find streams, each of which gives none if it sees nobody."""

    def __init__(
        self, loop: Loop, sought: Sequence[int], start: Start, rng: np.random.Generator
    ) -> None:
        self._loop, self._grid = loop, loop.grid
        self._sought, self._start, self._rng = sought, start, rng
        self._tiles = 0  # tried so far
        self._firsts = [0]  # the first symbol of each strip that is fitted on its own

    @property
    def _missing(self) -> list[int]:
        decoded = {each.user for each in self._loop.decoded.values()}
        return [user for user in self._sought if user not in decoded]

    def run(self) -> Separated:
        """Takes each way for as long as it decodes somebody, the quickest first."""
        symbols = len(self._grid.used)
        doppler = allowed_spread(self._grid.snapshots.swapaxes(0, 1), self._grid.stages.cosines)
        ways: list[Callable[[], Tracks]] = [
            partial(self._search, room, np.inf if number else doppler)
            for number, room in enumerate(ROOMS if symbols <= MAX_SYMBOLS else ())
        ]
        if symbols > SHORT_SYMBOLS:
            ways.insert(1, self._halves)
        vain = 0  # ways in a row
        while self._grid.used.any() and not self._are_all():
            missing = self._missing
            is_last = not ways or self._is_hopeless(vain)
            self._take(self._anchored() if is_last else ways[0]())
            if self._missing != missing:
                vain = 0
            elif is_last:
                break
            else:
                vain += 1
                ways.pop(0)
        return self._in_rows()

    def _are_all(self) -> bool:
        """Whether everybody who sends is decoded."""
        rows, grid = np.array(list(self._loop.decoded), int), replace(self._grid, room=ROOMS[0])
        if not self._missing or not len(rows):
            return not self._missing
        is_short = len(grid.used) <= MAX_SYMBOLS
        return is_short and leaves_only_noise(follower_of(grid, self._loop.tracks[rows]))

    def _is_hopeless(self, vain: int) -> bool:
        held, decoded = self._loop.holding(), len(self._loop.decoded)
        if held.sum() >= len(self._sought):  # all are found, and some are too weak
            return vain > 0
        return vain >= PATIENCE and decoded in (0, len(held))

    def _take(self, tracks: Tracks) -> None:
        if len(tracks):
            self._loop.take(tracks)
            self._iterate()

    def _search(self, room: float, doppler: float) -> Tracks:
        def enough(tracks: Tracks, settled: np.ndarray) -> bool:
            heard = (self._loop.hear(tracks, stream) for stream in range(len(tracks)))
            return any(each and each.user is not None for each in heard)

        rest, start = self._rest()
        rest = replace(rest, room=room, doppler=doppler)
        found = search(rest, len(self._missing), start, self._rng, enough, self._tiles)
        self._tiles += found.attempts
        return self._others(found.tracks)

    def _halves(self) -> Tracks:
        """The streams of joined strips, as if they had been followed through the whole slot."""
        rest, start = self._rest()
        found = in_halves(rest, len(self._missing), start, self._rng)
        self._tiles += found.attempts
        decided = found.variance > 0
        tracks = Tracks.blank(rest.used.shape, decided.shape[2])
        tracks.outputs[:], tracks.nats[:] = found.held_out, found.nats
        tracks.variance[decided] = found.variance[decided]
        tracks.cycles[:], tracks.slope[:] = found.cycles.cumsum(axis=0), found.slope.mean(axis=0)
        if found.patches:
            self._firsts = sorted({0, *(patch.first_symbol for patch in found.patches)})
        return self._others(self._decided(tracks[np.flatnonzero(decided.any(axis=(0, 1)))]))

    def _anchored(self) -> Tracks:
        """The streams that are not decoded, with the first that its known symbols improve."""
        loop, every = self._loop, range(len(self._loop.tracks))
        left = [stream for stream in every if stream not in loop.decoded]
        chosen: Sequence[int | None] = left[:MAX_ANCHORED] or (None,)
        for stream in chosen:
            rest = self._without([other for other in every if other != stream])
            shifts = np.zeros(2)
            if stream is not None:
                shifts[:] = loop.tracks.turning()[stream], loop.tracks.slope[stream]
            grid = replace(self._grid, snapshots=rest)
            for tracks in anchored(grid, loop.columns, loop.listener.layout, self._missing, shifts):
                if (heard := loop.hear(tracks, 0)) and heard.user is not None:
                    kept = loop.tracks[np.array([each for each in left if each != stream], int)]
                    return self._decided(tracks) + kept
        return Tracks.blank(self._grid.used.shape, 0)

    def _decided(self, tracks: Tracks) -> Tracks:
        used, points = self._grid.used, self._grid.points
        if len(tracks):
            found = posterior(tracks.outputs[used], points, tracks.variance[used])
            tracks.mean[used], tracks.doubt[used], _ = found
        return tracks

    def _others(self, tracks: Tracks) -> Tracks:
        """Without the streams that are what subtraction has left of a decoded user."""
        if not len(tracks) or not self._loop.decoded:
            return tracks
        alike = likeness(tracks.mean, self._loop.tracks.mean[..., list(self._loop.decoded)])
        return tracks[np.flatnonzero(alike.max(axis=1) < SAME)]

    def _iterate(self) -> None:
        grid, tracks, firsts = self._grid, self._loop.tracks, self._firsts
        followers = {
            symbols.start: follower_of(grid[symbols, :], tracks.strip(symbols))
            for symbols in map(slice, firsts, [*firsts[1:], None])
        }
        for follower in followers.values():
            follow_phase_noise(follower)
        self._loop.iterate(followers)

    def _rest(self) -> tuple[Grid, Start]:
        """What the decoded users leave, in its own few directions."""
        grid = self._grid
        if not self._loop.decoded:
            return grid, self._start
        rest = self._without(list(self._loop.decoded))
        least = len(self._missing) + SPARE_DIRECTIONS
        directions = strong_directions(rest.reshape(grid.used.size, -1), grid.used.sum(), least, 1)
        grid = replace(grid, snapshots=rest).within(directions).surveyed(len(self._missing))
        return grid, self._start.within(directions)

    def _without(self, streams: Sequence[int]) -> Matrix:
        tracks, rest = self._loop.tracks, self._grid.snapshots.copy()
        mean = tracks.mean * np.isin(range(len(tracks)), streams)
        for patch in self._loop.patches:
            window, first = patch.window, patch.first_symbol
            own = slice(first, first + window.basis.shape[0]), window.target
            rest[own] -= window.received(mean[own], window.target)
        return rest

    def _in_rows(self) -> Separated:
        loop, grid, users = self._loop, self._grid, self._loop.listener.layout.users
        tracks = loop.tracks
        found = summed_up(grid, tracks, tracks.outputs, loop.patches, users)
        cost, rotations = np.zeros((users, users)), np.ones(users, np.complex64)
        data = np.zeros((loop.listener.format.code.size, users), np.uint8)
        for stream, heard in loop.decoded.items():
            cost[stream, heard.user], rotations[stream] = -1, heard.rotation
            data[:, stream] = np.frombuffer(heard.data, np.uint8)
        found = replace(found, settled=bool(loop.holding().all()), attempts=self._tiles, data=data)
        return found.renamed(assign(cost), rotations)
