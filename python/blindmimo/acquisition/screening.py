"""Keeps streams that are no user's frame from passing for one."""

import numpy as np

from ..detection.foreign import is_narrowband
from ..detection.streams import Streams
from ..dsp.linalg import squared

# A user fills a frame if each piece of it has this share of the mean power. Pieces of 16
# 64-QAM symbols fall below it less than once in 10⁷.
FILL_POWER = 0.25
FILL_SYMBOLS = 16
FILL_PIECES = 16
# A stream that is no good as a user's, and has this share of its energy at its ends, is only the
# pulses of the frames on either side.
TAIL_ENERGY = 0.15
EDGE_SYMBOLS = 2
TAIL_SINR_DB = 6.0


def without_fragments(found: Streams) -> Streams:
    """Without tones, and the tails of the neighbouring frames' pulses."""
    frame_len = found.symbols.shape[2]
    if frame_len < 2 * FILL_SYMBOLS:
        return found
    powers = squared(found.symbols)
    ends = powers[..., :EDGE_SYMBOLS].sum(axis=2) + powers[..., -EDGE_SYMBOLS:].sum(axis=2)
    tail = ends > (TAIL_ENERGY * frame_len + 2 * EDGE_SYMBOLS) * powers.mean(axis=2)
    tone = is_narrowband(found.symbols.reshape(-1, frame_len)).reshape(tail.shape)
    # A channel no larger than the error of its own estimate is none.
    empty = squared(found.channel).sum(axis=1) * frame_len <= found.noise_power[:, None]
    return found.without(found.active & (tail & (found.sinr_db < TAIL_SINR_DB) | tone | empty))


def is_partial(found: Streams) -> np.ndarray:
    """(N,) whether a frame has streams, but none that fills it."""
    frame_len = found.symbols.shape[2]
    pieces = min(frame_len // FILL_SYMBOLS, FILL_PIECES)
    if pieces < 2:
        return np.zeros(len(found.active), bool)
    edges = np.arange(pieces + 1) * frame_len // pieces
    levels = np.add.reduceat(squared(found.symbols), edges[:-1], axis=2) / np.diff(edges)
    filled = found.active & (levels > FILL_POWER * levels.mean(axis=2, keepdims=True)).all(axis=2)
    return found.active.any(axis=1) & ~filled.any(axis=1)
