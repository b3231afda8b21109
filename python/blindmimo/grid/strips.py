"""The last passes over a grid, and its division into strips if the channel is too fast."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ..detection.linalg import squared
from ..naming.header import assign
from .follower import Grid, Window
from .growth import follow_phase_noise, refit
from .search import follower_of, search
from .seeding import Start
from .tracks import Tracks

# A grid of more symbols than the first is always halved. One of more than the second is, if that
# finds more. The halves share a few symbols, in which their streams are matched.
MAX_SYMBOLS, SHORT_SYMBOLS = 64, 20
SHARED_SYMBOLS = 2
FINAL_PASSES = 2
# A channel with this share of its power beyond a straight line in time may have slipped in a fade.
FAST = 0.02
HIT = 2.5  # times the usual error: a subcarrier with more has an interferer of its own


@dataclass(frozen=True, eq=False)
class Patch:
    """The channel of some elements. Stream j of the window is row rows[j], times rotations[j]."""

    first_symbol: int
    columns: slice
    window: Window
    rows: np.ndarray
    rotations: np.ndarray

    def renamed(self, rows: np.ndarray, rotations: np.ndarray) -> "Patch":
        """As `Streams.renamed`, for one frame."""
        return replace(self, rows=rows[self.rows], rotations=self.rotations * rotations[self.rows])


@dataclass(frozen=True, eq=False)
class Separated:
    """K rows, of which those with no stream are zero. Arrays are (S, N, K) unless stated."""

    symbols: np.ndarray  # from the whole fit
    error: np.ndarray  # their expected squared error
    held_out: np.ndarray  # each from the fit without its own element
    variance: np.ndarray  # of those
    nats: np.ndarray
    cycles: np.ndarray  # (S, K): how far each carrier turns from this symbol to the next
    patches: list[Patch]  # a later one overrides an earlier
    settled: bool
    attempts: int


def separate(grid: Grid, users: int, start: Start, rng: np.random.Generator) -> Separated:
    symbols = len(grid.used)
    whole = _in_one(grid, users, start, rng) if symbols <= MAX_SYMBOLS else None
    if whole and (
        symbols <= SHORT_SYMBOLS or whole.settled and not any(map(_is_fast, whole.patches))
    ):
        return whole
    middle, every = symbols // 2, slice(None)
    early = separate(grid[: middle + SHARED_SYMBOLS, every], users, start, rng)
    halves = _joined(early, separate(grid[middle:, every], users, start, rng), middle, grid)
    return whole if whole and whole.nats.sum() >= halves.nats.sum() else halves


def _in_one(grid: Grid, users: int, start: Start, rng: np.random.Generator) -> Separated:
    shape = (*grid.used.shape, users)
    symbols, held_out = np.zeros((2, *shape), np.complex64)
    error, variance, nats = np.zeros((3, *shape), np.float32)
    result = Separated(symbols, error, held_out, variance, nats, np.zeros(shape[::2]), [], False, 0)
    if not grid.used.any():
        return replace(result, settled=True)
    found = search(grid, users, start, rng)
    tracks, count = found.tracks, len(found.tracks)
    if count:
        follower = follower_of(grid, tracks, users)
        for _ in range(FINAL_PASSES - 1):
            deque(refit(follower), 0)
            follow_phase_noise(follower)
        for window, columns in refit(follower):
            if (used := grid.used[:, columns]).any():
                symbols[:, columns, :count][used] = follower.outputs(window, columns)
            result.patches.append(Patch(0, columns, window, np.arange(count), np.ones(count)))
        error[..., :count] = squared(symbols[..., :count] - tracks.mean) + tracks.doubt
        held_out[..., :count], nats[..., :count] = tracks.outputs, tracks.nats
        variance[..., :count] = tracks.variance * _hits(tracks)[:, None] * grid.used[..., None]
        result.cycles[:, :count] = (tracks.cycles[-1] - tracks.cycles[0]) / max(shape[0] - 1, 1)
    return replace(result, settled=bool(count and found.settled.all()), attempts=found.attempts)


def _hits(tracks: Tracks) -> np.ndarray:
    """(N,) how many times their variance the errors on each subcarrier are, if that is plain."""
    ratios = (squared(tracks.outputs - tracks.mean) + tracks.doubt) / tracks.variance
    ratios, spread = ratios.mean(axis=(0, 2)), 1 / np.sqrt(ratios[:, 0].size)
    return np.where(ratios > HIT * (1 + 2 * spread), ratios, 1)


def _is_fast(patch: Patch) -> bool:
    channel = patch.window.channel(np.array([patch.columns.start]))[:, 0]
    time = np.arange(len(channel))
    turn = np.angle((channel[1:] * channel[:-1].conj()).sum(axis=(0, 2)))
    channel = channel * np.exp(-1j * np.outer(time, turn))[..., None]
    line = np.linalg.qr(np.vander(time, 2))[0]
    straight = squared(np.tensordot(line.T, channel, 1)).sum(axis=(0, 2))
    return bool(np.any(straight < (1 - FAST) * squared(channel).sum(axis=(0, 2))))


def _joined(early: Separated, late: Separated, first: int, grid: Grid) -> Separated:
    """With the late strip, from symbol `first` on, in the early one's rows and rotations."""
    overlap = np.einsum(
        "snk,snj->kj", late.symbols[:SHARED_SYMBOLS].conj(), early.symbols[first:], dtype=complex
    )
    rows, turns = assign(-abs(overlap)), grid.points.rotations
    rotations = turns[
        (overlap[np.arange(len(rows)), rows, None] * turns.conj()).real.argmax(axis=1)
    ]
    order, arrays = rows.argsort(), {}
    for name in ("symbols", "error", "held_out", "variance", "nats", "cycles"):
        values = getattr(late, name)
        values = values * rotations if np.iscomplexobj(values) else values
        arrays[name] = np.concatenate([getattr(early, name)[:first], values[..., order]])
    patches = [replace(each, first_symbol=first + each.first_symbol) for each in late.patches]
    return Separated(
        **arrays,
        patches=early.patches + [each.renamed(rows, rotations) for each in patches],
        settled=early.settled and late.settled,
        attempts=early.attempts + late.attempts,
    )
