"""Finds where a stream turns onto another rotation between two subcarriers, with no known symbol.

Behind long echoes a fit is supple enough to follow such a step. But the channel on each subcarrier
alone is an autoregressive process along the band, and a step shows in its prediction errors.
"""

import numpy as np
from scipy.linalg import solve_toeplitz

from ..dsp.linalg import TINY, adjoint, phasor, ridge_inverse
from .follower import Grid
from .tracks import Tracks

LEAST_SPREAD = 0.02  # cycles a subcarrier: on a smoother channel, a step cannot hide
ORDER = 4
RIDGE = 0.003  # of the power, for the channel and for its predictor
LEAST_GAIN = 3.0  # times the usual prediction error, that mending a step must save
MOST_SEAMS = 6


def mend(grid: Grid, tracks: Tracks) -> None:
    """Undoes the steps, and a turn at every subcarrier, which would be a delay's alias."""
    size, rotations = grid.used.shape[1], grid.points.rotations
    if grid.spread < LEAST_SPREAD or size <= 2 * ORDER:
        return
    sent = (tracks.mean * phasor(2 * np.pi * tracks.cycles)[:, None]).swapaxes(0, 1)
    inverse = ridge_inverse(adjoint(sent) @ sent + np.float32(RIDGE) * np.eye(len(tracks)), RIDGE)
    channels = inverse @ (adjoint(sent) @ grid.snapshots.swapaxes(0, 1))
    for stream, channel in enumerate(channels.swapaxes(0, 1)):
        turns = _mending(channel, rotations)
        alias = round(_slope(channel * turns[:, None]) * len(rotations))
        turns *= rotations[-alias * np.arange(size) % len(rotations)]
        tracks.mean[..., stream] *= turns.conj()
        tracks.outputs[..., stream] *= turns.conj()
        tracks.slope[stream] = _slope(channel * turns[:, None])


def _mending(channel: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """(N,) the rotations that make an (N, M) channel easiest to predict."""
    turns = np.ones(len(channel), np.complex64)
    for _ in range(MOST_SEAMS):
        gains = _gains(channel * turns[:, None], rotations)
        cut, rotation = np.unravel_index(gains.argmax(), gains.shape)
        if not gains[cut, rotation] > LEAST_GAIN:
            break
        turns[cut:] *= rotations[rotation]
    return turns


def _slope(channel: np.ndarray) -> float:
    return float(np.angle(np.vdot(channel[:-1], channel[1:])) / (2 * np.pi))


def _gains(channel: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """(N, rotations) what a turn from there on saves in prediction error, over the usual one."""
    size = len(channel)
    products = [
        (channel[: size - lag].conj() * channel[lag:]).sum(axis=1) for lag in range(ORDER + 1)
    ]
    moments = np.array([each.sum() for each in products], complex) / size
    moments[0] = (1 + RIDGE) * moments[0].real + TINY
    taps = np.append(1, -solve_toeplitz(moments[:-1], moments[1:]))
    error = np.vdot(moments, taps).real
    across = np.zeros(size, complex)  # the terms of the squared error that span each cut
    for lag in range(1, ORDER + 1):
        weight = np.vdot(taps[lag:], taps[:-lag])
        across[1:] += weight * np.convolve(products[lag], np.ones(lag))
    across[:ORDER] = across[1 - ORDER :] = 0
    return 2 * (across[:, None] * (1 - rotations)).real / error
