"""Clears the noise out of a weak subspace's basis, where the channel is sparse in beamspace.

A basis fitted to the frame holds noise in all M beams, which costs a user of SNR ρ the share
M / (T ρ) of its power. On a sparse channel most of those beams can be set to zero.
"""

import numpy as np

from ..antennas.arrays import Shape, antenna_space, beamspace
from ..dsp.linalg import Matrix, adjoint, orthonormalize, polar, squared, unit_rows
from .subspace import Subspace, all_above, in_basis

# A smaller loss than this (0.1 dB) is not worth another pass over the frame.
LOSS_WORTH_A_PASS = 0.025
# Beams below this many times the noise are dropped. That leaves 6% of an empty beam's noise.
THRESHOLD = 2.0
# The new basis is used if it is estimated to have at most this share of the old one's error.
# A channel that is not sparse gives a little over one.
MAX_RISK = 0.7


def shrink(beams: Matrix, noise: float) -> tuple[Matrix, float, float]:
    """The non-negative garrote: the beams, the share kept, and Stein's estimate of the error.

    The error is relative to `noise`, which is what each beam holds to begin with.
    """
    power = squared(beams) / np.float32(noise)
    kept = power > THRESHOLD
    lost = THRESHOLD / np.maximum(power, THRESHOLD)
    risk = np.mean(lost**2 * power + 2 * kept) - 1
    return beams * (1 - lost), float(kept.mean()), float(risk)


def denoise(
    frame: Matrix, subspace: Subspace, start: Matrix, array: Shape
) -> tuple[Subspace, Matrix]:
    """A cleaner subspace with the sparse start carried over to it, or else both as they are."""
    antennas, frame_len = frame.shape
    noise = subspace.noise_power / frame_len
    if noise * antennas <= LOSS_WORTH_A_PASS * squared(subspace.factor.diagonal()).min():
        return subspace, start
    channel = subspace.basis @ (subspace.factor @ adjoint(polar(start)))
    beams, kept, risk = shrink(beamspace(channel, array), noise)
    if risk > MAX_RISK:
        return subspace, start
    basis, _ = orthonormalize(antenna_space(beams, array))
    cleaner = in_basis(frame, basis, subspace.noise_power, kept * antennas)
    if not all_above(cleaner.factor, subspace.noise_power):
        return subspace, start  # a user that was barely above the noise did not survive
    return cleaner, unit_rows(start @ (subspace.streams @ adjoint(cleaner.streams)))
