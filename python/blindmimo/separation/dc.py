"""Tells a radio's DC from what the signals leave in the mean."""

from functools import lru_cache

import numpy as np
import scipy.fft

from ..dsp.linalg import adjoint, squared

BESIDE = np.r_[-8:-1, 2:9]  # the lines that show what the signals have near zero
MAX_DIRECTIONS = 32
EVIDENCE = 8.0  # nats, so that signals lose nothing to a DC that is not there
TRIALS = np.append(0, np.logspace(-8, 0, 33))[:, None]  # its powers, over the most that is seen
# Directions within this ratio of the quietest hold no signal. DC is at most so many times what they
# show of it: the rest is the signals' own, such as the mean of a preamble.
QUIET, UNSEEN = 8.0, 10.0
ROUNDING = 1e-14  # of the mean's power


def estimate(means: np.ndarray) -> np.ndarray:
    """From the cells' (n, M) means. The taper keeps carriers near zero out of it.

    DC comes from no direction, so it shows best where no signal does. Along a signal that has more
    near zero than the DC is likely to, little is taken out.
    """
    if len(means) <= 2 * BESIDE.max():
        return means.sum(axis=0) / max(len(means), 1)
    lines = scipy.fft.fft(means * _taper(len(means)), axis=0)
    if not lines[0].any():
        return lines[0]
    count = min(means.shape[1], MAX_DIRECTIONS, len(means) // 4)
    axes = _strongest(lines[2:-1])[:count]
    near = lines[[0, *BESIDE]]
    parts = near @ adjoint(axes)
    rest = near - parts @ axes
    sizes = np.append(np.ones(count), means.shape[1] - count)  # the other directions are one group
    powers = np.column_stack([squared(parts), squared(rest).sum(axis=1) / max(sizes[-1], 1)])
    errors = powers[1:].mean(axis=0) + ROUNDING * powers[0].max()
    trials = powers[0].max() * TRIALS
    nats = -(np.log(errors + trials) + powers[0] / (errors + trials)) @ sizes
    power = trials[nats.argmax()] * (nats.max() - nats[0] > EVIDENCE)
    spare = errors < QUIET * errors[sizes > 0].min()
    if sizes @ spare > 1 and not spare[sizes > 0].all():
        power = min(power, UNSEEN * (sizes * spare) @ powers[0] / (sizes @ spare))
    shares = power / (power + errors)
    return (shares[:-1] * parts[0]) @ axes + shares[-1] * rest[0]


@lru_cache(maxsize=4)
def _taper(count: int) -> np.ndarray:
    taper = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    return (taper / taper.sum())[:, None]


def _strongest(lines: np.ndarray) -> np.ndarray:
    """The right singular vectors, as rows."""
    if len(lines) < lines.shape[1]:
        return np.linalg.svd(lines, full_matrices=False)[2]
    return adjoint(np.linalg.eigh(adjoint(lines) @ lines)[1])[::-1]
