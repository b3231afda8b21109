"""Decides when senders with a common clock are better followed one by one.

The flat receiver is many times as fast, and takes a channel that changes with every frame. So it
goes first, and is left only for errors that noise does not explain and following does remove.
"""

import numpy as np

from ..detection import quality
from ..detection.quality import AMPLE
from ..detection.streams import Streams
from ..link import Link
from ..senders.sender import Sender

LEAST_GAIN = 0.23  # nats of error, which is 1 dB
LEAST_COVERAGE = 0.85
LEAST_FRAMES = 1.5  # that a sender lasts on average, unless the channel changes with every frame
MOST_SENDERS = 3  # for each user: a trial that breaks into more is given up
FIRST_WAIT_FRAMES, LONGEST_WAIT_FRAMES = 16, 1024  # a trial costs as much as hundreds of frames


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
