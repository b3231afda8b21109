"""The users of a coded OFDM slot: search, decode, subtract, and search in what is left.

A search ends as soon as one of its streams decodes. That user is then known on every element, so
the next search has a smaller problem and less interference.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..detection.soft import posterior
from ..grid.follower import Grid
from ..grid.growth import follow_phase_noise
from ..grid.merging import SAME, likeness
from ..grid.search import follower_of, search
from ..grid.seeding import Start
from ..grid.spread import allowed_spread
from ..grid.strips import MAX_SYMBOLS, SHORT_SYMBOLS, Separated, in_halves, summed_up
from ..grid.tracks import Tracks
from ..naming.header import assign
from .listener import Listener
from .loop import Loop

# A code works at a lower SNR than bare decisions do, so tiles and windows may be this much larger.
ROOM = 3.0


def decode_slot(
    grid: Grid, users: int, start: Start, rng: np.random.Generator, listener: Listener
) -> tuple[Separated, dict[int, bytes]]:
    """Also gives the decoded users' bytes. Those users are in their own rows, and unrotated."""
    loop = Loop(replace(grid, room=ROOM), listener)
    rest, tiles, symbols = loop.grid, 0, len(grid.used)

    def enough(tracks: Tracks, settled: np.ndarray) -> bool:
        heard = (loop.hear(tracks, stream) for stream in range(len(tracks)))
        return any(each and each.user is not None for each in heard)

    # Each way is taken for as long as it decodes somebody. The first is the quickest.
    measured = allowed_spread(grid.snapshots.swapaxes(0, 1))
    ways: list[dict[str, Any]] = [{"room": ROOM, "doppler": measured}, {"room": 1.0}] * (
        symbols <= MAX_SYMBOLS
    )
    ways += [{}] * (symbols > SHORT_SYMBOLS)
    firsts = [0]
    while ways and grid.used.any() and (missing := users - len(loop.decoded)):
        if ways[0]:
            found = search(replace(rest, **ways[0]), missing, start, rng, enough, tiles)
            tracks, attempts = found.tracks, found.attempts
        else:
            halves = in_halves(rest, missing, start, rng)
            tracks, attempts = _tracks_of(halves, grid), halves.attempts
            firsts = sorted({0, *(patch.first_symbol for patch in halves.patches)})
        tiles += attempts
        if len(tracks := _others(tracks, loop)):
            loop.take(tracks)
            _iterate(loop, firsts, users)
        if users - len(loop.decoded) < missing:
            snapshots = _without_decoded(loop)
            rest = replace(
                loop.grid, snapshots=snapshots, spread=max(grid.spread, allowed_spread(snapshots))
            )
        elif len(tracks):
            ways.pop(0)
        else:
            ways = [way for way in ways[1:] if not way and symbols > MAX_SYMBOLS]
    return _in_rows(loop, users, tiles)


def _others(tracks: Tracks, loop: Loop) -> Tracks:
    """Without the streams that are what subtraction has left of a decoded user."""
    if not len(tracks) or not loop.decoded:
        return tracks
    alike = likeness(tracks.mean, loop.tracks.mean[..., list(loop.decoded)])
    return tracks[np.flatnonzero(alike.max(axis=1) < SAME)]


def _iterate(loop: Loop, firsts: list[int], users: int) -> None:
    strips = map(slice, firsts, [*firsts[1:], None])
    followers = {
        rows.start: follower_of(loop.grid[rows, :], loop.tracks.strip(rows), users)
        for rows in strips
    }
    for follower in followers.values():
        follow_phase_noise(follower)
    loop.iterate(followers)


def _without_decoded(loop: Loop) -> np.ndarray:
    rest, known = loop.grid.snapshots.copy(), list(loop.decoded)
    for patch in loop.patches:
        channel = patch.window.channel(np.arange(patch.columns.start, patch.columns.stop))
        own = slice(patch.first_symbol, patch.first_symbol + len(channel)), patch.columns
        rest[own] -= (loop.tracks.mean[own][:, :, None, known] @ channel[:, :, known])[:, :, 0]
    return rest


def _tracks_of(found: Separated, grid: Grid) -> Tracks:
    """The streams of joined strips, as if they had been followed through the whole slot."""
    decided = found.variance > 0
    tracks = Tracks.blank(grid.used.shape, decided.shape[2])
    tracks.outputs[:], tracks.nats[:] = found.held_out, found.nats
    tracks.variance[decided] = found.variance[decided]
    seen, variance = found.held_out[decided][None], found.variance[decided][None]
    tracks.mean[decided], tracks.doubt[decided], _ = posterior(seen, grid.points, variance)
    tracks.cycles[:], tracks.slope[:] = found.cycles.cumsum(axis=0), found.slope.mean(axis=0)
    return tracks[np.flatnonzero(decided.any(axis=(0, 1)))]


def _in_rows(loop: Loop, users: int, attempts: int) -> tuple[Separated, dict[int, bytes]]:
    tracks, grid, decoded = loop.tracks, loop.grid, loop.decoded
    lost = tracks.lost(grid.used, grid.points).any(axis=0) if len(tracks) else np.ones(1, bool)
    lost[list(decoded)] = False
    found = summed_up(grid, tracks, tracks.outputs, loop.patches, users)
    cost, rotations = np.zeros((users, users)), np.ones(users, np.complex64)
    for stream, heard in decoded.items():
        cost[stream, heard.user], rotations[stream] = -1, heard.rotation
    rows = assign(cost)
    found = replace(found.renamed(rows, rotations), settled=not lost.any(), attempts=attempts)
    return found, {int(rows[stream]): heard.data for stream, heard in decoded.items()}
