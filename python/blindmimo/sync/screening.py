"""Keeps streams that are no user's frame from passing for one."""

from dataclasses import replace

import numpy as np

from ..detection import quality
from ..detection.linalg import squared
from ..detection.result import INACTIVE_SINR_DB, Detection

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


def drop_fragments(found: Detection) -> np.ndarray:
    """Removes streams that are no user's frame, in place. Returns which frames are part filled."""
    frame_len = found.layout.frame_len
    pieces = min(frame_len // FILL_SYMBOLS, FILL_PIECES)
    if pieces < 2:
        return np.zeros(len(found.active), bool)
    powers = squared(found.symbols)
    edges = np.arange(pieces + 1) * frame_len // pieces
    levels = np.add.reduceat(powers, edges[:-1], axis=2) / np.diff(edges)
    mean = levels.mean(axis=2)
    ends = powers[..., :EDGE_SYMBOLS].sum(axis=2) + powers[..., -EDGE_SYMBOLS:].sum(axis=2)
    tail = ends > (TAIL_ENERGY * frame_len + 2 * EDGE_SYMBOLS) * mean
    tone = quality.is_tone(found.symbols.reshape(-1, frame_len)).reshape(mean.shape)
    # A channel no larger than the error of its own estimate is none.
    empty = squared(found.channel).sum(axis=1) * frame_len <= found.noise_power[:, None]
    false = found.active & (tail & (found.sinr_db < TAIL_SINR_DB) | tone | empty)
    found.active[false] = False
    found.sinr_db[false] = INACTIVE_SINR_DB
    for values in (found.symbols, found.cfo, found.channel.swapaxes(1, 2)):
        values[false] = 0
    filled = found.active & (levels > FILL_POWER * mean[..., None]).all(axis=2)
    return found.active.any(axis=1) & ~filled.any(axis=1)


def doubting_misfits(found: Detection) -> Detection:
    """As in `Detector`, a stream whose header is plainly not its user's has no SINR to claim.

    Only the reference symbol's phase counts: a change of channel can cut its pulse short.
    """
    layout = found.layout
    headers = found.symbols[..., : layout.header_len]
    reference = layout.headers[0, 0]
    error = squared(headers[..., 1:] - layout.headers[:, 1:]).sum(axis=2)
    along = headers[..., 0] * (reference.conj() / abs(reference))
    error += np.where(along.real > 0, along.imag**2, squared(headers[..., 0] - reference))
    variance = 10 ** (-found.sinr_db / 10)
    misfit = found.active & quality.is_misfit(
        error, variance, layout.header_len, layout.constellation
    )
    sinr_db = np.where(misfit, np.minimum(found.sinr_db, 0), found.sinr_db)
    return replace(found, sinr_db=sinr_db, converged=found.converged & ~misfit.any(axis=1))
