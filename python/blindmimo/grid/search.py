"""Finds a grid's users: seed, grow and refit, from one tile after another until all hold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import TINY
from .follower import Follower, Grid
from .growth import follow_phase_noise, grow, leaves_only_noise, refit
from .merging import distinct, merged
from .seams import mend
from .seeding import Seed, seed
from .sources import Start
from .tracks import Tracks

# A tile has so many elements for each user, by whether the constellation is round: the fourth
# moment of QAM is noisier. A window has so many, and neither has fewer than that in all.
TILE_ELEMENTS, LEAST_TILE = {True: 20, False: 45}, 100
WINDOW_ELEMENTS, LEAST_WINDOW = 28, 224
LEAST_WIDTH = 12
# The delays' deviation may turn so many cycles in each. But a tile keeps this share of its width.
TILE_CYCLES, WINDOW_CYCLES, LEAST_TILE_SHARE = 0.18, 1.0, 0.6
# Tiles take these shares of that width in turn. A narrow one is flatter, and a wide one surer.
TILE_SHARES = (0.7, 0.4, 1.0)
# The polynomials' degree is 2, and one more for so many symbols or subcarriers, up to a limit.
DEGREE_STEPS, MAX_DEGREES = (15, 12), (5, 6)
# The degree that a spread needs, by the cycles that its deviation turns in a window.
LEAST_DEGREE, DEGREES_A_CYCLE, MAX_DEGREE = 2.5, 9, 12
# Weak late paths hide from the spread. With more bits a symbol than these they matter, and so there
# are these further degrees in frequency.
DENSE_BITS, DENSE_DEGREES = 2, 2
# The budget: so many attempts, of which so many in a row may be grown without a gain of these nats
# an element. Each grows the best of up to so many tiles, which cost far less than growth.
MAX_ATTEMPTS, PATIENCE, GAIN_NATS, TILES = 12, 4, 0.05, 4
GOLDEN = 0.382  # of the band between one tile and the next, so that any few are spread out
MAX_REFITS = 6  # after growth, while a stream that is lost somewhere still gains
# The first attempt takes this share of a window at a time, or as many subcarriers as the delays'
# deviation needs to turn these cycles. The others take half as many.
STRIDE_SHARE, STRIDE_CYCLES = 0.2, 0.03

# Whether to stop at these streams, given which of them hold on the whole band.
Enough = Callable[[Tracks, np.ndarray], bool]


@dataclass(frozen=True, eq=False)
class Found:
    tracks: Tracks
    settled: np.ndarray  # (K,) bool: the stream holds on the whole band
    attempts: int
    is_enough: bool  # for the caller, who has ended the search


def follower_of(grid: Grid, tracks: Tracks) -> Follower:
    symbols, size = grid.used.shape
    elements = max(WINDOW_ELEMENTS * len(tracks), int(LEAST_WINDOW * grid.room))
    width = min(-(-elements // symbols), int(WINDOW_CYCLES / (grid.spread + TINY)))
    width = min(max(width, LEAST_WIDTH), size)
    along, across = (
        int(min(LEAST_DEGREE + DEGREES_A_CYCLE * cycles, MAX_DEGREE))
        for cycles in (grid.doppler * symbols, grid.spread * width)
    )
    along = min(along, 2 + symbols // DEGREE_STEPS[0], MAX_DEGREES[0])
    across = max(across, min(2 + width // DEGREE_STEPS[1], MAX_DEGREES[1]))
    across += DENSE_DEGREES * (grid.points.bits_per_symbol > DENSE_BITS)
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
    best, best_nats, vain, tiles = Tracks.blank(grid.used.shape, 0), 0.0, 0, tried
    settled, is_enough = np.zeros(0, bool), False
    # Every other attempt seeds and grows with all directions: a user may share an interferer's.
    views = [(grid, start)]
    if grid.clear is not None:
        views.insert(0, (grid.within(grid.clear), start.within(grid.clear)))
    lost = np.zeros(0, int)  # the subcarriers on which a stream is
    for attempt in range(MAX_ATTEMPTS):
        view, own_start = views[attempt % len(views)]
        # A stream that was lost in a fade is seeded beyond it. One that slipped grows back to it.
        places = lost if len(lost) and attempt % 3 else np.arange(grid.used.shape[1])
        options: list[tuple[Seed, Tracks, slice]] = []
        while len(options) < TILES and not (options and options[-1][0].is_final):
            tile, tiles = _tile(grid, users, places, tiles), tiles + 1
            kept = _kept_for(tile, best, settled, grid)
            options.append(
                (seed(view[:, tile], kept.view(tile), users, own_start, rng), kept, tile)
            )
        found, kept, tile = max(options, key=lambda each: (each[0].is_new, each[0].locked))
        # Growing only the same streams again seldom helps, so it counts twice.
        vain += 1 + (found.is_new and found.origins.min() >= 0)
        if found.is_new:
            tracks = (kept + Tracks.blank(grid.used.shape, 1))[found.origins]
            tracks.view(tile).put(found.tracks)
            tracks = _grown(view, grid, tracks, tile, is_first=not (tried or len(best)))
            if len(best):
                tracks = merged(best, tracks, grid.points, users)
                mend(view, tracks)
                refit(follower_of(grid, tracks))
            nats = np.maximum(tracks.score(), 0).sum() / grid.used.sum()
            vain *= nats <= best_nats + GAIN_NATS
            if nats > best_nats - GAIN_NATS:
                best, best_nats = tracks, nats
                is_lost = best.lost(grid.used, grid.points)
                settled = best.are_users(grid.used) & ~is_lost.any(axis=0)
                lost = np.flatnonzero(is_lost.any(axis=1))
            is_enough = bool(enough and enough(best, settled))
            if is_enough or settled.sum() == users or _are_all(grid, best, settled):
                break
        if vain >= PATIENCE:
            break
    rows = np.flatnonzero(best.are_users(grid.used))
    return Found(best[rows], settled[rows], tiles - tried, is_enough)


def _are_all(grid: Grid, tracks: Tracks, settled: np.ndarray) -> bool:
    """Whether the streams that hold are all there are."""
    rows = np.flatnonzero(settled)
    return bool(len(rows)) and leaves_only_noise(follower_of(grid, tracks[rows]))


def _tile(grid: Grid, users: int, places: np.ndarray, number: int) -> slice:
    size, share = grid.used.shape[1], TILE_SHARES[number % len(TILE_SHARES)]
    width = min(max(round(share * _tile_width(grid, users)), 2), size)
    middle = int(places[int((number + 1) * GOLDEN % 1 * len(places))])
    first = min(max(middle - width // 2, 0), size - width)
    return slice(first, first + width)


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


def _grown(view: Grid, grid: Grid, tracks: Tracks, tile: slice, is_first: bool) -> Tracks:
    """Grown in one view of the grid, and fitted again in the whole of it."""
    follower = follower_of(view, tracks)
    share = min(STRIDE_SHARE, 1 / len(tracks))  # each stream adds to a prediction's error
    stride = min(share * follower.width, STRIDE_CYCLES / (grid.spread + TINY))
    grow(follower, tile, max(int(stride if is_first else stride / 2), 1))
    tracks.given_mean[:], tracks.given_doubt[:] = 0, 1
    mend(view, tracks)
    follow_phase_noise(follower)
    follower = follower if view is grid else follower_of(grid, tracks)
    for _ in range(MAX_REFITS):
        before = tracks.score()
        refit(follower)
        rising = tracks.score() > before + GAIN_NATS * grid.used.sum()
        if not (rising & tracks.lost(grid.used, grid.points).any(axis=0)).any():
            break
    return tracks[distinct(tracks)]
