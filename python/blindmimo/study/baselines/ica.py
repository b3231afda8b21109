"""Complex FastICA: blind separation by the independence of the data, with no use of the array."""

import numpy as np

from ...detection.carrier import find_phase
from ...detection.header import by_header
from ...dsp.linalg import Matrix, adjoint, polar, random_stiefel, squared
from .interface import Estimate, Observation, by_user, leading_rows, unit_power

MAX_STEPS = 200
TOLERANCE = 1e-5  # of 1 − |cos| between a filter and its last value; complex64 resolves no less


def ica_step(white: Matrix, filters: Matrix, pseudo: Matrix) -> Matrix:
    """One symmetric fixed-point step on the kurtosis of the outputs `filters @ white`.

    pseudo is the mean of z zᵀ. Its term is Novey and Adali's, without which BPSK fails.
    """
    outputs = filters @ white
    moment = (squared(outputs) * outputs) @ adjoint(white) / white.shape[1]
    improper = np.mean(outputs**2, axis=1, keepdims=True) * (filters @ pseudo).conj()
    return polar(moment - 2 * filters - improper)


def fastica(seen: Observation, rng: np.random.Generator) -> Estimate:
    """Whitens to rank K and iterates. Phase and order come by the refined detector's safer rule."""
    layout = seen.layout
    white = unit_power(leading_rows(seen.frame, layout.users))
    pseudo = white @ white.T / layout.frame_len
    filters = random_stiefel(rng, layout.users, layout.users)
    steps, moved = 0, 1.0
    while steps < MAX_STEPS and moved > TOLERANCE:
        before, filters = filters, ica_step(white, filters, pseudo)
        moved = 1 - abs(np.sum(filters * before.conj(), axis=1)).min()
        steps += 1
    streams = filters @ white
    streams *= find_phase(streams, layout.constellation)[:, None]
    return Estimate(by_user(streams, *by_header(streams, np.ones(len(streams)), layout)), steps)
