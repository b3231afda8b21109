"""What followed senders hand to the tracker."""

import numpy as np

from ..acquisition.starts import Start
from ..detection.quality import AMPLE
from ..link import Link
from .follower import Follower
from .hop import GUARD
from .sender import Sender

REFOUND = 1 / 12  # of the squared gap: a sender with more error is slow to be found again
SENDERS_FRAMES = 8  # that are rehearsed on, at most


def from_senders(
    firsts: dict[int, tuple[Sender, int]], follower: Follower, link: Link
) -> Start | None:
    """From each user's sender, and the first symbol of its next frame. None if it is too soon."""
    nexts, length = list(firsts.values()), link.frame_len
    latest = max(sender.time_of(first) for sender, first in nexts)
    if (count := min(int((follower.reached - GUARD - latest) // length), SENDERS_FRAMES)) < 1:
        return None
    frames = range(0, (count + 1) * length, length)
    times = np.array([[sender.time_of(first + n) for sender, first in nexts] for n in frames])
    errors = [sender.read(n, n + count * length)["variance"].mean() for sender, n in nexts]
    if max(errors) > REFOUND * link.layout.constellation.gap:
        return None
    channel = np.array([sender.channel_near(first) for sender, first in nexts], np.complex64)
    return Start(
        np.array(list(firsts)),
        follower.baseband.origin + times[:-1] * link.sps,
        (times[-1] - times[0]) * link.sps / count,
        channel.T[None],
        np.array([sender.near(latest)["cfo"] for sender, _ in nexts], float) / link.sps,
        np.maximum(errors, AMPLE * link.layout.constellation.gap),
        follower.growth.noise_power,
        follower.baseband.dc,
        are_out=False,
    )
