"""The warm start: a silent sender's last state serves for its next burst.

Its channel gives a filter. Its clock and carrier have mostly run on, so that only its gain and
phase are unknown. If they have not, they are measured behind that filter.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...detection import quality
from ...detection.carrier import carriers, find_frequency, stripped
from ...dsp import lines
from ...dsp.linalg import TINY, Matrix, squared
from ...frames.constellations import Constellation
from ...tracking.noise import Noise
from ...tracking.predict import CLOCK_MOTION
from ...tracking.step import YOUNG
from ...tracking.track import Track, copied, joined
from ...tracking.tracker import Tracker
from ...tracking.verdicts import DROP
from .states import CREDIT, LATE_SPREAD, MOTION, PHASE_SPREAD, RATE_SPREAD

MISMATCH = 0.02  # of the signals' power: a stale channel's filter must not null more sharply
STALE = 0.5  # the share of its power by which a channel may be off: it may be another sender's
WEAKEST = 0.02  # of its earlier power, that a sender must have
TIMINGS = 4
CARRIER_STEP = 2e-3  # cycles a symbol, by which a carrier may have moved
CARRIER_SPREAD = 3e-4  # radians a symbol, by which it is taken to have
SHOWN = 1 / 12  # of the squared gap: with more error than that and than usual, it is another's
LINE = 12.0  # times what chance gives the power that strips PSK of its data

Filter = Callable[[np.ndarray], Matrix]  # from (K,) states to their (K, n) outputs


@dataclass(frozen=True)
class Lock:
    """Of one sender's outputs."""

    sender: int
    gain: complex
    cfo: float
    error: float


def warm_starts(
    tracker: Tracker,
    silent: list[Track],
    first: int,
    stop: int,
    quiet: np.ndarray,
    points: Constellation,
) -> Iterator[Track]:
    """Those of the senders who may be on between two times, for the loop to confirm.

    `quiet` is a shared state from before.
    """
    states = _run_on(joined([each.state for each in silent]), (first + stop) / 2)
    usual, noise = states["error"], float(quiet["quiet"][0])

    def track_of(lock: Lock, state: np.ndarray) -> Track:
        track = Track(_corrected(state, lock, noise, stop - first))
        track.earlier = silent[lock.sender]
        return track

    filters, tried = _filters(tracker, first, stop, quiet, len(silent)), []
    for outputs in filters:
        tried.append((outputs, seen := outputs(states)))
        if lock := _best_lock(seen, usual, points, 0.0):
            yield track_of(lock, states[lock.sender : lock.sender + 1])
    sizes = squared(states["channel"][:, :, 0]).sum(axis=(1, 2))
    for outputs, seen in tried[:2]:
        sender, own = int(np.argmax(squared(seen).sum(axis=1) * sizes)), copied(states)
        if tracker.basis.reach:
            seen = _retimed(outputs, own, sender, seen)
        if lock := _best_lock(
            seen * (np.arange(len(seen)) == sender)[:, None], usual, points, CARRIER_STEP
        ):
            yield track_of(lock, own[sender : sender + 1])


def _filters(
    tracker: Tracker, first: int, stop: int, quiet: np.ndarray, count: int
) -> Iterator[Filter]:
    """On the residual, as if each sender were alone, and as if all were on.

    Then on the snapshots, beside the tracked users: one with a like channel spoils their residual.
    """
    loop, shared, residual = tracker.loop, copied(quiet), tracker.residual
    level = squared(tracker.left(first, stop)).mean()
    shared["gain"], shared["dc"], shared["level"] = 1, 0, level
    yield lambda states: loop.outputs(residual, first, stop, shared, states, 0.0).T
    if count > 1:
        loaded = copied(shared)
        Noise.of(quiet[0]).loaded(MISMATCH * level).store(loaded[0])
        yield lambda states: loop.outputs(residual, first, stop, loaded, states, 1.0).T
    if on := [
        each.log.before(first)
        for each in tracker.tracks
        if each.enter < stop and each.leave > first and len(each.log.records)
    ]:
        source = tracker.source(first, stop)

        def beside(states: np.ndarray) -> Matrix:
            each = (joined([states[n : n + 1], *on]) for n in range(len(states)))
            return np.array([loop.outputs(source, first, stop, quiet, x, 1.0)[:, 0] for x in each])

        yield beside


def _run_on(states: np.ndarray, time: float) -> np.ndarray:
    """At that time, with clocks and carriers that have run on, and channels that have not."""
    passed = time - states["time"]
    states["first"] = states["time"] = time
    states["clock"] = lines.advanced(states["clock"], passed, 0 * passed, CLOCK_MOTION + 0 * passed)
    carrier = states["carrier"]
    carrier[:, 0] += passed * carrier[:, 1]
    carrier[:, 2:4] = PHASE_SPREAD**2, 0
    carrier[:, 4] += CARRIER_SPREAD**2
    states["channel"][:, :, 1] = states["covariance"][..., 1:] = states["motion"] = 0
    return states


def _retimed(outputs: Filter, states: np.ndarray, sender: int, seen: Matrix) -> Matrix:
    """Moves one sender's clock to where its outputs have the most power (Oerder and Meyr)."""
    clock, line = states["clock"][sender], complex(squared(seen[sender]).sum())
    for step in range(1, TIMINGS):
        clock[0] += 1 / TIMINGS
        line += squared(outputs(states)[sender]).sum() * np.exp(2j * np.pi * step / TIMINGS)
    clock[0] += np.angle(line) / (2 * np.pi) - (TIMINGS - 1) / TIMINGS
    clock[2:4] = LATE_SPREAD**2, 0
    return outputs(states)


def _best_lock(
    outputs: Matrix, usual: np.ndarray, points: Constellation, most_cfo: float
) -> Lock | None:
    """The row that sits best on the points after the least turn, if it does so well enough."""
    power, cfo = squared(outputs).mean(axis=1), np.zeros(len(outputs))
    outputs = outputs / np.sqrt(power + TINY)[:, None]
    if most_cfo:
        cfo = find_frequency(outputs, points, most_cfo)
        outputs = outputs * carriers(-cfo, outputs.shape[1])
    bare = stripped(outputs, points)
    line = bare.sum(axis=1) * (-1 if points.is_square else 1)
    turns = np.exp(1j * np.angle(line) / points.symmetry).astype(np.complex64)
    outputs = outputs * turns.conj()[:, None]
    error = squared(outputs - points.nearest(outputs)).mean(axis=1)
    good = (power > WEAKEST) & (error < np.maximum(2 * usual, SHOWN * points.gap))
    if points.is_round:
        good &= squared(line) > min(LINE, outputs.shape[1] / 3) * squared(bare).sum(axis=1)
    if not good.any():
        return None
    # Senders with one clock and one carrier all fit, and the nearest channel has the most gain.
    clean = quality.is_clean(error, points, 0)
    cost = np.where(clean, quality.CLEAN * points.gap, error) * (1 + abs(np.log(power + TINY)))
    sender = int(np.where(good, cost, np.inf).argmin())
    size = np.sqrt(power[sender] / (1 + min(usual[sender], error[sender])))
    return Lock(sender, size * turns[sender], float(cfo[sender]), float(error[sender]))


def _corrected(state: np.ndarray, lock: Lock, noise: float, symbols: int) -> np.ndarray:
    state = copied(state)
    own = state[0]
    own["channel"] *= abs(lock.gain)
    own["carrier"][:2] += np.angle(lock.gain), 2 * np.pi * lock.cfo
    own["carrier"][4] += 24 * lock.error / symbols**3 + (lock.cfo != 0) * (0.1 / symbols) ** 2
    variance = own["covariance"][:, 0]
    power = squared(own["channel"][:, 0]).mean(axis=1) / (noise + TINY) + variance
    own["covariance"] = np.outer(power * (variance > 0), [STALE, 0, RATE_SPREAD**2])
    own["motion"], own["score"], own["updates"] = MOTION, (CREDIT - 1) * DROP, YOUNG
    return state
