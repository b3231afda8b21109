"""The last passes over a grid, and its division into strips if the channel is too fast."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..detection.header import assign
from ..dsp.linalg import squared
from .follower import Grid, Window, follower_of
from .growth import follow_phase_noise, refit
from .search import Enough, search
from .sources import Start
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
    window: Window
    rows: np.ndarray
    rotations: np.ndarray

    def renamed(self, rows: np.ndarray, rotations: np.ndarray) -> "Patch":
        """As `Streams.renamed`, for one frame."""
        turned = self.rotations * rotations[self.rows]
        return Patch(self.first_symbol, self.window, rows[self.rows], turned)


@dataclass(frozen=True, eq=False)
class Separated:
    """K rows, of which those with no stream are zero. Arrays are (S, N, K) unless stated."""

    symbols: np.ndarray  # from the whole fit
    error: np.ndarray  # their expected squared error
    held_out: np.ndarray  # each from the fit without its own element
    variance: np.ndarray  # of those
    nats: np.ndarray
    cycles: np.ndarray  # (S, K): how far each carrier turns from this symbol to the next
    slope: np.ndarray  # (S, K): and from one subcarrier to the next
    patches: list[Patch]  # a later one overrides an earlier
    settled: bool = False
    attempts: int = 0
    data: np.ndarray | None = None  # (size, K), as in `Streams`

    def arrays(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}

    def renamed(self, rows: np.ndarray, rotations: np.ndarray) -> "Separated":
        """As `Streams.renamed`, for one frame."""
        arrays = {
            name: (each * rotations if np.iscomplexobj(each) else each)[..., rows.argsort()]
            for name, each in self.arrays().items()
        }
        patches = [each.renamed(rows, rotations) for each in self.patches]
        return replace(self, **arrays, patches=patches)


def separate(
    grid: Grid, users: int, start: Start, rng: np.random.Generator, enough: Enough | None = None
) -> Separated:
    symbols = len(grid.used)
    whole = _in_one(grid, users, start, rng, enough) if symbols <= MAX_SYMBOLS else None
    if whole and (
        symbols <= SHORT_SYMBOLS
        or whole.settled
        and (enough or not any(map(_is_fast, whole.patches)))
    ):
        return whole
    halves = in_halves(grid, users, start, rng, enough)
    return whole if whole and whole.nats.sum() >= halves.nats.sum() else halves


def in_halves(
    grid: Grid, users: int, start: Start, rng: np.random.Generator, enough: Enough | None = None
) -> Separated:
    middle = len(grid.used) // 2
    early, late = (
        separate(grid[symbols, :], users, start, rng, enough)
        for symbols in (slice(middle + SHARED_SYMBOLS), slice(middle, None))
    )
    return _joined(early, late, middle, grid)


def _in_one(
    grid: Grid, users: int, start: Start, rng: np.random.Generator, enough: Enough | None
) -> Separated:
    if not grid.used.any():
        tracks = Tracks.blank(grid.used.shape, 0)
        return replace(summed_up(grid, tracks, tracks.outputs, [], users), settled=True)
    found = search(grid, users, start, rng, enough)
    tracks, count = found.tracks, len(found.tracks)
    symbols, patches = np.zeros_like(tracks.outputs), []
    if count:
        follower = follower_of(grid, tracks)
        for _ in range(FINAL_PASSES - 1):
            refit(follower)
            follow_phase_noise(follower)
        patches = [
            Patch(0, each, np.arange(count), np.ones(count)) for each in refit(follower, symbols)
        ]
    result = summed_up(grid, tracks, symbols, patches, users)
    settled = found.is_enough or bool(count and found.settled.all())
    return replace(result, settled=settled, attempts=found.attempts)


def summed_up(
    grid: Grid, tracks: Tracks, symbols: np.ndarray, patches: list[Patch], users: int
) -> Separated:
    """With the tracks in the first rows."""
    length, used = len(grid.used), grid.used[..., None]
    arrays: dict[str, Any] = {
        "symbols": symbols,
        "error": squared(symbols - tracks.mean) + tracks.doubt,
        "held_out": tracks.outputs,
        "variance": tracks.variance * (_hits(tracks)[:, None] if len(tracks) else 1) * used,
        "nats": tracks.nats,
        "cycles": np.tile(tracks.turning(), (length, 1)),
        "slope": np.tile(tracks.slope, (length, 1)),
    }
    for name, each in arrays.items():
        arrays[name] = np.zeros((*each.shape[:-1], users), each.dtype, "F")
        arrays[name][..., : len(tracks)] = each
    return Separated(**arrays, patches=patches)


def _hits(tracks: Tracks) -> np.ndarray:
    """(N,) how many times their variance the errors on each subcarrier are, if that is plain."""
    ratios = (squared(tracks.outputs - tracks.mean) + tracks.doubt) / tracks.variance
    ratios, spread = ratios.mean(axis=(0, 2)), 1 / np.sqrt(ratios[:, 0].size)
    return np.where(ratios > HIT * (1 + 2 * spread), ratios, 1)


def _is_fast(patch: Patch) -> bool:
    channel = patch.window.channel(np.array([patch.window.target.start]))[:, 0]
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
    late = late.renamed(rows, rotations)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(early, name)[:first], each])
        for name, each in late.arrays().items()
    }
    patches = [replace(each, first_symbol=first + each.first_symbol) for each in late.patches]
    return Separated(
        **arrays,
        patches=early.patches + patches,
        settled=early.settled and late.settled,
        attempts=early.attempts + late.attempts,
    )
