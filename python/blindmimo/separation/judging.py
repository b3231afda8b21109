"""Says which outputs are sources, and splits by direction those that statistics left mixed."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..antennas.arrays import Shape
from ..dsp.linalg import Matrix, adjoint, polar, squared
from . import checks, directions
from .space import Space
from .unmixing import Unmixing

# A pair is told apart with this much information: a leak of −23 dB. A search among Gaussian
# signals finds nearly as much by chance.
TOLD_APART = 200.0
# Sources that are split by direction mostly leak about this many times their overlap squared.
OVERLAP_LEAK = 3.0
OVERLAP = 0.04  # two lopsided channels with more come from one direction
# An output is an echo if this share of it is a copy of others, and it adds a direction that is
# weaker by this much.
COPIED, WEAKER = 0.3, 0.1
# A source is distinct from Gaussian noise by its shape, or by a level this far above its mean.
DISTINCT, BURSTY = 100.0, 2.0
# It needs one of these SINRs: if it is distinct; if not, but sources are expected; or otherwise.
FAINT_SINR, EXPECTED_SINR, CLEAR_SINR = 0.5, 2.0, 6.0


@dataclass(frozen=True)
class Trial:
    """One answer for a window. All powers are shares of an output's mean power."""

    turn: Matrix  # (D, D)
    sources: np.ndarray  # which outputs are
    levels: np.ndarray  # while on
    noise: np.ndarray
    leaks: np.ndarray  # (D, D), as are the next two
    drift: np.ndarray
    alike: np.ndarray  # the pairs that nothing tells apart
    coherence: np.ndarray  # (2, D, D): the share of y_j that is a still or a fading copy of y_k
    mixing: float  # the largest dependence between two sources
    distinctness: float  # of all sources from Gaussian noise, which grows as they come out cleaner
    smear: float  # the strongest fading copy of an output, over the noise: its channel moves

    @property
    def size(self) -> int:
        return len(self.turn)


def judge(unmixing: Unmixing, space: Space, noise: float, array: Shape, expected: int) -> Trial:
    """`noise` is an antenna's, and `expected` the number of sources, or zero if it is unknown."""
    outputs, size = unmixing.outputs, len(unmixing.turn)
    colouring, full = space.colouring(size), size == len(space.powers)
    turn, leaks, drift = unmixing.turn.copy(), unmixing.leaks.copy(), checks.drift(unmixing)
    alike = unmixing.information < TOLD_APART

    for group in _groups(alike):
        basis, pairs = polar(turn[group]), np.ix_(group, group)
        if found := directions.sparsest(colouring @ adjoint(basis), array):
            turn[group] = adjoint(found[0]) @ basis
            leaks[pairs], drift[pairs] = OVERLAP_LEAK * found[1] ** 2, 0
            alike[pairs] = (found[1] > OVERLAP) & _lopsided(colouring @ adjoint(turn[group]))
    lopsided = _lopsided(colouring @ adjoint(turn))
    for group in _groups(alike & lopsided):
        basis, pairs = polar(turn[group]), np.ix_(group, group)
        turn[group] = adjoint(directions.principal_axes(colouring @ adjoint(basis))) @ basis
        leaks[pairs] = drift[pairs] = 0

    gains = squared(turn) @ (1 / space.powers[:size])
    distinct = (unmixing.shapes.distinctness > DISTINCT) | (outputs.levels > BURSTY)
    # With no direction to spare, noise that a filter has shaped would pass for a source.
    floor = space.powers[-1] if full and expected < size else noise
    least = (1 + (EXPECTED_SINR if expected else CLEAR_SINR)) * floor
    sources = outputs.levels > gains * np.where(distinct, (1 + FAINT_SINR) * noise, least)
    still, fading = checks.coherence(outputs)
    copied = np.maximum(still, fading) * lopsided
    # Two steady signals of like strength that cohere for a while are carriers close together.
    fading *= (fading > COPIED / 2) & (lopsided | ~np.outer(outputs.steady, outputs.steady))
    smear = float(np.max(np.minimum(fading, 1) / np.maximum.outer(gains, gains))) / noise
    for output in np.argsort(-gains / outputs.levels):
        sources[output] &= sources @ copied[:, output] < COPIED
    if full:  # all of an envelope's unevenness might be noise, but no more
        noise = min(noise, np.min(np.maximum(outputs.fourth_moments - 1, 1e-6) / 2 / gains))
    mixing = np.max(checks.dependence(outputs)[np.ix_(sources, sources)], initial=0)
    overall = float(mixing), float(unmixing.shapes.distinctness @ sources), smear
    matrices = leaks, drift, alike, np.stack([still, fading])
    return Trial(turn, sources, outputs.levels, gains * noise, *matrices, *overall)


def _lopsided(channels: Matrix) -> np.ndarray:
    """The pairs whose channels lie mostly along one direction."""
    gram = adjoint(channels) @ channels
    own = gram.diagonal().real
    product, total = np.outer(own, own) - squared(gram), np.add.outer(own, own)
    return (product < WEAKER / (1 + WEAKER) ** 2 * total**2) & ~np.eye(len(own), dtype=bool)


def _groups(pairs: np.ndarray) -> list[np.ndarray]:
    """The sets of two or more outputs that these pairs link."""
    if not pairs.any():
        return []
    count, labels = connected_components(pairs, directed=False)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    return [group for group in groups if len(group) > 1]
