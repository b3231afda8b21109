"""Finds a grid's users: seed, grow and refit, from one tile after another until all hold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import TINY
from .follower import Grid, follower_of
from .growth import follow_phase_noise, grow, leaves_only_noise, refit
from .merging import distinct, merged
from .seams import mend
from .sources import Start
from .tiles import Option, Progress, Tiles
from .tracks import Tracks

# The budget: so many attempts, of which so many in a row may pass without a gain of these nats an
# element. One that only grows the earlier streams again counts twice.
MAX_ATTEMPTS, PATIENCE, GAIN_NATS = 12, 4, 0.05
MAX_REFITS = 6  # after growth, while a stream that is lost somewhere still gains
# The first attempt takes this share of a window at a time, or as many subcarriers as the delays'
# deviation needs to turn these cycles. The others take half as many, and so does a second try if a
# stream has passed through a fade: it may have come out rotated.
STRIDE_SHARE, STRIDE_CYCLES = 0.2, 0.03

# Whether to stop at these streams, given which of them hold on the whole band.
Enough = Callable[[Tracks, np.ndarray], bool]


@dataclass(frozen=True, eq=False)
class Found:
    tracks: Tracks
    settled: np.ndarray  # (K,) bool: the stream holds on the whole band
    attempts: int  # tiles
    is_enough: bool  # for the caller, who has ended the search


def search(
    grid: Grid,
    users: int,
    start: Start,
    rng: np.random.Generator,
    enough: Enough | None = None,
    tried: int = 0,
) -> Found:
    """Begins after the tiles that an earlier search has `tried`."""
    best = Progress(Tracks.blank(grid.used.shape, 0), np.zeros((0, 0), bool), np.zeros(0, bool))
    tiles, best_nats, vain, is_enough = Tiles(users, rng, tried), 0.0, 0, False
    # Every other attempt seeds and grows with all directions: a user may share an interferer's.
    views = [(grid, start)]
    if grid.clear is not None:
        views.insert(0, (grid.within(grid.clear), start.within(grid.clear)))
    for attempt in range(MAX_ATTEMPTS):
        view, own_start = views[attempt % len(views)]
        # Two of three seed where a stream is lost. One that has only slipped must grow back there.
        places = best.lost.any(axis=1) if attempt % 3 and best.lost.any() else grid.used.any(axis=0)
        option = tiles.best(view, own_start, best, np.flatnonzero(places))
        vain += 1
        if option.seed.is_new:
            is_first = not (tried or len(best.tracks))
            tracks = _grown(view, grid, option, is_first)
            if len(best.tracks):
                tracks = merged(best.tracks, tracks, grid.points, users)
                mend(view, tracks)
                refit(follower_of(grid, tracks))
            nats = np.maximum(tracks.score(), 0).sum() / grid.used.sum()
            vain = 0 if nats > best_nats + GAIN_NATS else vain + (option.seed.origins.min() >= 0)
            if nats > best_nats - GAIN_NATS:
                best, best_nats = Progress.of(grid, tracks), nats
            is_enough = bool(enough and enough(best.tracks, best.settled))
            if is_enough or best.settled.sum() == users or _are_all(grid, best):
                break
        if vain >= PATIENCE:
            break
    rows = np.flatnonzero(best.tracks.are_users(grid.used))
    return Found(best.tracks[rows], best.settled[rows], tiles.tried - tried, is_enough)


def _are_all(grid: Grid, so_far: Progress) -> bool:
    """Whether the streams that hold are all there are."""
    rows = np.flatnonzero(so_far.settled)
    return bool(len(rows)) and leaves_only_noise(follower_of(grid, so_far.tracks[rows]))


def _grown(view: Grid, grid: Grid, option: Option, is_first: bool) -> Tracks:
    """Grown in one view of the grid, and fitted again in the whole of it."""
    tracks, tile = option.tracks(), option.columns
    follower = follower_of(view, tracks)
    share = min(STRIDE_SHARE, 1 / len(tracks))  # each stream adds to a prediction's error
    stride = min(share * follower.width, STRIDE_CYCLES / (grid.spread + TINY))
    careful = max(int(stride / 2), 1)
    grow(follower, tile, max(int(stride), 1) if is_first else careful)
    if is_first and stride >= 2 and tracks.fade(view.used, grid.points).any():
        tracks = option.tracks()
        follower = follower_of(view, tracks)
        grow(follower, tile, careful)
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
