"""Finds a grid's users: seed, grow and refit, from one tile after another until all hold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import TINY
from .follower import Follower, Grid
from .growth import follow_phase_noise, grow, refit
from .merging import distinct, merged
from .seeding import seed
from .sources import Start
from .tracks import Tracks

# A tile has so many elements for each user, by whether the constellation is round: the fourth
# moment of QAM is noisier. A window has so many, and neither has fewer than that in all.
TILE_ELEMENTS, LEAST_TILE = {True: 20, False: 45}, 100
WINDOW_ELEMENTS, LEAST_WINDOW = 28, 224
LEAST_WIDTH = 12
# The delays' deviation may turn so many cycles in each. But a tile keeps this share of its width.
TILE_CYCLES, WINDOW_CYCLES, LEAST_TILE_SHARE = 0.18, 1.0, 0.6
# The polynomials' degree is 2, and one more for so many symbols or subcarriers, up to a limit.
DEGREE_STEPS, MAX_DEGREES = (15, 12), (5, 6)
# The budget: so many tiles, of which so many in a row may be grown without a gain of these nats an
# element. Tiles are the golden ratio of the band apart, so that any few are spread out.
MAX_TILES, PATIENCE, GAIN_NATS = 6, 2, 0.05
GOLDEN = 0.382
MAX_REFITS = 6  # after growth, while a stream that is lost somewhere still gains
# The first attempt takes two subcarriers at a time, up to this delay spread. The others take one.
STRIDING_SPREAD = 0.01

# Whether to stop at these streams, given which of them hold on the whole band.
Enough = Callable[[Tracks, np.ndarray], bool]


@dataclass(frozen=True, eq=False)
class Found:
    tracks: Tracks
    settled: np.ndarray  # (K,) bool: the stream holds on the whole band
    attempts: int
    is_enough: bool  # for the caller, who has ended the search


def follower_of(grid: Grid, tracks: Tracks, users: int) -> Follower:
    symbols, size = grid.used.shape
    elements = max(WINDOW_ELEMENTS * users, int(LEAST_WINDOW * grid.room))
    width = min(-(-elements // symbols), int(WINDOW_CYCLES / (grid.spread + TINY)))
    width = min(max(width, LEAST_WIDTH), size)
    along, across = np.minimum(2 + np.array([symbols, width]) // DEGREE_STEPS, MAX_DEGREES).tolist()
    return Follower(grid, tracks, width, (along, across))


def search(
    grid: Grid,
    users: int,
    start: Start,
    rng: np.random.Generator,
    enough: Enough | None = None,
    tried: int = 0,
) -> Found:
    """Begins after the tiles that an earlier search has `tried`."""
    size, width = grid.used.shape[1], _tile_width(grid, users)
    best, best_nats, vain = Tracks.blank(grid.used.shape, 0), 0.0, 0
    settled, is_enough = np.zeros(0, bool), False
    for attempt in range(MAX_TILES):
        first = int((0.5 + (tried + attempt) * GOLDEN) % 1 * (size - width))
        tile = slice(first, first + width)
        tracks = seed(grid, _kept_for(tile, best, settled, grid), tile, users, start, rng)
        free = (tracks.given_doubt == 1).all(axis=(0, 1))
        if not (free & tracks.view(tile).are_users(grid.used[:, tile])).any():
            continue
        stride = 1 if attempt or grid.spread > STRIDING_SPREAD else 2
        tracks = _grown(grid, tracks, tile, users, stride)
        if len(best):
            tracks = merged(best, tracks, grid.points, users)
            refit(follower_of(grid, tracks, users))
        nats = np.maximum(tracks.score(), 0).sum() / grid.used.sum()
        vain = 0 if nats > best_nats + GAIN_NATS else vain + 1
        if nats > best_nats - GAIN_NATS:
            best, best_nats = tracks, nats
            settled = best.are_users(grid.used) & ~best.lost(grid.used, grid.points).any(axis=0)
        is_enough = bool(enough and enough(best, settled))
        if is_enough or settled.sum() == users or vain == PATIENCE:
            break
    kept = np.flatnonzero(best.are_users(grid.used))
    return Found(best[kept], settled[kept], attempt + 1, is_enough)


def _tile_width(grid: Grid, users: int) -> int:
    symbols, size = grid.used.shape
    elements = max(TILE_ELEMENTS[grid.points.is_round] * users, LEAST_TILE)
    least, most = LEAST_TILE_SHARE * elements, max(elements, LEAST_TILE * grid.room)
    column = grid.used.mean() * symbols
    wanted = np.clip(TILE_CYCLES / (grid.spread + TINY), least / column, most / column)
    return min(round(wanted + 0.5), size)


def _kept_for(tile: slice, best: Tracks, settled: np.ndarray, grid: Grid) -> Tracks:
    """The streams that hold on a tile. Those that hold everywhere are taken as known."""
    if not len(best):
        return best
    holding = ~best.lost(grid.used, grid.points)[tile].any(axis=0)
    rows = np.flatnonzero(settled | holding & best.view(tile).are_users(grid.used[:, tile]))
    kept, known = best[rows], settled[rows]
    kept.given_mean[..., known] = kept.mean[..., known]
    kept.given_doubt[..., known] = np.minimum(kept.doubt[..., known], 0.9)
    return kept


def _grown(grid: Grid, tracks: Tracks, tile: slice, users: int, stride: int) -> Tracks:
    follower = follower_of(grid, tracks, users)
    grow(follower, tile, stride)
    tracks.given_mean[:], tracks.given_doubt[:] = 0, 1
    follow_phase_noise(follower)
    for _ in range(MAX_REFITS):
        before = tracks.score()
        refit(follower)
        rising = tracks.score() > before + GAIN_NATS * grid.used.sum()
        if not (rising & tracks.lost(grid.used, grid.points).any(axis=0)).any():
            break
    return tracks[distinct(tracks)]
