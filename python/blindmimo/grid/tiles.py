"""Chooses the tile from which an attempt grows. Trying one costs far less than growing it."""

from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import TINY
from .follower import Grid
from .seeding import Seed, seed
from .sources import Start
from .tracks import Tracks

# A tile has so many elements for each user, by whether the constellation is round: the fourth
# moment of QAM is noisier. It has no fewer than that in all.
TILE_ELEMENTS, LEAST_TILE = {True: 20, False: 45}, 100
# The delays' deviation may turn so many cycles in it, but it keeps this share of its width.
TILE_CYCLES, LEAST_TILE_SHARE = 0.18, 0.6
# Tiles take these shares of that width in turn. A narrow one is flatter, and a wide one surer.
TILE_SHARES = (0.7, 0.4, 1.0)
GOLDEN = 0.382  # of the band between one tile and the next, so that any few are spread out
MOST_TILES = 4  # for one attempt
GIVEN_DOUBT = 0.9  # at most: a variance of one would mean that nothing is given


@dataclass(frozen=True, eq=False)
class Progress:
    """The best streams so far."""

    tracks: Tracks
    lost: np.ndarray  # (N, K) as `Tracks.lost`
    settled: np.ndarray  # (K,) bool: the stream is a user, and holds on the whole band

    @classmethod
    def of(cls, grid: Grid, tracks: Tracks) -> "Progress":
        lost = tracks.lost(grid.used, grid.points)
        return cls(tracks, lost, tracks.are_users(grid.used) & ~lost.any(axis=0))


@dataclass(frozen=True, eq=False)
class Option:
    columns: slice
    kept: Tracks  # the earlier streams that hold there, on the whole grid
    seed: Seed

    def tracks(self) -> Tracks:
        """The seed's streams, on the whole grid."""
        tracks = (self.kept + Tracks.blank(self.kept.mean.shape[:2], 1))[self.seed.origins]
        tracks.view(self.columns).put(self.seed.tracks)
        return tracks


class Tiles:
    def __init__(self, users: int, rng: np.random.Generator, tried: int) -> None:
        self._users, self._rng, self.tried = users, rng, tried

    def best(self, grid: Grid, start: Start, so_far: Progress, places: np.ndarray) -> Option:
        """Of the next few tiles around those subcarriers, that on which most streams lock."""
        options: list[Option] = []
        while len(options) < MOST_TILES and not (options and options[-1].seed.is_final):
            columns = self._next(grid, places)
            kept = _kept_for(columns, so_far, grid.used)
            found = seed(grid[:, columns], kept.view(columns), self._users, start, self._rng)
            options.append(Option(columns, kept, found))
        return max(options, key=lambda each: (each.seed.is_new, each.seed.locked))

    def _next(self, grid: Grid, places: np.ndarray) -> slice:
        size = grid.used.shape[1]
        elements = max(TILE_ELEMENTS[grid.points.is_round] * self._users, LEAST_TILE)
        least, most = LEAST_TILE_SHARE * elements, max(elements, LEAST_TILE * grid.room)
        column = np.count_nonzero(grid.used) / size
        wanted = min(max(TILE_CYCLES / (grid.spread + TINY), least / column), most / column)
        share = TILE_SHARES[self.tried % len(TILE_SHARES)]
        width = min(max(round(share * min(round(wanted + 0.5), size)), 2), size)
        self.tried += 1
        middle = int(places[int(self.tried * GOLDEN % 1 * len(places))])
        first = min(max(middle - width // 2, 0), size - width)
        return slice(first, first + width)


def _kept_for(tile: slice, so_far: Progress, used: np.ndarray) -> Tracks:
    """The streams that hold on a tile. Those that hold everywhere are taken as known."""
    tracks, settled = so_far.tracks, so_far.settled
    if not len(tracks):
        return tracks
    holding = ~so_far.lost[tile].any(axis=0) & tracks.view(tile).are_users(used[:, tile])
    rows = np.flatnonzero(settled | holding)
    kept, known = tracks[rows], settled[rows]
    kept.given_mean[..., known] = kept.mean[..., known]
    kept.given_doubt[..., known] = np.minimum(kept.doubt[..., known], GIVEN_DOUBT)
    return kept
