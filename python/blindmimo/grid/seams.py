"""Finds where a stream turns onto another rotation between two subcarriers, with no known symbol.

Behind long echoes a fit is supple enough to follow such a step. But the channel on each subcarrier
alone is an autoregressive process along the band, and a step shows in its prediction errors.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.linalg import TINY, adjoint, phasor, ridge_inverse
from .follower import Grid
from .tracks import Tracks

LEAST_SPREAD = 0.02  # cycles a subcarrier: on a smoother channel, a step cannot hide
ORDER, FITS = 8, 3  # of the predictor
RIDGE, PREDICTOR_RIDGE = 0.003, 3e-4  # of the power
LEAST_GAIN = 2.0  # times the usual prediction error, that mending a step must save
MOST_SEAMS = 12


def mend(grid: Grid, tracks: Tracks) -> None:
    """Undoes the steps, and a turn at every subcarrier, which would be a delay's alias."""
    size, rotations = grid.used.shape[1], grid.points.rotations
    if grid.spread < LEAST_SPREAD or size <= 3 * ORDER:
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
    runs = sliding_window_view(channel.astype(complex), ORDER + 1, axis=0)
    moments, weights = adjoint(runs) @ runs, np.ones(len(runs))
    for _ in range(FITS):  # forwards and backwards, with ever less weight on the steps themselves
        normal = np.tensordot(weights, moments, 1)
        normal = normal + normal[::-1, ::-1].conj()
        normal += (PREDICTOR_RIDGE * normal[0, 0].real + TINY) * np.eye(ORDER + 1)
        taps = np.linalg.inv(normal)[:, 0]
        pairs = np.outer(taps.conj(), taps) / abs(taps[0]) ** 2
        terms = moments * (pairs + pairs[::-1, ::-1].conj())
        errors = terms.sum(axis=(1, 2)).real
        usual = np.median(errors) + TINY
        weights = usual / np.maximum(errors, usual)
    across = np.zeros(len(channel), complex)  # the terms of the squared error that span each cut
    for place in range(1, ORDER + 1):
        across[place : place + len(runs)] += terms[:, :place, place:].sum(axis=(1, 2))
    return 2 * (across[:, None] * (1 - rotations)).real / usual
