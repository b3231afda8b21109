"""Finds where along the band a stream has slipped to another rotation, as it may in a fade.

The rotation is a Markov chain over the subcarriers, seen through the slot's known symbols.
"""

import numpy as np

from ..detection.known_symbols import known_symbol_terms
from ..dsp.linalg import TINY
from ..frames.slots import SlotLayout

SLIPS = 0.3  # expected in a stream that does not decode
SHARPNESS = 4  # a subcarrier is likelier to hold one by this power of its error
SURE = 0.9
MARGIN = 1  # subcarriers beside a slip, whose phase is in between


def without_slips(
    symbols: np.ndarray, variance: np.ndarray, error: np.ndarray, layout: SlotLayout
) -> tuple[np.ndarray, np.ndarray] | None:
    """(N,) factors that undo the slips, and where they are sure. None if there seems to be none.

    `symbols` and `variance` are (T,), and `error` is each subcarrier's.
    """
    rotations, size, at = layout.constellation.rotations, layout.subcarriers, layout.header_at
    likelihoods = np.ones((size, layout.users, len(rotations)))
    terms = known_symbol_terms(symbols[at], variance[at], layout)
    likelihoods[np.arange(layout.frame_len)[at] % size] = np.exp(np.moveaxis(terms, -1, 0))
    weights = (error / (error.max() + TINY)) ** SHARPNESS
    chances = SLIPS * weights / (weights.sum() + TINY)
    forward, nats = _swept(likelihoods, chances)
    backward, _ = _swept(likelihoods[::-1], chances[::-1])
    posterior = (forward * backward[::-1] / likelihoods)[:, nats.argmax()]
    path = posterior.argmax(axis=1)
    slipped = np.append(False, path[1:] != path[:-1])
    if not slipped.any():
        return None
    near = np.convolve(slipped, np.ones(2 * MARGIN + 1))[MARGIN : MARGIN + size] > 0
    sure = (posterior.max(axis=1) > SURE * posterior.sum(axis=1)) & ~near
    return rotations[path] / rotations[np.bincount(path).argmax()], sure


def _swept(likelihoods: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rotations' chances given the subcarriers so far, for each user, and each user's nats."""
    size, users, turns = likelihoods.shape
    marks = np.flatnonzero((likelihoods != 1).any(axis=(1, 2)))
    kept = np.append(0, np.log1p(-chances).cumsum())  # the log of the chance of no slip so far
    starts = np.append(0, marks + 1)
    beliefs, nats = np.full((len(starts), users, turns), 1 / turns), np.zeros(users)
    for number, stays in enumerate(np.exp(np.diff(kept[starts]))):
        belief = (stays * beliefs[number] + (1 - stays) / turns) * likelihoods[marks[number]]
        total = belief.sum(axis=1)
        beliefs[number + 1] = belief / total[:, None]
        nats += np.log(total)
    # Between known symbols, a belief only fades.
    last = np.searchsorted(marks, np.arange(size), "right")
    stays = np.exp(kept[1:] - kept[starts[last]])[:, None, None]
    return stays * beliefs[last] + (1 - stays) / turns, nats
