"""A frame of a flat channel, by an allocation: expectation-maximisation from two starts.

One start is the least-squares channel of the known symbols. Unless that makes every user clear, the
other is the blind one, whose streams the known symbols name and rotate. The likelier is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..allocation import Allocation, Grant
from ..dsp.edge import noise_edge
from ..dsp.linalg import TINY, Matrix, adjoint, phasor, ridge_inverse, squared
from ..dsp.lmmse import filtered
from ..frames.constellations import CUSTOM
from .judging import Quality, quality_of
from .soft import MIN_VARIANCE, posterior
from .streams import INACTIVE_SINR_DB, Streams

QUICK_STEPS = 6  # more show a start that was far off, and may have led astray
MOST_STEPS, SETTLED = 24, 1e-3  # the change of the channel's power, at which the steps end
RIDGE, MAX_LEVERAGE, LEAST_DOUBT = 1e-4, 0.9, 1e-3
LEAST_NOISE = 1e-7  # of the frame's power
COLOURED, SAMPLES_AN_ANTENNA = 1.5, 3  # a direction this far above white noise is turned down
MOST_EXCESS, MOST_VARIANCE = 1e4, 0.5  # beyond that the points are blurred
FAINTEST = 0.25  # the SINR of a user who counts as active
SAME_STREAM = 0.7  # the squared correlation of two streams that are one sender's
OUTLIERS = 0.02

Blind = Callable[[Matrix, str], Streams]  # the streams of one frame, taken as of that modulation


class Start(NamedTuple):
    rows: np.ndarray
    channel: Matrix  # (M, k)
    cfo: np.ndarray


@dataclass(frozen=True, eq=False)
class Fitted:
    start: Start
    symbols: Matrix  # (k, T) each from a channel that has not seen it
    variance: np.ndarray
    qualities: list[Quality]
    noise: float
    steps: int
    proven: np.ndarray  # (k,) the errors that need no decision to be right

    @property
    def merit(self) -> tuple[int, float]:
        return sum(x.is_clear for x in self.qualities), sum(x.nats for x in self.qualities)


def semi_blind(
    frame: Matrix, allocation: Allocation, blind: Blind, max_cfo: float
) -> dict[str, Any]:
    """The fields of `Streams` for one (M, T) frame of about unit scale."""
    fits = [_fitted(frame, allocation, _by_known(frame, allocation), max_cfo)]
    if fits[0].merit[0] < allocation.users or fits[0].steps > QUICK_STEPS:
        found = _by_blind(frame, allocation, blind)
        fits.append(_fitted(frame, allocation, _with_the_rest(frame, allocation, found), max_cfo))
    best = max(fits, key=lambda each: each.merit)
    errors = np.array([each.error for each in best.qualities])
    kept = np.flatnonzero((errors < 1 / FAINTEST) & _stand_out(best, allocation))
    is_clear = best.steps < MOST_STEPS and all(best.qualities[each].is_clear for each in kept)
    if not is_clear or len(kept) == len(frame):  # the fit may have taken noise for signal
        errors = np.maximum(errors, best.proven)
    rows, sends = best.start.rows[kept], np.ones((allocation.users, allocation.size), bool)
    sends.put(allocation.silent, False)

    def by_user(values: np.ndarray, elsewhere: float = 0) -> np.ndarray:
        every = np.full((allocation.users, *values.shape[1:]), elsewhere, values.dtype)
        every[rows] = values[kept]
        return every

    symbols = by_user(best.symbols) * sends
    return {
        "symbols": symbols,
        "held_out": symbols,
        "held_variance": by_user(best.variance) * sends,
        "active": by_user(np.ones(len(errors), bool)),
        "sinr_db": by_user(-10 * np.log10(errors), INACTIVE_SINR_DB),
        "channel": by_user(best.start.channel.T).T,
        "cfo": by_user(best.start.cfo),
        "noise_power": best.noise,
        "iterations": best.steps,
        "converged": len(kept) > 0 and is_clear and not allocation.is_ambiguous,
    }


def _stand_out(fit: Fitted, allocation: Allocation) -> np.ndarray:
    """(k,) whether each channel is stronger than one that decisions on noise would give."""
    antennas = len(fit.start.channel)
    counts = np.array([len(allocation.grants[row].data_at) for row in fit.start.rows])
    chance = (1 + np.sqrt(antennas / counts)) ** 2 * fit.noise
    return squared(fit.start.channel).sum(axis=0) > chance


def _told(allocation: Allocation) -> Matrix:
    """(K, T) the symbols that are known, or that priors give."""
    known, _ = allocation.given()
    for own, grant in zip(known, allocation.grants, strict=True):
        own[grant.data_at] = 0 if grant.expected is None else grant.expected
    return known


def _by_known(frame: Matrix, allocation: Allocation, rows: np.ndarray | None = None) -> Start:
    """Of those users, or of all who have something of their own to go by."""
    told, grants = _told(allocation), allocation.grants
    if rows is None:
        own = [
            x == row or grants[row].expected is not None for row, x in enumerate(allocation.twins)
        ]
        rows = np.flatnonzero(own)
    rows = rows[told[rows].any(axis=1)]
    channel = frame[:, :0]
    if len(known := told[rows]):
        channel = frame @ adjoint(known) @ ridge_inverse(known @ adjoint(known), RIDGE)
    return Start(rows, channel, np.zeros(len(rows), np.float32))


def _with_the_rest(frame: Matrix, allocation: Allocation, found: Start) -> Start:
    """The other users start from their known symbols, less those of the users who are found."""
    turns = phasor(2 * np.pi * np.outer(found.cfo, np.arange(frame.shape[1])))
    rest = frame - found.channel @ (_told(allocation)[found.rows] * turns)
    more = _by_known(rest, allocation, np.setdiff1d(np.arange(allocation.users), found.rows))
    return Start(*(np.concatenate(both, axis=-1) for both in zip(found, more, strict=True)))


def _by_blind(frame: Matrix, allocation: Allocation, blind: Blind) -> Start:
    """The streams of each modulation go to the users whom they fit best."""
    options, names = [], [each.envelope.nearest_standard for each in allocation.grants]
    for name in dict.fromkeys(names):
        streams = blind(frame, name)
        for stream in np.flatnonzero(streams.active):
            seen, error = streams.symbols[stream], float(streams.error[stream])
            for row in np.flatnonzero(np.array(names) == name):
                nats, turn = _likeness(allocation.grants[row], seen, error)
                channel = streams.channel[:, stream] / turn
                options.append(
                    (nats, row, seen / np.linalg.norm(seen), channel, streams.cfo[stream])
                )
    chosen: list[Any] = []
    for option in sorted(options, key=lambda each: -each[0]):
        if all(
            x[1] != option[1] and abs(np.vdot(x[2], option[2])) ** 2 < SAME_STREAM for x in chosen
        ):
            chosen.append(option)
    rows, channel, cfo = ([each[field] for each in chosen] for field in (1, 3, 4))
    channels = np.array(channel, np.complex64).reshape(len(rows), len(frame)).T
    return Start(np.array(rows, int), channels, np.array(cfo, np.float32))


def _likeness(grant: Grant, seen: np.ndarray, error: float) -> tuple[float, complex]:
    """The nats that a stream is this user's, and the factor that makes it the symbols sent."""
    turns = grant.envelope.rotations * np.sqrt((len(grant.known) + len(grant.data_at)) / len(seen))
    if grant.envelope.name == CUSTOM:
        turns = np.abs(turns[0]) * phasor(np.linspace(0, 2 * np.pi, 48, endpoint=False))
    variance = np.full(len(seen), max(error, 0.02), np.float32)
    sent = np.zeros(len(seen), np.complex64)
    sent[grant.known_at] = grant.known
    others = np.delete(np.arange(len(seen)), grant.data_at)
    found = []
    for turn in turns:
        own = (seen * turn).astype(np.complex64)
        ratios = squared(own[others]) - squared(own - sent)[others] / variance[0]
        nats = np.logaddexp(ratios - np.log(variance[0]), np.log(OUTLIERS)).sum()
        nats += len(grant.data_at) * quality_of(grant, own, variance, uses_known=False).nats
        if grant.priors is not None:
            agreement = np.tanh(grant.llrs(own, variance) / 2) * np.tanh(grant.priors / 2)
            nats += np.log1p((1 - OUTLIERS) * agreement).sum()
        found.append(nats)
    return float(max(found)), complex(turns[np.argmax(found)])


def _fitted(frame: Matrix, allocation: Allocation, start: Start, max_cfo: float) -> Fitted:
    (rows, channel, cfo), (antennas, length) = start, frame.shape
    power = float(squared(frame).mean())
    if not len(rows):
        return Fitted(start, frame[:0], frame[:0].real, [], power, 0, np.zeros(0))
    grants, times = [allocation.grants[row] for row in rows], np.arange(length)
    known, unknown = (each[rows] for each in allocation.given())
    span = np.linalg.qr(channel)[0]
    outside = squared(frame - span @ (adjoint(span) @ frame)).sum() / length
    noise = outside / (antennas - len(rows)) if antennas > len(rows) else power / 100
    seen, level = frame, np.sqrt(max(noise, LEAST_NOISE * power))
    white, carriers = channel / level, phasor(2 * np.pi * np.outer(cfo, times))
    equations = np.broadcast_to(adjoint(white) @ white, (length, len(rows), len(rows)))
    matched, excess = (adjoint(white) @ seen / level).T, np.ones((len(rows), 1), np.float32)
    others, unsure, is_sure = known, unknown, ~unknown.any(axis=0)
    for step in range(MOST_STEPS):
        symbols, predicted = (
            x.T for x in filtered(equations, matched, (others * carriers).T, _doubted(unsure))
        )
        symbols = symbols * carriers.conj()
        variance = (
            np.minimum(predicted * excess, np.maximum(predicted, MOST_VARIANCE)) + MIN_VARIANCE
        )
        mean, doubt = known.copy(), unknown.copy()
        for row, grant in enumerate(grants):
            mean[row, grant.data_at], doubt[row, grant.data_at] = _soft(
                grant, symbols[row], variance[row]
            )
        others, unsure = _extrinsic(symbols, variance, mean, doubt, unknown > 0)
        ratios = (squared(symbols - mean) + doubt) / variance
        ratios = np.mean(ratios, axis=1, keepdims=True, where=(known != 0) | (unknown > 0))
        excess = np.clip(excess * ratios, 1, MOST_EXCESS)
        if max_cfo:
            errors, spans = (symbols * mean.conj()).imag, times - times.mean()
            slopes = errors @ spans / (squared(mean) @ spans**2 + TINY) / (2 * np.pi)
            cfo = np.clip(cfo + slopes, -max_cfo, max_cfo).astype(np.float32)
            carriers = phasor(2 * np.pi * np.outer(cfo, times))
        before = channel
        channel, noise, equations, matched = _refitted(frame, mean * carriers, doubt, is_sure)
        change = squared(channel - before).sum() / (squared(channel).sum() + TINY)
        if step > 1 and change < SETTLED * min(noise / power, 1) and ratios.max() < 1.1:
            break
    qualities = list(map(quality_of, grants, symbols, variance))
    _, linear = filtered(equations, matched, (known * carriers).T, _doubted(unknown))
    proven = list(map(partial(_proven, len(rows)), grants, qualities, symbols, linear.T))
    found = Start(rows, channel, cfo)
    return Fitted(found, symbols, variance, qualities, noise, step + 1, np.array(proven))


def _doubted(variance: np.ndarray) -> np.ndarray:
    return np.minimum(variance.T + np.float32(LEAST_DOUBT), 1)


def _proven(
    users: int, grant: Grant, quality: Quality, symbols: np.ndarray, linear: np.ndarray
) -> float:
    """The error of a linear filter, or that which the known symbols show."""
    error, count = float(linear[grant.data_at].mean()), len(grant.known)
    if not quality.is_clear and grant.expected is None:  # its own points have told the fit little
        error *= 1 + users / max(count, 1)
    missed = squared(symbols[grant.known_at] - grant.known).mean() if count else 0
    return min(max(error, float(missed)), 1)


def _soft(grant: Grant, symbols: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if grant.priors is not None or grant.turns is not None:
        return grant.soft(grant.llrs(symbols, variance))
    mean, doubt, _ = posterior(symbols[None, grant.data_at], grant.points, variance[grant.data_at])
    return mean[0], doubt[0]


def _extrinsic(
    symbols: Matrix, variance: np.ndarray, mean: Matrix, doubt: np.ndarray, is_data: np.ndarray
) -> tuple[Matrix, np.ndarray]:
    """What the decisions add to the outputs, as in expectation propagation. To cancel the decisions
    themselves would hand each user its own noise back, and make wrong ones sure."""
    left, seen = (np.mean(x, axis=1, keepdims=True, where=is_data) for x in (doubt, variance))
    share = np.minimum(left / seen, 1 / (1 + seen))
    added = (mean - share * symbols) / (1 - share), left / (1 - share)
    return np.where(is_data, added[0], mean), np.where(is_data, added[1], doubt)


def _refitted(
    frame: Matrix, sent: Matrix, doubt: np.ndarray, is_sure: np.ndarray
) -> tuple[Matrix, float, np.ndarray, Matrix]:
    """The channel, the noise, and each snapshot's Hᴴ H and Hᴴ y by the channel of all the others.

    With the residual e, the symbols x and their Gram matrix R, that is

        H − e (R⁻¹ x)ᴴ / (1 − xᴴ R⁻¹ x).
    """
    antennas, length = frame.shape
    inverse = ridge_inverse(sent @ adjoint(sent) + np.diag(doubt.sum(axis=1)), RIDGE * 1e-2)
    pulls = inverse @ sent
    channel = frame @ adjoint(pulls)
    leverage = np.minimum((sent.conj() * pulls).real.sum(axis=0), MAX_LEVERAGE)
    rest = frame - channel @ sent
    noises = squared(rest).mean(axis=0) / (1 - leverage)
    noise = max(float(noises.mean()), LEAST_NOISE * float(squared(frame).mean()))
    if count := antennas * int(is_sure.sum()):  # decisions can hide noise, and known symbols cannot
        noise = max(noise, float(noises[is_sure].mean()) / (1 + count**-0.5))
    whitening = _whitening(rest, channel, noise)
    seen, white, rest = (whitening(each) for each in (frame, channel, rest / (1 - leverage)))
    along, pulls = (adjoint(white) @ rest).T, pulls.T
    crossed = along[:, :, None] * pulls.conj()[:, None]
    own = squared(rest).sum(axis=0)[:, None, None] * pulls[:, :, None] * pulls.conj()[:, None]
    gram = adjoint(white) @ white - crossed - adjoint(crossed) + own
    matched = (adjoint(white) @ seen).T - pulls * (rest.conj() * seen).sum(axis=0)[:, None]
    share = 1 - leverage
    return channel, noise, gram * share[:, None, None], matched * share[:, None]


def _whitening(rest: Matrix, channel: Matrix, noise: float) -> Callable[[Matrix], Matrix]:
    """It turns interferers down, but not the decisions' errors, which lie along the channel."""
    (antennas, length), size = rest.shape, np.float32(np.sqrt(noise))
    if length < SAMPLES_AN_ANTENNA * antennas or antennas <= channel.shape[1] + 1:
        return lambda values: values / size
    powers, axes = np.linalg.eigh(rest @ adjoint(rest) / length)
    quiet = max(float(np.median(powers)), noise * 1e-6)
    inside = squared(adjoint(np.linalg.qr(channel)[0]) @ axes).sum(axis=0)
    is_loud = (powers > COLOURED * noise_edge(antennas, length) * quiet) & (inside < 0.9)
    usual = max(float(powers[~is_loud].mean()), quiet) if is_loud.any() else noise
    filters = (adjoint(axes) / np.sqrt(np.where(is_loud, powers, usual))[:, None]).astype("F")
    return lambda values: filters @ values
