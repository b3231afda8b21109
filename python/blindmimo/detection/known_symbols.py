"""Names the streams of an OFDM slot by its known symbols, and finds where a slot starts.

A known symbol h, seen as y at the variance v, has the likelihood ratio against random data

    exp(−|y − h|² / v) / mean over the points p of exp(−|y − p|² / v).
"""

import numpy as np

from ..dsp.linalg import squared
from ..frames.layout import FrameLayout
from .header import Names, assign
from .streams import Streams

OUTLIERS = 0.02  # the share of symbols whose error is far beyond their variance
DECODED_NATS = 1e4  # parity and CRC outweigh any known symbols
WRONG_HEADER = -3.0  # nats
LEAST_VARIANCE = 1e-3  # of the squared gap: more certainty changes nothing


def header_nats(streams: Streams, layout: FrameLayout, shift: int = 0) -> np.ndarray:
    """(N, K, users, rotations) evidence, if slots start `shift` symbols into each frame."""
    places = (np.arange(layout.frame_len)[layout.header_at] + shift) % layout.frame_len
    seen, variance = (each[..., places] for each in streams.left_out())
    nats = known_symbol_terms(seen, variance * streams.active[..., None], layout).sum(axis=-1)
    if not shift:
        frames, rows = np.nonzero(streams.decoded)
        nats[frames, rows, rows, 0] = DECODED_NATS
    return nats


def known_symbol_terms(seen: np.ndarray, variance: np.ndarray, layout: FrameLayout) -> np.ndarray:
    """(..., users, rotations, L) nats of the (..., L) header symbols. A variance of 0 is none."""
    points, informative = layout.constellation, variance > 0
    variance = np.maximum(variance, LEAST_VARIANCE * points.gap)
    distances = squared(seen[..., None] - points.points)
    chance = np.logaddexp.reduce(-distances / variance[..., None], axis=-1)
    rotated = seen[..., None, None, :] * points.rotations[:, None]
    own = -squared(rotated - layout.headers[:, None]) / variance[..., None, None, :]
    ratios = np.exp(np.minimum(own - chance[..., None, None, :], 0)) * len(points.points)
    return np.log(OUTLIERS + (1 - OUTLIERS) * ratios) * informative[..., None, None, :]


def by_known_symbols(streams: Streams, layout: FrameLayout) -> Names:
    """The likeliest users and rotations together."""
    nats = header_nats(streams, layout)
    rows = assign(-nats.max(axis=-1))
    own = np.take_along_axis(nats, rows[..., None, None], axis=-2)[..., 0, :]
    return rows, layout.constellation.rotations[own.argmax(axis=-1)]


def stream_nats(streams: Streams, layout: FrameLayout, shift: int = 0) -> np.ndarray:
    """(N, K) evidence that each stream is a slot of any user, in any rotation."""
    nats = header_nats(streams, layout, shift)
    return np.logaddexp.reduce(nats, axis=(-2, -1)) - np.log(nats.shape[-2] * nats.shape[-1])
