"""What a blind start hands to the tracker."""

from dataclasses import dataclass

import numpy as np

from ..detection.streams import Streams
from ..dsp.linalg import adjoint, squared
from ..link import Link

# The cos² that a user's channel must have in this share of the frames.
ALIKE, ALIKE_SHARE = 0.6, 0.4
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
    """From one carrier's frames, which start at `starts`. None if they show no still channel.

    Each user is taken from the frame whose channel is most like the other frames'.
    """
    users = np.flatnonzero(2 * named.active.sum(axis=0) >= len(starts))
    if len(users) < named.active.any(axis=0).sum():  # somebody is found now and then
        return None
    directions = named.channel[..., users].transpose(2, 0, 1).astype(complex)
    directions /= np.linalg.norm(directions, axis=2, keepdims=True) + 1e-300
    likeness = squared(directions @ adjoint(directions))
    frames = likeness.sum(axis=2).argmax(axis=1)
    alike = likeness[np.arange(len(users)), frames] > ALIKE
    if not len(users) or alike.sum(axis=1).min() < max(
        len(starts) * ALIKE_SHARE, min(len(starts), 2)
    ):
        return None
    kept = np.maximum(1 - named.taps / link.frame_len, LEAST_KEPT)[:, None]
    errors = np.sort((named.error / kept)[:, users], axis=0)
    return Start(
        users,
        starts[:, None] + named.delays[frames, users] * link.sps,
        np.full(len(users), period),
        named.channel[frames, :, users].T[None],
        named.cfo[frames, users].astype(float) / link.sps,
        errors[len(errors) // 2],
        float(named.noise_power[frames].mean()),
        dc,
        None if named.filters is None else named.filters[frames, users].T[None],
    )
