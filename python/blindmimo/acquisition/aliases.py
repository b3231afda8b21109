"""Tells an OFDM user's delay from its aliases, with no known symbol.

A delay of fft / s samples turns each subcarrier by one of the constellation's s rotations more than
the last, so the grid fits as well with it as without. But the user's symbols begin where it does.
An FFT window that is early or late by a samples holds the share

    ρ∓ = 1 − (a − prefix / 2 ± d) / fft

of a user of mean delay d. So d = fft (ρ₊ − ρ₋) / 2, whatever the rotations.
"""

from collections.abc import Callable

import numpy as np

from ..detection.foreign import is_dull
from ..dsp.linalg import TINY, phasor
from ..link import Link

ASIDE = 3 / 8  # a / fft, which is also the largest delay that shows
LATEST = 1.5  # prefixes: a user who is further from the others is not received anyway
SPREADS = 3.0  # by which the measured delay must be nearer to an alias


def may_alias(link: Link) -> bool:
    """Whether a user can be more than half-way to an alias."""
    return LATEST * link.prefix > link.fft / (2 * link.layout.constellation.symmetry)


def unaliasing(
    grid_at: Callable[[float], np.ndarray], channel: np.ndarray, symbols: np.ndarray, link: Link
) -> np.ndarray:
    """(K, N) the factors that give each stream's symbols their true rotations.

    `grid_at` gives the (M, S, N) grid for a window so many samples into the prefix. The streams
    have an (M, K, S, N) channel and (K, S, N) symbols.
    """
    numbers, fft = link.ofdm.numbers[link.ofdm.used], link.fft
    count = link.layout.constellation.symmetry
    filters = np.linalg.pinv(channel.transpose(2, 3, 0, 1)[link.symbols // 2])
    early, middle, late = (
        np.einsum("nkm,msn,ksn->ks", filters, grid_at(link.prefix / 2 + aside), symbols.conj())
        for aside in ASIDE * fft * np.arange(-1, 2)
    )
    weights = abs(middle) ** 2
    total = weights.sum(axis=1) + TINY
    each = fft / 2 * ((late - early) * middle.conj()).real  # a symbol's delay, times its weight
    measured = each.sum(axis=1) / total
    error = np.linalg.norm(each - measured[:, None] * weights, axis=1) / total
    pairs = np.flatnonzero(np.diff(numbers) == 1)
    turn = np.einsum("mksn,mksn->k", channel[..., pairs], channel[..., pairs + 1].conj())
    missed = (measured - np.angle(turn) * fft / (2 * np.pi)) * count / fft
    aliases = np.rint(missed) * (abs(missed) > 0.5 + SPREADS * error * count / fft)
    # Data that repeat correlate with the neighbouring symbols in the windows too.
    aliases *= (abs(measured) < LATEST * link.prefix) & ~is_dull(symbols.reshape(len(symbols), -1))
    return phasor(2 * np.pi * np.outer(aliases, numbers) / count)
