"""Faults of single antennas: clipping, silence, and I and Q swapped."""

import math

import numpy as np

from ..dsp.linalg import adjoint, squared
from ..dsp.spectra import blocks_of, spread
from ..link import Link
from .finding import Finding, antennas
from .outcome import Outcome

# With this share of a Gaussian signal's values at the rails, distortion is about 30 dB down.
WATCHED_SNAPSHOTS, WATCHED_ANTENNAS = 8192, 16  # enough to show clipping, and quick
LEVEL_STEP, LOUDER = 32, 1.2
CLIPPED_SHARE = 0.005
LEVELS = 4096
# A rail holds this many times the values of each of the next few levels, which lie within a quarter
# of the range. A noiseless signal has few levels, but its extremes are no commoner than the rest.
PILE_UP = 3
NEXT_LEVELS = 3
OUTER = 0.375  # of the range, from the extreme
CHANCE_VALUES = 10  # so many more can meet there by chance in a short window of integers

DEAF = 0.01  # of an antenna's even share of the users' power
CHANCE_OF_A_NULL = 1e-3  # that Rayleigh fading leaves any antenna below the bar

MIRROR_SYMBOLS = 240  # a block, over which the channel should stay
MIRROR_ANCHORS = 12
# Squared correlations count from this many times chance, which is one over the block's symbols.
CORRELATED = 5.0


class ClippingWatch:
    """Looks at each piece of a stream that is louder than those before, until it finds clipping."""

    def __init__(self) -> None:
        self._pieces: list[np.ndarray] = []
        self._position, self._loudest = 0, 0.0

    @property
    def room(self) -> int:
        """The snapshots until it looks again."""
        return WATCHED_SNAPSHOTS - self._position % WATCHED_SNAPSHOTS

    def add(self, snapshots: np.ndarray) -> list[tuple[int, Finding]]:
        """It looks at the same pieces however the stream is cut."""
        found = []
        while len(snapshots):
            piece, snapshots = snapshots[: self.room, :WATCHED_ANTENNAS], snapshots[self.room :]
            self._position += len(piece)
            if len(piece) == WATCHED_SNAPSHOTS:
                found += self.look(piece, self._position)
            else:
                self._pieces.append(piece.copy())
                found += [] if self._position % WATCHED_SNAPSHOTS else self.flush()
        return found

    def flush(self) -> list[tuple[int, Finding]]:
        pieces, self._pieces = self._pieces, []
        return self.look(np.concatenate(pieces), self._position) if pieces else []

    def look(self, snapshots: np.ndarray, stop: int) -> list[tuple[int, Finding]]:
        """For a caller who cuts the stream itself. These snapshots end before `stop`."""
        for first in range(0, len(snapshots), WATCHED_SNAPSHOTS):
            piece = snapshots[first : first + WATCHED_SNAPSHOTS, :WATCHED_ANTENNAS]
            with np.errstate(invalid="ignore"):  # a signalling NaN
                some = piece[::LEVEL_STEP].astype(complex)
            if not math.isfinite(energy := np.vdot(some, some).real):
                energy = squared(some[np.isfinite(some)]).sum()
            level = float(energy) / some.size
            if level > LOUDER * self._loudest:
                self._loudest = level
                if found := clipping(piece):
                    self._loudest = np.inf
                    return [(stop - len(snapshots) + first, found)]
        return []


def clipping(snapshots: np.ndarray) -> Finding | None:
    """I, Q or the magnitude piles up at an extreme."""
    finite = snapshots[np.isfinite(snapshots).all(axis=1)].T.astype(complex, order="C")
    if not finite.size:
        return None
    at_rails = sum(_at_top(sign * part) for part in (finite.real, finite.imag) for sign in (1, -1))
    shares = np.maximum(at_rails / 2, _at_top(abs(finite)))
    clipped = np.flatnonzero(shares > CLIPPED_SHARE)
    if not len(clipped):
        return None
    where = "all antennas" if len(clipped) == len(shares) > 1 else antennas(clipped)
    return Finding(
        "clipping",
        f"The samples are clipped on {where}: up to {shares.max():.1%} of the values are at full "
        "scale. Lower the radio's gain, or the scale at which the file is written.",
    )


def _at_top(values: np.ndarray) -> np.ndarray:
    """For each row, the share of its values at its largest one, if they pile up there."""
    top = values.max(axis=1, keepdims=True)
    step = np.maximum(np.ptp(values, axis=1, keepdims=True), abs(top)) / LEVELS
    shares = (top - values < step / 2).mean(axis=1)
    for row in np.flatnonzero(shares):
        if shares[row] > CLIPPED_SHARE / 4:
            counts = np.bincount(np.rint((top[row] - values[row]) / step[row]).astype(int))
            near = counts[1 + np.flatnonzero(counts[1 : LEVELS // 4])[:NEXT_LEVELS]]
            piled = len(near) == NEXT_LEVELS and counts[0] > PILE_UP * near.max() + CHANCE_VALUES
            if piled and not _has_other_piles(counts):
                continue
        shares[row] = 0
    return shares


def _has_other_piles(counts: np.ndarray) -> bool:
    """A few users with little noise pile up at each of their points, not only at the extreme."""
    held = counts[counts > 0]
    outer = np.count_nonzero(counts[: int(OUTER * LEVELS)])  # silence piles up further in
    inner, beside = held[1:-1], np.minimum(held[:-2], held[2:])
    piles = (inner > PILE_UP * beside + CHANCE_VALUES) & (PILE_UP * inner > counts[0])
    return bool(piles[: outer - 1].any())


def are_dead(live: np.ndarray, link: Link, outcome: Outcome) -> np.ndarray:
    """For each antenna, whether it is not one of the `live` ones, or no user reaches it."""
    dead = ~np.isin(np.arange(link.antennas), live)
    if users := outcome.users:
        # The mean of r exponential powers is below a small ε with the chance (r ε)ʳ / r!.
        log_chance = math.log(CHANCE_OF_A_NULL / link.antennas) + math.lgamma(users + 1)
        bar = min(math.exp(log_chance / users) / users, DEAF)
        dead |= outcome.hearing < bar * outcome.hearing.mean()
    return dead


def dead_antennas(dead: np.ndarray, snapshots: np.ndarray) -> Finding | None:
    if len(broken := np.flatnonzero(dead & ~np.isfinite(snapshots).any(axis=0))):
        return Finding(
            "dead-antenna",
            f"Only NaN or infinity arrives on {antennas(broken)}, which spoils every frame. Put "
            "zeros in its place, or leave it out.",
        )
    if not dead.any():
        return None
    return Finding(
        "dead-antenna",
        f"No signal arrives on {antennas(np.flatnonzero(dead))}, which may be dead. Check the "
        f"cables and gains. The other {np.sum(~dead)} can separate as many users at most.",
    )


def mirrored_rows(signals: np.ndarray, link: Link) -> np.ndarray:
    """Which of (A, n) signals correlate with the conjugates of the others: the smaller set."""
    size = min(MIRROR_SYMBOLS * link.sps, signals.shape[1])
    blocks, anchors = blocks_of(signals, size).swapaxes(0, 1), spread(len(signals), MIRROR_ANCHORS)
    back, chance = adjoint(blocks[:, anchors]), link.sps / size
    plain, crossed = (squared(blocks @ each / size).mean(axis=0) for each in (back, back.conj()))
    own = anchors, np.arange(len(anchors))
    if crossed[own].mean() > CORRELATED * chance:  # a real signal, such as BPSK, has no handedness
        return anchors[:0]
    plain[own] = crossed[own] = 0
    sides = np.sign(np.linalg.eigh((plain - crossed)[anchors])[1][:, -1])
    lead = (plain - crossed) @ sides / max(len(anchors) - 1, 1)
    fewer = min(lead > CORRELATED * chance, lead < -CORRELATED * chance, key=np.count_nonzero)
    # Two sets that do not correlate at all, as on a DFT channel, lead in opposite ways too.
    across = crossed[fewer][:, ~fewer[anchors]]
    return np.flatnonzero(fewer & (across.sum() > CORRELATED * chance * across.size))


def mirrored_antennas(numbers: np.ndarray) -> Finding:
    return Finding(
        "mirrored",
        f"The spectrum on {antennas(numbers)} is the mirror image of the others': I and Q are "
        "swapped on one of the two sets. Wire or configure all alike. If all are then mirrored, "
        "give --swap-iq.",
    )
