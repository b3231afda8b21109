"""Tells frames that a flat, still channel does not explain: echoes, movement or own clocks."""

import numpy as np

from ..detection.refined import RIDGE
from ..detection.streams import Streams
from ..dsp.edge import noise_edge
from ..dsp.linalg import adjoint, phasor, ridge_inverse
from ..dsp.spectra import spread

# Shares of the squared gap: with less error than the first, a frame is hardly ever lost. With more
# than the second, one frame is enough to start a trial.
POOR, RISKY = 1 / 60, 1 / 30
MISFIT_SHARE = 0.25  # of the frames: a sender that starts or stops spoils one
UNEXPLAINED = 1.6  # times the noise, in the strongest direction of what the decisions leave
MIN_ANTENNAS, MAX_ANTENNAS = 3, 16  # fewer cannot show that, and more are not needed


def has_misfit(frames: np.ndarray, found: Streams) -> bool:
    """Whether many of these (N, M, T) frames have a stream that is poor, and not for the noise."""
    poor = found.active & (found.error > POOR * found.points.gap)
    least = max(MISFIT_SHARE * found.active.any(axis=1).sum(), min(len(poor), 2))
    if np.any(poor[1:-1] & (found.error[1:-1] > RISKY * found.points.gap)):
        least = 1
    if poor.any(axis=1).sum() < least:
        return False
    found, frames = found[poor.any(axis=1)], frames[poor.any(axis=1)]
    antennas, length = frames.shape[1:]
    if antennas < MIN_ANTENNAS:
        return True
    sent = found.points.nearest(found.symbols) * found.active[..., None]
    sent *= phasor(2 * np.pi * found.cfo[..., None] * np.arange(length))
    left = frames - frames @ adjoint(sent) @ ridge_inverse(sent @ adjoint(sent), RIDGE) @ sent
    powers = (
        np.linalg.svd(
            left[:, spread(antennas, min(MAX_ANTENNAS, max(length // 4, 2)))], compute_uv=False
        )
        ** 2
    )
    size = powers.shape[1]
    # White noise leaves the same in each direction, but for a few that the front end has cleared.
    chance = noise_edge(size, length) / (1 - (size / length) ** 0.5)
    return bool(np.sum(powers[:, 0] > UNEXPLAINED * chance * powers[:, size * 2 // 3]) >= least)
