"""The blind start, on a tile of a few subcarriers where the channel is nearly flat.

The flat detector's ℓ3 and fourth-moment steps separate the tile's sources without regard to their
phases. Each stream's own delay and Doppler shift then show as a line in the two-dimensional
spectrum of its fourth power. Decisions on a channel that varies do the rest. Users who are found
are subtracted, and the search goes on in what they leave.
"""

import numpy as np
import scipy.fft

from ..detection.carrier import find_phase, stripped
from ..detection.soft import posterior
from ..detection.subspace import sketch_len
from ..dsp.linalg import TINY, Matrix, complex_normal, phases, squared
from .follower import Follower, Grid
from .merging import distinct
from .sources import Start
from .stepping import Step
from .tracks import Tracks, carriers

DEGREES = (2, 2)
ROUNDS = 3
SPARE_SOURCES = 2  # more in each round after the first, in case an interferer took a user's place
SYMBOLS_A_SOURCE = 8
MAX_STEPS = 12
KNOWN_STEPS = 3  # where all streams are known, and only have to settle on this tile
LEARNING = 0.5
SETTLED_NATS = 0.02  # an element and stream
# The first decisions assume this variance, and that their errors exceed the noise so many times.
FIRST_VARIANCE = {True: 0.15, False: 0.1}  # by whether the constellation is round
FIRST_EXCESS = 3.0
# The spectrum is this much finer than the tile in time and in frequency, and a line is less likely
# the more of these spreads it lies from zero, in cycles a symbol and a subcarrier.
PADDING = (4, 8)
SLOPE_SPREADS = (0.02, 0.04)


def seed(
    grid: Grid, tracks: Tracks, tile: slice, users: int, start: Start, rng: np.random.Generator
) -> Tracks:
    """The streams of `tracks` that hold on the tile, and new ones that are decided there alone."""
    part, best = grid[:, tile], tracks
    for number in range(ROUNDS):
        known = len(tracks)
        if known >= users:
            _settle(part, tracks.view(tile), KNOWN_STEPS)
            return tracks
        rest = part.snapshots
        if known:
            follower = Follower(part, tracks.view(tile), part.used.shape[1], DEGREES)
            (window,) = follower.run([Step(0, 0, 0, 0, is_kept=True)])
            rest = rest - window.received(follower.tracks.mean, slice(0, follower.width))
        signals = _separate(rest[part.used], users - known, number, part, start, rng)
        if not len(signals):
            break
        new = Tracks.blank(grid.used.shape, len(signals))
        _decide_first(signals, part, new.view(tile))
        tracks = tracks + new
        _settle(part, tracks.view(tile), MAX_STEPS)
        order, real = distinct(tracks.view(tile)), tracks.view(tile).are_users(part.used)
        order = order[np.argsort(~real[order], kind="stable")]  # a tone can score above any user
        order = order[:users]
        best, tracks = tracks[order], tracks[order[real[order]]]
        if len(tracks) == users or number and len(tracks) <= known:
            break
    return best


def _separate(
    snapshots: Matrix, missing: int, number: int, tile: Grid, start: Start, rng: np.random.Generator
) -> Matrix:
    """(r, n) the sources of (n, M) snapshots, each in any phase."""
    count, antennas = snapshots.shape
    most = min(missing + number * SPARE_SOURCES, antennas, count // SYMBOLS_A_SOURCE)
    if not most or not snapshots.any():
        return snapshots[:0]
    sketch = complex_normal(rng, (sketch_len(most, count), most))
    return tile.stages.sources(snapshots, sketch, start, tile.points)


def _decide_first(signals: Matrix, tile: Grid, tracks: Tracks) -> None:
    """Finds each source's carrier, and writes its first decisions."""
    points, (symbols, width) = tile.points, tile.used.shape
    lines = np.zeros((len(signals), symbols, width), np.complex64)
    weak = points.is_round and points.is_square  # |y|² in place of |y|⁴ lets less noise in
    lines[:, tile.used] = (phases(signals) * signals) ** 2 if weak else stripped(signals, points)
    shape = PADDING[0] * symbols, PADDING[1] * width
    along, across = (scipy.fft.fftfreq(size) / points.symmetry for size in shape)
    nats = (
        squared(scipy.fft.fft2(lines, shape))
        / (squared(lines).sum(axis=(1, 2)) + TINY)[:, None, None]
    )
    nats -= ((along[:, None] / SLOPE_SPREADS[0]) ** 2 + (across / SLOPE_SPREADS[1]) ** 2) / 2
    rows, columns = np.unravel_index(nats.reshape(len(nats), -1).argmax(axis=1), shape)
    tracks.cycles[:] = np.outer(np.arange(symbols) - (symbols - 1) / 2, along[rows])
    tracks.slope[:], tracks.excess[:] = across[columns], FIRST_EXCESS
    outputs = signals.T * carriers(tracks.cycles, tracks.slope, width)[tile.used].conj()
    outputs *= find_phase(outputs.T, points)
    variance = np.float32(FIRST_VARIANCE[points.is_round])
    tracks.mean[tile.used], tracks.doubt[tile.used], _ = posterior(outputs, points, variance)


def _settle(tile: Grid, tracks: Tracks, steps: int) -> None:
    width, before = tile.used.shape[1], -np.inf
    follower = Follower(tile, tracks, width, DEGREES)
    for _ in range(steps):
        follower.run([Step(0, 0, width, LEARNING)])
        nats = np.maximum(tracks.score(), 0).mean() / tile.used.sum()
        if tracks.are_users(tile.used).all() and nats < before + SETTLED_NATS:
            return
        before = nats
