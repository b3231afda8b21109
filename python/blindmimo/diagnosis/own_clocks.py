"""Counts the sound frames of senders who share no start, from pieces that were cut anywhere.

The pieces are joined into one run of symbols for each sender. Its frames start where a header
comes back every T symbols, and the CRC has the last word.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import bdtrc

from ..decoding.decoder import Decoder
from ..detection.continuity import Continuity
from ..detection.streams import Streams
from ..frames.layout import FrameLayout

OVERLAP = 2  # symbols that two pieces share, so that none is lost where a delay passes a half
MAX_READINGS = 16  # that the CRC judges for each sender: a window's 8 frames, and as many by chance
FALSE_ALARM = 1e-3  # with no CRC: that random data repeat a header as often at some start


@dataclass(frozen=True, eq=False)
class Run:
    """One sender's symbols, in one rotation."""

    symbols: np.ndarray
    variance: np.ndarray  # infinite where it was not found


def cuts(symbols: int, length: int) -> np.ndarray:
    """The times at which pieces of that length start, so that they cover so many symbols."""
    if symbols < length:
        return np.zeros(0, int)
    return np.append(np.arange(0, symbols - length, length - OVERLAP), symbols - length)


def joined(pieces: Streams, times: np.ndarray) -> Iterator[Run]:
    """Each sender's, from pieces that start at those `cuts`."""
    _, users, length = pieces.symbols.shape
    pieces = Continuity(users).name(pieces, times)
    for row in np.flatnonzero(pieces.active.any(axis=0)):
        heard = np.flatnonzero(pieces.active[:, row])
        delays = pieces.delays[heard, row]
        firsts = times[heard] + np.rint(delays - np.unwrap(delays, period=1)).astype(int)
        firsts -= firsts.min()
        size = firsts.max() + length
        run = Run(np.zeros(size, np.complex64), np.full(size, np.inf, np.float32))
        for piece, first in zip(heard, firsts, strict=True):
            run.symbols[first : first + length] = pieces.symbols[piece, row]
            run.variance[first : first + length] = pieces.error[piece, row]
        run.variance[run.symbols == 0] = np.inf  # a burst fills only part of a piece
        yield run


def sound_frames(run: Run, layout: FrameLayout, decoder: Decoder | None) -> int:
    """How many of its frames pass their CRC or, with no packets, open with one header."""
    length, points = layout.frame_len, layout.constellation
    if len(run.symbols) < length:
        return 0
    starts, headers = _headers(run, layout)
    if not len(starts):
        return 0
    _, group, sizes = np.unique(
        headers * length + starts % length, return_inverse=True, return_counts=True
    )
    if not decoder:
        frames = -(-len(run.symbols) // length)
        most, by_chance = int(sizes.max()), len(points.points) ** -float(layout.header_len)
        guesses = length * layout.users * points.symmetry
        return most if guesses * bdtrc(most - 1, frames, by_chance) < FALSE_ALARM else 0
    whole = np.flatnonzero(starts + length <= len(run.symbols))
    best = whole[np.argsort(-sizes[group[whole]], kind="stable")[:MAX_READINGS]]
    if not len(best):
        return 0
    users, turns = np.divmod(headers[best], points.symmetry)
    places = starts[best, None] + np.arange(length)
    symbols = run.symbols[places] * points.rotations[turns, None]
    return sum(map(bool, decoder.decode(symbols, run.variance[places], users)))


def _headers(run: Run, layout: FrameLayout) -> tuple[np.ndarray, np.ndarray]:
    """Where the decisions spell a header, and which: its user times the symmetry, plus its turn."""
    points = layout.constellation
    digits = len(points.points) ** np.arange(layout.header_len)
    known = (points.decide(layout.headers[:, None] / points.rotations[:, None]) @ digits).ravel()
    seen = sliding_window_view(points.decide(run.symbols), layout.header_len) @ digits
    heard = np.isfinite(run.variance[: len(seen)])
    starts, headers = np.nonzero((seen[:, None] == known) & heard[:, None])
    return starts, headers
