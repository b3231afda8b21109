"""Finds whose the streams of a blind start are, and how they are turned."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ..allocation import Grant
from ..decoding.listener import LEAST_GAIN, added_to
from ..detection.judging import quality_of
from ..dsp.linalg import TINY, phasor
from ..frames.constellations import CUSTOM
from .attempt import Slot

TRIED_ROTATIONS = 2
LEAST_FIT = 0.5  # of a stream's outputs with a user's known symbols, where one is a perfect fit


class Blind(NamedTuple):
    """Some streams in an (S, N) grid."""

    symbols: np.ndarray  # (k, S, N) each from a fit that has not seen it
    variance: np.ndarray  # zero where there is none
    channel: np.ndarray  # (k, S, N, M)
    turning: np.ndarray  # (k,) radians a symbol


# From an (S, N, M) grid with zeros where nothing is to be seen, a modulation, and the most streams.
Search = Callable[[np.ndarray, str, int], Blind]


def found_blindly(
    slot: Slot, rest: np.ndarray, rows: Collection[int], most: int, search: Search
) -> dict[int, float]:
    """Seeks users who are alike. The slot gets their symbols, and the caller their turning."""
    grants = slot.allocation.grants
    first = grants[min(rows)]
    is_data = np.zeros(rest.shape[:2], bool)
    is_data.ravel()[first.data_at] = True
    found = search(rest * is_data[..., None], first.envelope.nearest_standard, most)
    options = []
    for row in rows if len(found.symbols) else ():
        for stream, fit in enumerate(_fits(found, rest, grants[row])):
            for turn in _rotations(grants[row], fit):
                given = found.symbols[stream] * turn, found.variance[stream]
                if weighed := _weighed(slot, row, *given, fit * turn):
                    options.append((weighed[0], row, stream, weighed[1]))
    named: dict[int, int] = {}
    for _, row, stream, llrs in sorted(options, key=lambda each: -each[0]):
        if row not in named and stream not in named.values():
            named[row] = stream
            slot.give_soft(row, llrs)
    slot.forget(())
    return {row: float(found.turning[stream]) for row, stream in named.items()}


def _fits(found: Blind, rest: np.ndarray, grant: Grant) -> np.ndarray:
    """(k,) the factor between each stream and a user's known symbols. NaN if it has none."""
    if not len(grant.known):
        return np.full(len(found.symbols), np.nan, complex)
    channel = found.channel.reshape(len(found.channel), -1, rest.shape[2])[:, grant.known_at]
    seen = rest.reshape(-1, rest.shape[2])[grant.known_at]
    responses = (channel * grant.known[:, None]).reshape(len(channel), -1).astype(complex)
    gram = responses.conj() @ responses.T
    ridge = (1e-3 * gram.diagonal().real.max() + TINY) * np.eye(len(gram))
    return np.linalg.solve(gram + ridge, responses.conj() @ seen.ravel())


def _rotations(grant: Grant, fit: complex) -> np.ndarray:
    """The likeliest first. The stream is `fit` times the symbols sent."""
    if grant.envelope.name == CUSTOM and not np.isnan(fit):
        return phasor(-np.angle([fit]))
    rotations = grant.envelope.rotations
    return (
        rotations
        if np.isnan(fit)
        else rotations[np.argsort(-(rotations * fit).real)][:TRIED_ROTATIONS]
    )


def _weighed(
    slot: Slot, row: int, symbols: np.ndarray, variance: np.ndarray, fit: complex
) -> tuple[float, np.ndarray] | None:
    """How surely the stream is that user's, and its LLRs."""
    grant, flat = slot.allocation.grants[row], (symbols.ravel(), variance.ravel())
    if row in slot.decoded:
        return None
    if slot.decoder:
        heard, after = slot.hear(row, symbols, variance)
        added, nats = added_to(heard, after)
        if row in slot.decoded:
            twins = slot.allocation.twins
            if abs(fit) < LEAST_FIT / 2 and twins.count(twins[row]) == 1:
                slot.misfits.add(row)
            return np.inf, after
        return (nats, heard + added) if nats > LEAST_GAIN * len(added) else None
    if fit.real < LEAST_FIT:
        return None
    llrs = grant.llrs(*flat)
    nats = quality_of(grant, *flat, uses_known=False).nats
    if grant.priors is not None:
        nats += float(np.log1p(0.99 * np.tanh(llrs / 2) * np.tanh(grant.priors / 2)).mean())
    return nats - (0 if np.isnan(fit) else 10 * abs(fit - 1) ** 2), llrs
