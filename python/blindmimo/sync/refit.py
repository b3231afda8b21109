"""What follows `Detector` on synchronised frames. Each step improves a batch's result in place."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..detection import quality
from ..detection.carrier import find_phase
from ..detection.result import INACTIVE_SINR_DB, Detection
from .algebra import TINY, hermitian, phasor, power, ridge_inverse
from .equaliser import equalise
from .timing import Shaped, Unshaped

GROUP_VALUES = 2**22  # users are equalised in groups whose inputs have about this many values
# A user fills a frame if each piece of it has this share of the mean power. Pieces of 16
# 64-QAM symbols fall below it less than once in 10⁷.
FILL_POWER = 0.25
FILL_SYMBOLS = 16
FILL_PIECES = 16
# The pulses of the frames on either side reach this many symbols in. A stream that is no good
# as a user's, and has this share of its energy there, is only that.
EDGE_SYMBOLS = 2
TAIL_ENERGY = 0.15
TAIL_SINR_DB = 6.0
# A frame whose weakest user is this far below another frame's is tried again from that one.
SUSPECT_DB = 3.0
NO_WORSE_DB = 0.5  # a second fit replaces one that is no more than this better on average
STILL_ERROR = 0.25  # if it moves the symbols more than this, the channel was not the same
# A user's carrier (in cycles a frame) and delay (in symbols) repeat within these from frame to
# frame, whatever its channel does. They may change with a new burst, so they count only so much.
CFO_SPREAD, DELAY_SPREAD, MAX_SIGNATURE_NATS = 0.1, 0.05, 6.0
HEADER_NOISE = 0.1  # a header's symbols get this much more where the channel changes


def separating_filters(found: Detection) -> np.ndarray:
    """(N, K, M) MMSE filters, each scaled to unit gain."""
    adjoint = hermitian(found.channel)
    noise = found.noise_power.astype(np.float32)[:, None, None]
    gram = adjoint @ found.channel + noise * np.eye(adjoint.shape[1], dtype=np.float32)
    filters = ridge_inverse(gram, 1e-7) @ adjoint
    gains = (filters * found.channel.swapaxes(1, 2)).sum(axis=2).real
    return filters / (gains[..., None] + TINY)


def refit(signal: Shaped | Unshaped, found: Detection) -> tuple[np.ndarray, np.ndarray]:
    """Equalises each user. Returns their (N, K) delays, and the (N, M) mean of their signals."""
    points = found.layout.constellation
    filters = separating_filters(found)
    delays = signal.delays(filters)
    means = np.zeros(delays.shape, np.complex64)
    users = np.flatnonzero(found.active.any(axis=0))
    groups = min(-(-found.symbols.size * len(users) // GROUP_VALUES), len(users))
    for own in np.array_split(np.arange(len(users)), groups):
        group = users[own]
        cfo, active = found.cfo[:, group], found.active[:, group]
        streams = signal.streams(filters[:, users], own, delays[:, group], cfo)
        fit = equalise(streams, found.symbols[:, group], cfo, active, points)
        variance = fit.variance
        if not fit.clean:
            noise = power(filters[:, group]).sum(axis=2) * found.noise_power[:, None]
            rows = fit.symbols.reshape(variance.size, -1), variance.ravel(), noise.ravel()
            overlap = len(users) / found.layout.frame_len
            variance = quality.honest_variance(*rows, points, overlap).reshape(active.shape)
        found.symbols[:, group] = fit.symbols * active[..., None]
        found.cfo[:, group] = fit.cfo * active
        found.sinr_db[:, group] = np.where(active, -10 * np.log10(variance), INACTIVE_SINR_DB)
        found.channel[:, :, group] *= phasor(fit.phase)[:, None]
        means[:, group] = fit.mean * phasor(-fit.phase)
    return delays, (found.channel @ means[..., None])[..., 0]


def drop_fragments(found: Detection) -> np.ndarray:
    """Removes streams that are no user's frame. Returns which frames are only partly filled."""
    frame_len = found.layout.frame_len
    pieces = min(frame_len // FILL_SYMBOLS, FILL_PIECES)
    if pieces < 2:
        return np.zeros(len(found.active), bool)
    powers = power(found.symbols)
    edges = np.arange(pieces + 1) * frame_len // pieces
    levels = np.add.reduceat(powers, edges[:-1], axis=2) / np.diff(edges)
    mean = levels.mean(axis=2)
    ends = powers[..., :EDGE_SYMBOLS].sum(axis=2) + powers[..., -EDGE_SYMBOLS:].sum(axis=2)
    tail = ends > (TAIL_ENERGY * frame_len + 2 * EDGE_SYMBOLS) * mean
    tone = quality.is_tone(found.symbols.reshape(-1, frame_len)).reshape(mean.shape)
    false = found.active & (tail & (found.sinr_db < TAIL_SINR_DB) | tone)
    found.active[false] = False
    found.sinr_db[false] = INACTIVE_SINR_DB
    for values in (found.symbols, found.cfo, found.channel.swapaxes(1, 2)):
        values[false] = 0
    filled = found.active & (levels > FILL_POWER * mean[..., None]).all(axis=2)
    return found.active.any(axis=1) & ~filled.any(axis=1)


def wrong_headers(found: Detection) -> np.ndarray:
    """(N,) whether any user's header is decided wrongly."""
    layout = found.layout
    headers = layout.constellation.nearest(found.symbols[..., : layout.header_len])
    return (found.active & (headers != layout.headers).any(axis=2)).any(axis=1)


def reread_headers(found: Detection, delays: np.ndarray, wrong: np.ndarray) -> None:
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


def retry_from_best(
    signal: Shaped | Unshaped, found: Detection, delays: np.ndarray, scale: np.ndarray
) -> None:
    """Fits the poor frames again from the best frame's channel and carriers, in case they hold.

    A blind start can fail on dense constellations, and a header can be misread. Where the
    channel is still, this repairs both.
    """
    wrong, users = wrong_headers(found), found.active.sum(axis=1)
    weakest = np.where(found.active, found.sinr_db, np.inf).min(axis=1)
    best = np.argmax(np.where(wrong | (users < users.max()), -np.inf, weakest))
    poor = (wrong | (weakest < weakest[best] - SUSPECT_DB)) & (users == users[best])
    if wrong[best] or not poor.any():
        return
    rows = np.flatnonzero(poor)
    signal, again = signal[rows], found[np.full(len(rows), best)]
    again.channel[:] *= np.clip(scale[best] / scale[rows], 1e-6, 1e6)[:, None, None]
    own = signal.own_streams(separating_filters(again), delays[[best]], again.cfo)
    own *= phasor(-2 * np.pi * again.cfo[..., None] * np.arange(own.shape[2]))
    turns = find_phase(own.reshape(-1, own.shape[2]), found.layout.constellation)
    turns = turns.reshape(again.active.shape)
    turns *= _header_misfit(own * turns[..., None], found)[1]
    again.symbols[:] = first = own * turns[..., None]
    again.channel[:] *= turns.conj()[:, None]
    new_delays, _ = refit(signal, again)
    gain = (again.sinr_db.sum(axis=1) - found.sinr_db[rows].sum(axis=1)) / users[best]
    still = (power(again.symbols - first).mean(axis=2) < STILL_ERROR).all(axis=1)
    better = still & (gain > -NO_WORSE_DB)
    for old, new in zip((*_by_user(found), delays), (*_by_user(again), new_delays), strict=True):
        old[rows[better]] = new[better]


def doubting_misfits(found: Detection) -> Detection:
    """As in `Detector`, a stream whose header is plainly not its user's has no SINR to claim.

    Only the reference symbol's phase counts: a change of channel can cut its pulse short.
    """
    layout = found.layout
    headers = found.symbols[..., : layout.header_len]
    reference = layout.headers[0, 0]
    error = power(headers[..., 1:] - layout.headers[:, 1:]).sum(axis=2)
    along = headers[..., 0] * (reference.conj() / abs(reference))
    error += np.where(along.real > 0, along.imag**2, power(headers[..., 0] - reference))
    variance = 10 ** (-found.sinr_db / 10)
    misfit = found.active & quality.is_misfit(
        error, variance, layout.header_len, layout.constellation
    )
    sinr_db = np.where(misfit, np.minimum(found.sinr_db, 0), found.sinr_db)
    return replace(found, sinr_db=sinr_db, converged=found.converged & ~misfit.any(axis=1))


def _header_misfit(symbols: np.ndarray, found: Detection) -> tuple[np.ndarray, np.ndarray]:
    """From (..., K or 1, T) streams to each header: the least squared distance, and its turn."""
    layout = found.layout
    symmetry = layout.constellation.symmetry
    turns = phasor(2 * np.pi * np.arange(symmetry) / symmetry)
    turned = symbols[..., None, : layout.header_len] * turns[:, None]
    distance = power(turned - layout.headers[:, None]).sum(axis=-1)
    return distance.min(axis=-1), turns[distance.argmin(axis=-1)]


def _by_user(found: Detection) -> tuple[np.ndarray, ...]:
    """Views of the arrays that start with (N, K)."""
    return found.symbols, found.active, found.sinr_db, found.cfo, found.channel.swapaxes(1, 2)
