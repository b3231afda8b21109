"""Decides when senders with a common clock are better followed one by one.

The flat receiver is many times as fast, and takes a channel that changes with every frame. So it
goes first, and is left only for errors that noise does not explain and following does remove.
"""

import numpy as np

from ..detection import quality
from ..detection.linalg import adjoint, squared
from ..detection.streams import Streams
from ..link import Link
from ..senders.coasting import AMPLE
from ..senders.sender import Sender

POOR = 1 / 60  # of the squared gap: with less error, a frame is hardly ever lost
UNEXPLAINED = 2.0  # times what the noise predicts
MISFIT_SHARE = 0.25  # of the frames: a sender that starts or stops spoils one
MAX_ANTENNAS = 32  # beyond these, what the users leave measures the noise well enough
LEAST_GAIN = 0.23  # nats of error, which is 1 dB
LEAST_COVERAGE = 0.85
LEAST_FRAMES = 1.5  # that a sender lasts on average, unless the channel changes with every frame
MOST_SENDERS = 3  # for each user: a trial that breaks into more is given up
FIRST_WAIT_FRAMES, LONGEST_WAIT_FRAMES = 16, 1024  # after a trial that failed


def has_misfit(frames: np.ndarray, found: Streams) -> bool:
    """Whether many of these (N, M, T) frames have a stream that is poor, and not for the noise."""
    poor = found.active & (found.error > POOR * found.points.gap)
    least = max(MISFIT_SHARE * found.active.any(axis=1).sum(), min(len(poor), 2))
    if poor.any(axis=1).sum() < least:
        return False
    antennas, length = frames.shape[1:]
    noise, which = found.noise_power, poor.any(axis=1)
    if antennas <= min(MAX_ANTENNAS, length / 4):  # echoes leave the weakest directions alone
        powers = np.linalg.eigvalsh(frames[which] @ adjoint(frames[which]) / length)
        live = np.where(powers > 1e-7 * powers[:, -1:], powers, np.inf)
        noise = noise.copy()
        noise[which] = np.minimum(
            live.min(axis=1) / (1 - (antennas / length) ** 0.5) ** 2, noise[which]
        )
    expected = squared(found.beamformers).sum(axis=2) * noise[:, None]
    return bool(np.any(poor & (found.error > UNEXPLAINED * expected), axis=1).sum() >= least)


def is_better(senders: list[Sender], flat: Streams | None, link: Link) -> bool:
    """Whether the senders beat as many of the best streams that the flat receiver has found."""
    points, length = link.layout.constellation, link.frame_len
    ours = np.concatenate([sender.symbols["variance"] for sender in senders])
    theirs = np.sort(flat.error[flat.active]) if flat else np.empty(0)
    resolved = int(quality.is_resolved(theirs, points).sum())
    if not flat or not resolved:
        return True
    theirs = theirs[: max(resolved, round(len(ours) / length))]
    before, after = (np.log(np.maximum(x / (AMPLE * points.gap), 1)).mean() for x in (theirs, ours))
    lasting = min(LEAST_FRAMES, LEAST_COVERAGE * len(flat.active)) * length * len(senders)
    enough = len(ours) >= max(LEAST_COVERAGE * resolved * length, lasting)
    return bool(enough and after < before - min(LEAST_GAIN, before / 2))


class Patience:
    """A trial costs as much as hundreds of frames, so each that fails doubles the wait."""

    def __init__(self, frame_snapshots: int) -> None:
        self._frame, self._wait, self._due = frame_snapshots, FIRST_WAIT_FRAMES, 0

    def allows(self, snapshot: int) -> bool:
        return snapshot >= self._due

    def note(self, snapshot: int, won: bool) -> None:
        self._due = 0 if won else snapshot + self._wait * self._frame
        self._wait = FIRST_WAIT_FRAMES if won else min(2 * self._wait, LONGEST_WAIT_FRAMES)
