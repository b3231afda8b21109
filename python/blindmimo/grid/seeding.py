"""The blind start, on a tile of a few subcarriers where the channel is nearly flat.

The flat detector's ℓ3 and fourth-moment steps separate the tile's sources without regard to their
phases. Each stream's own delay and Doppler shift then show as a line in the two-dimensional
spectrum of its fourth power. Decisions on a channel that varies do the rest. Users who lock
are subtracted, and the others start again in what they leave.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..detection.carrier import find_phase, stripped
from ..detection.soft import posterior
from ..detection.subspace import sketch_len
from ..dsp.linalg import TINY, Matrix, complex_normal, phases, squared
from .follower import Follower, Grid, Window
from .merging import distinct
from .sources import Start
from .stepping import Step
from .tracks import Tracks, carriers

# The tile's polynomials have these degrees in time and in frequency, and one more for so many
# symbols, or cycles of the delays' deviation. With more, a fit follows wrong decisions as well.
DEGREES, SYMBOLS_A_DEGREE, CYCLES_A_DEGREE = (1, 2), 20, 0.25
# Users from earlier tiles are subtracted by a plane: each further term takes more of the others.
KNOWN_DEGREES = (1, 1)
ROUNDS = 3
SPARE_SOURCES = 2  # more in each further round, in case an interferer took a user's place
SYMBOLS_A_SOURCE = 8
# The steps go in bouts, until one gains less than these nats an element and stream.
STEPS_A_BOUT, MAX_BOUTS, SETTLED_NATS = 4, 5, 0.04
LEARNING = 0.5
# Variances as shares of the squared gap between points. A fit to wrong decisions seldom gets below
# the first. Where the noise alone leaves the second, a stream cannot be expected to.
LOCKED, NOISY = 0.065, 0.045
# The first decisions assume this variance, and that their errors exceed the noise so many times.
FIRST_VARIANCE = {True: 0.15, False: 0.1}  # by whether the constellation is round
FIRST_EXCESS = 3.0
# The spectrum is this much finer than the tile in time and in frequency, and a line is less likely
# the further it lies from zero. Most lie within these cycles a symbol and a subcarrier, and half
# the delay spread, but a few lie far out: so the prior is Student's t, with this exponent.
PADDING = (4, 8)
USUAL_SLOPES, SLOPE_TAIL = (0.005, 0.008), 1.5


@dataclass(frozen=True, eq=False)
class Seed:
    tracks: Tracks  # on the tile
    origins: np.ndarray  # (K,) which of the earlier streams each is, or −1
    locked: int  # how many sit on the constellation
    is_new: bool  # it has a user who was not given
    is_final: bool  # no other tile would be better


def seed(tile: Grid, tracks: Tracks, users: int, start: Start, rng: np.random.Generator) -> Seed:
    """The earlier streams that hold on a tile, which are its `tracks`, and new ones."""
    origins, spare, whole = np.arange(len(tracks)), 0, slice(0, tile.used.shape[1])
    best, best_rank = Seed(tracks, origins, 0, False, False), (-1, 0, 0.0)
    rest = tile.snapshots
    if 0 < len(tracks) < users:
        window = Follower(tile, tracks, whole.stop, KNOWN_DEGREES).fit(0)
        rest = rest - window.received(tracks.mean, whole)
    for number in range(ROUNDS):
        known = len(tracks)
        if known < users:
            new = _first_streams(rest[tile.used], users - known + spare, tile, start, rng)
            if not len(new) and (number or not known):
                break
            tracks, origins = tracks + new, np.append(origins, np.full(len(new), -1))
        window = _settle(tile, tracks, MAX_BOUTS if len(tracks) > known else 1)
        order, real = distinct(tracks), tracks.are_users(tile.used)
        order = order[np.argsort(~real[order], kind="stable")]  # a tone can score above any user
        order = order[:users]
        real &= np.bincount(order, minlength=len(real)) > 0
        given, gap = (tracks.given_doubt < 1).any(axis=(0, 1)), tile.points.gap
        locked = real & (tracks.variance[tile.used].mean(axis=0) < LOCKED * gap)
        noisy = window.fit.noise > NOISY * gap * squared(window.fit.coefficients).sum(axis=(1, 2))
        held = real & (locked | noisy | given)
        is_final = held.sum() == users or np.array_equal(held, real) and not window.fit.excess
        if (rank := (locked.sum(), real.sum(), tracks.score()[order].sum())) > best_rank:
            is_new = bool((real & ~given).any())
            best = Seed(tracks[order], origins[order], int(locked.sum()), is_new, bool(is_final))
            best_rank = rank
        spare = SPARE_SOURCES * (number + 1) if real.sum() < users else 0
        if is_final or held.sum() <= known and (number or not spare):
            break
        rest = tile.snapshots - window.received(tracks.mean * held, whole)
        tracks, origins = tracks[np.flatnonzero(held)], origins[held]
    return best


def _first_streams(
    snapshots: Matrix, most: int, tile: Grid, start: Start, rng: np.random.Generator
) -> Tracks:
    """The sources in (n, M) snapshots, which are the tile's used ones."""
    count, antennas = snapshots.shape
    most, signals = min(most, antennas, count // SYMBOLS_A_SOURCE), snapshots[:0]
    if most and snapshots.any():
        sketch = complex_normal(rng, (sketch_len(most, count), most))
        signals = tile.stages.sources(snapshots, sketch, start, tile.points)
    tracks = Tracks.blank(tile.used.shape, len(signals))
    if len(signals):
        _decide_first(signals, tile, tracks)
    return tracks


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
    usual = USUAL_SLOPES[0], USUAL_SLOPES[1] + tile.spread / 2
    nats -= SLOPE_TAIL * np.add.outer(
        *map(np.log1p, ((along / usual[0]) ** 2, (across / usual[1]) ** 2))
    )
    rows, columns = np.unravel_index(nats.reshape(len(nats), -1).argmax(axis=1), shape)
    tracks.cycles[:] = np.outer(np.arange(symbols) - (symbols - 1) / 2, along[rows])
    tracks.slope[:], tracks.excess[:] = across[columns], FIRST_EXCESS
    outputs = signals.T * carriers(tracks.cycles, tracks.slope, width)[tile.used].conj()
    outputs *= find_phase(outputs.T, points)
    variance = np.float32(FIRST_VARIANCE[points.is_round])
    tracks.mean[tile.used], tracks.doubt[tile.used], _ = posterior(outputs, points, variance)


def _settle(tile: Grid, tracks: Tracks, bouts: int) -> Window:
    (symbols, width), before = tile.used.shape, -np.inf
    along, across = symbols // SYMBOLS_A_DEGREE, int(tile.spread * width / CYCLES_A_DEGREE)
    follower = Follower(tile, tracks, width, (DEGREES[0] + along, DEGREES[1] + across))
    steps = (STEPS_A_BOUT - 1) * [Step(0, 0, width, LEARNING, measures_noise=False)]
    for _ in range(bouts):
        (window,) = follower.run([*steps, Step(0, 0, width, LEARNING, is_kept=True)])
        nats = np.maximum(tracks.score(), 0).mean() / tile.used.sum()
        if nats < before + SETTLED_NATS and tracks.are_users(tile.used).all():
            break
        before = nats
    return window
