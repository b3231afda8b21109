"""Decides when senders with a common clock are better followed one by one.

The flat receiver is many times as fast, and takes a channel that changes with every frame. So it
goes first, and is left only for errors that noise does not explain and following does remove.
"""

import numpy as np

from ..detection import quality
from ..detection.linalg import adjoint, phasor, ridge_inverse
from ..detection.refined import RIDGE
from ..detection.streams import Streams
from ..link import Link
from ..senders.coasting import AMPLE
from ..senders.sender import Sender
from ..waveforms.spectra import spread

# Shares of the squared gap: with less error than the first, a frame is hardly ever lost. With more
# than the second, one frame is enough to start a trial.
POOR, RISKY = 1 / 60, 1 / 30
MISFIT_SHARE = 0.25  # of the frames: a sender that starts or stops spoils one
UNEXPLAINED = 1.6  # times the noise, in the strongest direction of what the decisions leave
MIN_ANTENNAS, MAX_ANTENNAS = 3, 16  # fewer cannot show that, and more are not needed
LEAST_GAIN = 0.23  # nats of error, which is 1 dB
LEAST_COVERAGE = 0.85
LEAST_FRAMES = 1.5  # that a sender lasts on average, unless the channel changes with every frame
MOST_SENDERS = 3  # for each user: a trial that breaks into more is given up
FIRST_WAIT_FRAMES, LONGEST_WAIT_FRAMES = 16, 1024  # a trial costs as much as hundreds of frames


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
    chance = (1 + (size / length) ** 0.5) ** 2 / (1 - (size / length) ** 0.5)
    return bool(np.sum(powers[:, 0] > UNEXPLAINED * chance * powers[:, size * 2 // 3]) >= least)


def is_better(senders: list[Sender], flat: Streams | None, link: Link) -> bool:
    """Whether the senders beat as many of the best streams that the flat receiver has found."""
    points, length = link.layout.constellation, link.frame_len
    ours = np.concatenate([sender.symbols["variance"] for sender in senders])
    if not flat or not (resolved := np.sum(flat.active & quality.is_resolved(flat.error, points))):
        return True
    theirs = np.sort(np.where(flat.active, flat.error, np.inf))[:, : len(senders)]
    theirs = theirs[np.isfinite(theirs)]
    before, after = (np.log(np.maximum(x / (AMPLE * points.gap), 1)).mean() for x in (theirs, ours))
    lasting = min(LEAST_FRAMES, LEAST_COVERAGE * len(flat.active)) * length * len(senders)
    enough = len(ours) >= max(LEAST_COVERAGE * resolved * length, lasting)
    return bool(enough and after < before - min(LEAST_GAIN, before / 2))
