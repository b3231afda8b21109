"""Cuts what is on the air into pieces, and finds the senders that are heard in each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...dsp.edge import noise_edge
from ...dsp.linalg import Matrix, adjoint, squared
from ...dsp.spectra import spans_of
from ..stages import Stages
from . import kinship
from .collisions import MAX_SENDERS, PARTS, TICK

MARGIN = 1.5  # over the edge of the noise, for a direction that holds a sender
DISTORTION = 1e-4  # a direction with less of the strongest one's power may hold nothing else
ON_NOISE, ON_LEVEL = 2.0, 0.1  # a sender is on in a tick with so much of its noise and its level
MIXED = 0.4  # outputs that cohere by more in some part have more senders than there are of them
LEAST_CUT = 4  # ticks on each side
DEPENDENT = 0.002  # a larger cross-cumulant means a sender with no output of its own
LEAK = 4.0  # over a collision's snapshots: about the share of one sender that is left in another


class Sighting(NamedTuple):
    """One sender in one piece. Vectors are for whitened snapshots, and times are in ticks."""

    piece: int
    first: int
    stop: int
    filter: np.ndarray  # gives unit power over the piece
    level: float  # of the output, while the sender is on
    noise: float  # and what is left of the others


@dataclass(frozen=True)
class Pieces:
    bounds: np.ndarray  # (P, 2), in order
    covariances: np.ndarray  # (P, M, M)
    sightings: list[Sighting]
    crowded: int  # ticks of pieces that had no direction to spare, and stayed mixed


def runs_of(on: np.ndarray, longest: int) -> np.ndarray:
    """The (P, 2) bounds of the runs of ticks that are on, cut into equal pieces if too long."""
    runs = spans_of(on)
    counts = -((runs[:, 0] - runs[:, 1]) // longest)
    run = np.repeat(np.arange(len(runs)), counts)
    numbers = (np.arange(len(run)) - (np.cumsum(counts) - counts)[run])[:, None] + [0, 1]
    return runs[run, :1] + numbers * np.diff(runs)[run] // counts[run, None]


def resolve(snapshots: Matrix, bounds: np.ndarray, oversampling: float, stages: Stages) -> Pieces:
    """`snapshots` have white noise of unit power. A piece with too many senders is cut again."""
    found: list[tuple[int, int, Matrix, list[Sighting]]] = []
    full, crowded = min(snapshots.shape[1], MAX_SENDERS), 0
    while len(bounds):
        covariances = stages.piece_covariances(snapshots, bounds)
        powers, axes = np.linalg.eigh(covariances.astype(complex))
        powers = np.maximum(powers[:, ::-1], 1e-9)
        whiteners = (adjoint(axes[:, :, ::-1]) / np.sqrt(powers)[..., None]).astype(np.complex64)
        edges = [noise_edge(len(powers.T), TICK * n / oversampling) for n in np.diff(bounds)[:, 0]]
        bars = np.maximum(MARGIN * np.array(edges), DISTORTION * powers[:, 0])
        ranks, again = np.minimum((powers > bars[:, None]).sum(axis=1), full).tolist(), []
        for piece, (first, stop) in enumerate(bounds.tolist()):
            rank, sightings = ranks[piece], []
            if rank == 1:
                noise = max(1 / powers[piece, 0], DISTORTION)
                sightings = [Sighting(0, first, stop, whiteners[piece, 0], 1.0, noise)]
            elif rank:
                some = snapshots[TICK * first : TICK * stop]
                filters, moments = stages.unmixed(some, whiteners[piece, :rank])
                is_mixed = rank == full and _is_mixed(moments, filters)
                if is_mixed and (cut := _cut(moments)):
                    again += [(first, first + cut), (first + cut, stop)]
                    continue
                sightings, shared = _collided(first, some, covariances[piece], filters, moments)
                crowded += (stop - first) * (is_mixed or shared > DEPENDENT)
            if sightings:
                found.append((first, stop, covariances[piece], sightings))
        bounds = np.array(again, int)
    found.sort(key=lambda each: each[0])
    size = snapshots.shape[1]
    return Pieces(
        np.array([each[:2] for each in found], int).reshape(-1, 2),
        np.array([each[2] for each in found], complex).reshape(-1, size, size),
        [x._replace(piece=piece) for piece, each in enumerate(found) for x in each[3]],
        crowded,
    )


def _collided(
    first: int, snapshots: Matrix, covariance: Matrix, filters: Matrix, moments: np.ndarray
) -> tuple[list[Sighting], float]:
    """A piece's senders, and how far their outputs still depend on each other."""
    powers, size = np.einsum("tkk->kt", moments).real, len(filters)
    while True:
        noise, levels = squared(filters).sum(axis=1), (powers**2).sum(axis=1) / powers.sum(axis=1)
        bars = np.minimum(np.maximum(ON_NOISE * noise, ON_LEVEL * levels), levels / 2)
        on = powers > bars[:, None]
        starts, stops = on.argmax(axis=1), len(moments) - on[:, ::-1].argmax(axis=1)
        spans = list(zip(starts.tolist(), stops.tolist(), strict=True))
        if not (pair := kinship.one_sender(spans, filters, snapshots)):
            break
        filters = kinship.merged(filters, pair, covariance)
        powers = squared(filters @ snapshots.T).reshape(len(filters), -1, TICK).mean(axis=2)
    shared = np.zeros(len(filters))
    if len(filters) == size == snapshots.shape[1]:
        shared = kinship.dependence(filters @ snapshots.T, moments)
    noise += LEAK * (len(filters) - 1) / len(snapshots) + np.sqrt(shared)
    rows = zip(spans, filters, levels.tolist(), noise.tolist(), strict=True)
    sightings = [Sighting(0, first + a, first + b, *rest) for (a, b), *rest in rows]
    return sightings, float(shared.max())


def _is_mixed(moments: np.ndarray, filters: Matrix) -> bool:
    count = len(moments)
    parts = max(min(PARTS, count // LEAST_CUT), 1)
    edges = np.arange(parts + 1) * count // parts
    means = np.add.reduceat(moments, edges[:-1]) / np.diff(edges)[:, None, None]
    floor = ON_NOISE * squared(filters).sum(axis=1) + ON_LEVEL
    powers = np.einsum("tkk->tk", means).real + floor
    coherence = squared(means) / (powers[:, :, None] * powers[:, None]) * (1 - np.eye(len(floor)))
    return bool(coherence.sum(axis=2).max() > MIXED)


def _cut(moments: np.ndarray) -> int:
    """The tick at which the senders change most, or zero if the piece is too short."""
    count, sums = len(moments), np.cumsum(moments, axis=0)
    if count < 2 * LEAST_CUT:
        return 0
    before = sums[LEAST_CUT - 1 : -LEAST_CUT]
    sizes = np.arange(LEAST_CUT, count - LEAST_CUT + 1)
    apart = squared(before - sizes[:, None, None] * sums[-1] / count).sum(axis=(1, 2))
    return int(sizes[np.argmax(apart / (sizes * (count - sizes)))])
