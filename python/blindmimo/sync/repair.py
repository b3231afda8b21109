"""Repairs the poor frames of a batch, in place, with what its good frames tell of each user."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..detection import quality
from ..detection.carrier import find_phase, stripped
from ..detection.linalg import squared, unit_rows
from ..detection.result import Detection
from .algebra import phasor
from .refit import Refitted, separating_filters
from .timing import Shaped, Unshaped

# A frame whose weakest user is this far below another frame's is tried again from that one.
SUSPECT_DB = 3.0
NO_WORSE_DB = 0.5  # a second fit replaces one that is no more than this better on average
STILL_ERROR = 0.25  # if it moves the symbols more than this, the channel was not the same
# A user's carrier (in cycles a frame) and delay (in symbols) repeat within these from frame to
# frame, whatever its channel does. They may change with a new burst, so they count only so much.
CFO_SPREAD, DELAY_SPREAD, MAX_SIGNATURE_NATS = 0.1, 0.05, 6.0
HEADER_NOISE = 0.1  # a header's symbols get this much more where the channel changes

FitUsers = Callable[[Shaped | Unshaped, Detection], Refitted]
Retry = Callable[[np.ndarray, Detection, np.ndarray, float], None]  # `_retry`, for one batch


def repair(
    fit_users: FitUsers,
    signal: Shaped | Unshaped,
    found: Detection,
    delays: np.ndarray,
    scale: np.ndarray,
) -> None:
    """`delays` are the users' (N, K), and `scale` the (N,) units of the windows."""
    retry = partial(_retry, fit_users, signal, found, delays)
    _retry_carriers(retry, found, delays)
    wrong = _wrong_headers(found)
    if wrong.any():
        _reread_headers(found, delays, wrong)
        wrong = _wrong_headers(found)
    _retry_from_best(retry, found, delays, scale, wrong)


def _retry_carriers(retry: Retry, found: Detection, delays: np.ndarray) -> None:
    """Tries the clean streams' carriers on the others.

    One frame of a dense constellation shows its carrier faintly, and the search can miss it.
    """
    points, frame_len = found.layout.constellation, found.layout.frame_len
    clean = quality.is_clean(10 ** (-found.sinr_db / 10), points, 0.0)
    poor = found.active & ~clean
    if not poor.any() or not clean.any():
        return
    known = found.cfo[found.sinr_db.argmax(axis=0), np.arange(clean.shape[1])][clean.any(axis=0)]
    radians = -2 * np.pi * points.symmetry * np.arange(frame_len)
    lines = stripped(found.symbols[poor], points) * phasor(-found.cfo[poor, None] * radians)
    cfo = found.cfo.copy()
    cfo[poor] = known[abs(lines @ phasor(np.outer(radians, known))).argmax(axis=1)]
    rows = np.flatnonzero((abs(cfo - found.cfo) * frame_len > CFO_SPREAD / 4).any(axis=1))
    if len(rows):
        again = found[rows]
        again.cfo[:] = cfo[rows]
        retry(rows, again, delays[rows], SUSPECT_DB)


def _retry_from_best(
    retry: Retry, found: Detection, delays: np.ndarray, scale: np.ndarray, wrong: np.ndarray
) -> None:
    """Tries the best frame's channel and carriers on the poor frames.

    Where the channel is still, that repairs a failed blind start and a misread header alike.
    """
    users = found.active.sum(axis=1)
    weakest = np.where(found.active, found.sinr_db, np.inf).min(axis=1)
    best = np.argmax(np.where(wrong | (users < users.max()), -np.inf, weakest))
    rows = np.flatnonzero((wrong | (weakest < weakest[best] - SUSPECT_DB)) & (users == users[best]))
    if len(rows) and not wrong[best]:
        again = found[np.full(len(rows), best)]
        again.channel[:] *= np.clip(scale[best] / scale[rows], 1e-6, 1e6)[:, None, None]
        retry(rows, again, delays[[best]], -NO_WORSE_DB * users[best])


def _retry(
    fit_users: FitUsers,
    signal: Shaped | Unshaped,
    found: Detection,
    delays: np.ndarray,
    rows: np.ndarray,
    again: Detection,
    guessed_delays: np.ndarray,
    least_gain_db: float,
) -> None:
    """Fits some frames anew from the channels and carriers in `again`, and keeps what gains."""
    signal = signal[rows]
    own = signal.own_streams(separating_filters(again), guessed_delays, again.cfo)
    own *= phasor(-2 * np.pi * again.cfo[..., None] * np.arange(own.shape[2]))
    turns = find_phase(unit_rows(own.reshape(-1, own.shape[2])), found.layout.constellation)
    turns = turns.reshape(again.active.shape)
    turns *= _header_misfit(own * turns[..., None], found)[1]
    again.symbols[:] = first = own * turns[..., None]
    again.channel[:] *= turns.conj()[:, None]
    fits = fit_users(signal, again)
    fits.improve(again)
    gain = again.sinr_db.sum(axis=1) - found.sinr_db[rows].sum(axis=1)
    still = (squared(again.symbols - first).mean(axis=2) < STILL_ERROR).all(axis=1)
    better = still & (gain > least_gain_db)
    for old, new in zip((*_by_user(found), delays), (*_by_user(again), fits.delays), strict=True):
        old[rows[better]] = new[better]


def _wrong_headers(found: Detection) -> np.ndarray:
    """(N,) whether any user's header is decided wrongly."""
    layout = found.layout
    headers = layout.constellation.nearest(found.symbols[..., : layout.header_len])
    return (found.active & (headers != layout.headers).any(axis=2)).any(axis=1)


def _reread_headers(found: Detection, delays: np.ndarray, wrong: np.ndarray) -> None:
    """Settles users and rotations anew in the `wrong` frames.

    By now their phase drift is removed, and the other frames tell each user's carrier and delay.
    """
    layout = found.layout
    signatures = np.stack([found.cfo * layout.frame_len / CFO_SPREAD, delays / DELAY_SPREAD], -1)
    trusted = found.active & ~wrong[:, None]
    best = np.where(trusted, found.sinr_db, -np.inf).argmax(axis=0)
    usual = signatures[best, np.arange(layout.users)]
    for frame in np.flatnonzero(wrong):
        rows = np.flatnonzero(found.active[frame])
        misfit, turns = _header_misfit(found.symbols[frame, rows, None], found)
        unlike = np.minimum(
            ((signatures[frame, rows, None] - usual) ** 2).sum(2), MAX_SIGNATURE_NATS
        )
        cost = misfit / (10 ** (-found.sinr_db[frame, rows, None] / 10) + HEADER_NOISE)
        cost += np.where(trusted.any(axis=0), unlike, MAX_SIGNATURE_NATS / 2)
        streams, users = linear_sum_assignment(cost)
        found.symbols[frame, rows] *= turns[streams, users, None]
        found.channel[frame][:, rows] *= turns[streams, users].conj()
        order = np.full(layout.users, -1)
        order[users] = rows
        order[order < 0] = np.flatnonzero(~found.active[frame])
        for values in (*_by_user(found), delays):
            values[frame] = values[frame, order]


def _header_misfit(symbols: np.ndarray, found: Detection) -> tuple[np.ndarray, np.ndarray]:
    """From (..., K or 1, T) streams to each header: the least squared distance, and its turn."""
    layout = found.layout
    symmetry = layout.constellation.symmetry
    turns = phasor(2 * np.pi * np.arange(symmetry) / symmetry)
    turned = symbols[..., None, : layout.header_len] * turns[:, None]
    distance = squared(turned - layout.headers[:, None]).sum(axis=-1)
    return distance.min(axis=-1), turns[distance.argmin(axis=-1)]


def _by_user(found: Detection) -> tuple[np.ndarray, ...]:
    """Views of the arrays that start with (N, K)."""
    return found.symbols, found.active, found.sinr_db, found.cfo, found.channel.swapaxes(1, 2)
