"""Repairs the poor frames of a batch, with what its good frames tell of each user.

A user's carrier offset f and delay τ repeat from frame to frame, and on a still channel its
channel does too. That gives three repairs, tried in this order:

- Carrier: of the clean streams' offsets, a poor stream y takes the f that maximises
  |Σₜ yₜ^s exp(−2πj s f t)|, where s is the constellation's symmetry.
- Header: a stream costs misfit / variance + ((f − fᵤ) T / CFO_SPREAD)² + ((τ − τᵤ) / DELAY_SPREAD)²
  nats as user u, and the frame takes the cheapest assignment.
- Channel: a poor frame is fitted anew from the filters of the best one.

A new fit is kept only if it stays close to its start and the frame's SINRs gain enough.
"""

from dataclasses import replace

import numpy as np

from ..detection import quality
from ..detection.carrier import find_phase, stripped
from ..detection.header import by_header, has_wrong_header, rotations_as
from ..detection.streams import Streams
from ..dsp.linalg import phasor, squared, unit_rows
from ..frames.layout import FrameLayout
from .front_end.interface import Excerpt

# A frame whose weakest user is this far below another frame's is tried again from that one.
SUSPECT_DB = 3.0
NO_WORSE_DB = 0.5  # a second fit replaces one that is no more than this better on average
STILL_ERROR = 0.25  # if it moves the symbols more than this, the channel was not the same
# A user's carrier (in cycles a frame) and delay (in symbols) repeat within these from frame to
# frame, whatever its channel does. They may change with a new burst, so they count only so much.
CFO_SPREAD, DELAY_SPREAD, MAX_SIGNATURE_NATS = 0.1, 0.05, 6.0
HEADER_NOISE = 0.1  # a header's symbols get this much more where the channel changes


def repair(excerpt: Excerpt, found: Streams, layout: FrameLayout) -> Streams:
    """The named streams of an excerpt, after all three repairs."""
    if not found.active.any():
        return found
    found = borrow_carriers(excerpt, found, layout)
    found = reread_headers(found, layout)
    return borrow_channel(excerpt, found, layout)


def borrow_carriers(excerpt: Excerpt, found: Streams, layout: FrameLayout) -> Streams:
    """One frame of a dense constellation shows its carrier faintly, and the search can miss it."""
    points, frame_len = layout.constellation, layout.frame_len
    clean = quality.is_clean(found.error, points, 0.0)
    poor = found.active & ~clean
    if not poor.any() or not clean.any():
        return found
    known = found.cfo[found.sinr_db.argmax(axis=0), np.arange(clean.shape[1])][clean.any(axis=0)]
    radians = -2 * np.pi * points.symmetry * np.arange(frame_len)
    lines = stripped(found.symbols[poor], points) * phasor(-found.cfo[poor, None] * radians)
    cfo = found.cfo.copy()
    cfo[poor] = known[abs(lines @ phasor(np.outer(radians, known))).argmax(axis=1)]
    frames = np.flatnonzero((abs(cfo - found.cfo) * frame_len > CFO_SPREAD / 4).any(axis=1))
    if not len(frames):
        return found
    start = replace(found[frames], cfo=cfo[frames])
    return _fit_anew(excerpt, found, layout, frames, start, SUSPECT_DB)


def reread_headers(found: Streams, layout: FrameLayout) -> Streams:
    """Names the streams anew in frames with a wrong header. By now their phase drift is removed."""
    wrong = has_wrong_header(found, layout).any(axis=1)
    if not wrong.any():
        return found
    signatures = np.stack(
        [found.cfo * layout.frame_len / CFO_SPREAD, found.delays / DELAY_SPREAD], axis=-1
    )
    trusted = found.active & ~wrong[:, None]
    best = np.where(trusted, found.sinr_db, -np.inf).argmax(axis=0)
    usual = signatures[best, np.arange(layout.users)]
    unlike = np.minimum(((signatures[wrong, :, None] - usual) ** 2).sum(3), MAX_SIGNATURE_NATS)
    prior = np.where(trusted.any(axis=0), unlike, MAX_SIGNATURE_NATS / 2)
    doubtful = found[wrong]
    prior *= doubtful.active[..., None]
    names = by_header(doubtful.symbols, doubtful.error + HEADER_NOISE, layout, prior)
    return found.with_frames(wrong, doubtful.renamed(*names))


def borrow_channel(excerpt: Excerpt, found: Streams, layout: FrameLayout) -> Streams:
    """Where the channel is still, this repairs a failed blind start and a misread header alike."""
    wrong = has_wrong_header(found, layout).any(axis=1)
    users = found.active.sum(axis=1)
    weakest = np.where(found.active, found.sinr_db, np.inf).min(axis=1)
    best = np.argmax(np.where(wrong | (users < users.max()), -np.inf, weakest))
    poor = wrong | (weakest < weakest[best] - SUSPECT_DB)
    frames = np.flatnonzero(poor & (users == users[best]))
    if not len(frames) or wrong[best]:
        return found
    gains = np.clip(excerpt.scale[best] / excerpt.scale[frames], 1e-6, 1e6)
    start = found[np.full(len(frames), best)].in_units(gains[:, None])
    return _fit_anew(excerpt, found, layout, frames, start, -NO_WORSE_DB * users[best])


def _fit_anew(
    excerpt: Excerpt,
    found: Streams,
    layout: FrameLayout,
    frames: np.ndarray,
    start: Streams,
    least_gain_db: float,
) -> Streams:
    """Fits some frames from the channels, carriers and delays in `start`, and keeps what gains."""
    outputs = excerpt.outputs(start, frames)
    rotations = find_phase(unit_rows(outputs.reshape(-1, layout.frame_len)), layout.constellation)
    rotations = rotations.reshape(start.active.shape)
    misfit = layout.header_misfit(outputs * rotations[..., None])
    rotations *= rotations_as(np.arange(layout.users)[None], misfit, layout)
    start = replace(start, symbols=outputs).rotated(rotations)
    again, _ = excerpt.refit(start, frames)
    gain = again.sinr_db.sum(axis=1) - found.sinr_db[frames].sum(axis=1)
    still = (squared(again.symbols - start.symbols).mean(axis=2) < STILL_ERROR).all(axis=1)
    better = still & (gain > least_gain_db)
    return found.with_frames(frames[better], again[better])
