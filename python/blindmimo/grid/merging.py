"""Tells which streams are the same user's, and joins the good parts of two attempts."""

import numpy as np

from ..dsp.linalg import TINY, adjoint, squared
from ..frames.constellations import Constellation
from .tracks import Tracks, around

# Two streams are one user's if their squared correlation passes this, taken over so few elements at
# a time that a drifting phase does not hide it.
SAME, PIECE_ELEMENTS = 0.3, 28
JOINT = 0.6  # the correlation at a subcarrier where one stream may take over from another
JOINT_NATS = 20.0  # that this must gain
DECIDED = ("outputs", "variance", "mean", "doubt", "nats", "misfit")


def likeness(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """(K, L) mean squared correlation of (S, N, K) and (S, N, L) symbols."""
    count = one.shape[0] * one.shape[1]
    size = min(PIECE_ELEMENTS, count)
    one, other = (
        each.swapaxes(0, 1)
        .reshape(count, -1)[: count // size * size]
        .reshape(count // size, size, -1)
        for each in (one, other)
    )
    energies = squared(one).sum(axis=1)[..., None] * squared(other).sum(axis=1)[:, None]
    return squared(adjoint(one) @ other).sum(axis=0) / (energies.sum(axis=0) + TINY)


def distinct(tracks: Tracks) -> np.ndarray:
    """The streams, best first, without those that repeat a better one."""
    alike = likeness(tracks.mean, tracks.mean) > SAME
    kept: list[int] = []
    for stream in np.argsort(-tracks.score(), kind="stable"):
        if not alike[stream, kept].any():
            kept.append(stream)
    return np.array(kept, int)


def merged(old: Tracks, new: Tracks, points: Constellation, most: int) -> Tracks:
    """The `most` best streams of both. One user's are cut at a subcarrier, and joined there.

    Growth follows a user into a deep fade, but often not out of it. Two attempts from either side
    overlap in the fade, which settles the rotation between them.
    """
    alike, unmatched = likeness(old.outputs, new.outputs), []
    new = new[np.arange(len(new))]
    for stream, row in enumerate(alike):
        if row.max() < SAME:
            unmatched.append(stream)
        else:
            _take_over(old, stream, new, int(row.argmax()), points)
    both = new + old[np.array(unmatched, int)]
    return both[np.argsort(-both.score(), kind="stable")[:most]]


def _take_over(old: Tracks, theirs: int, new: Tracks, ours: int, points: Constellation) -> None:
    """Copies the end of an old stream at which it is the better one."""
    before, now = old.outputs[..., [theirs]], new.outputs[..., [ours]]
    overlap = around(before * now.conj())[:, 0]
    energy = np.sqrt(abs(around(squared(before)) * around(squared(now))))[:, 0]
    allowed = np.concatenate([[True], abs(overlap[1:]) > JOINT * energy[1:], [True]])
    below = np.append(0, (old.nats[..., theirs] - new.nats[..., ours]).sum(axis=0).cumsum())
    gains = np.where(allowed, [below, below[-1] - below], -np.inf)
    side, cut = np.unravel_index(gains.argmax(), gains.shape)
    if gains[side, cut] < JOINT_NATS:
        return
    columns = slice(cut, None) if side else slice(cut)
    rotation = points.rotations[
        (points.rotations * overlap[min(cut, len(overlap) - 1)]).real.argmax()
    ]
    for name in DECIDED:
        values = getattr(old, name)[:, columns, theirs]
        turned = values * rotation if np.iscomplexobj(values) else values
        getattr(new, name)[:, columns, ours] = turned
