"""What a blind start hands to the tracker."""

from dataclasses import dataclass

import numpy as np

from ..detection.linalg import squared
from ..detection.streams import Streams
from ..link import Link
from ..senders.coasting import allowed_error
from ..senders.follower import Follower
from ..senders.hop import GUARD
from ..senders.sender import Sender

SENDERS_FRAMES = 8  # that are rehearsed on, at most
ALIKE = 0.5  # cos², that most frames' channels must have with the best one's
LEAST_KEPT = 0.1  # of the error, that a fit to its own decisions still shows


@dataclass(frozen=True, eq=False)
class Start:
    """Of F frames in a row. K counts the users who send."""

    users: np.ndarray  # (K,) their rows
    starts: np.ndarray  # (F, K) in snapshots
    periods: np.ndarray  # (K,)
    channel: np.ndarray  # (N, M, K)
    cfo: np.ndarray  # (K,) cycles a snapshot
    error: np.ndarray  # (K,) the usual, on symbols that were left out of the fit
    noise_power: float
    dc: np.ndarray
    beams: np.ndarray | None = None  # (N, M, K), if they are better than those for white noise
    are_out: bool = True  # the frames have been put out, so tracking begins after them


def from_frames(
    named: Streams, starts: np.ndarray, period: float, dc: np.ndarray, link: Link
) -> Start | None:
    """From the best of one carrier's frames, which start at `starts`. None if it cannot help."""
    counts = named.active.sum(axis=1)
    weakest = np.where(named.active, named.sinr_db, np.inf).min(axis=1)
    best = named[int(np.lexsort((weakest, counts))[-1])]
    if not len(users := np.flatnonzero(best.active)):
        return None
    channels, own = named.channel[..., users].astype(complex), best.channel[:, users]
    alike = squared((channels * own.conj()).sum(axis=1)) / squared(own.astype(complex)).sum(axis=0)
    if np.sum(alike > ALIKE * squared(channels).sum(axis=1)) < len(users) * (len(starts) // 2 + 1):
        return None
    kept = np.maximum(1 - named.taps / link.frame_len, LEAST_KEPT)[:, None]
    errors = np.sort((named.error / kept)[:, users], axis=0)
    return Start(
        users,
        starts[:, None] + best.delays[users] * link.sps,
        np.full(len(users), period),
        best.channel[None][..., users],
        best.cfo[users].astype(float) / link.sps,
        errors[len(errors) // 2],
        float(best.noise_power),
        dc,
        None if best.filters is None else best.filters.T[None][..., users],
    )


def from_senders(
    firsts: dict[int, tuple[Sender, int]], follower: Follower, link: Link
) -> Start | None:
    """From each user's sender, and the first symbol of its next frame. None if that is unread."""
    nexts, length = list(firsts.values()), link.frame_len
    latest = max(sender.time_of(first) for sender, first in nexts)
    if (count := min(int((follower.reached - GUARD - latest) // length), SENDERS_FRAMES)) < 1:
        return None
    frames = range(0, (count + 1) * length, length)
    times = np.array([[sender.time_of(first + n) for sender, first in nexts] for n in frames])
    channel = np.array([sender.channel_near(first) for sender, first in nexts], np.complex64)
    return Start(
        np.array(list(firsts)),
        follower.baseband.origin + times[:-1] * link.sps,
        (times[-1] - times[0]) * link.sps / count,
        channel.T[None],
        np.array([sender.near(latest)["cfo"] for sender, _ in nexts], float) / link.sps,
        allowed_error(np.array([sender.error for sender, _ in nexts]), link.layout.constellation),
        follower.growth.noise_power,
        follower.baseband.dc,
        are_out=False,
    )
