"""A first state for a user: from its channel, or from a fit to the symbols of a seed."""

import numpy as np

from ...detection.soft import posterior
from ...dsp.linalg import Matrix, squared
from ...frames.constellations import Constellation
from ...tracking import update
from ...tracking.decide import SoftSymbols
from ...tracking.noise import Noise
from ...tracking.observation import Block, observe
from ...tracking.predict import Model, powers
from ...tracking.track import copied
from ...tracking.tracker import Tracker
from ...tracking.verdicts import DROP
from .seeds import Seed

# What is assumed of a new user: the spread of its timing in symbols, of its clock, of its phase in
# radians, and of its channel's rate as a share of the channel. And the motion of a drive.
LATE_SPREAD, CLOCK_SPREAD, PHASE_SPREAD, RATE_SPREAD = 0.05, 6e-5, 0.2, 1.5e-3
MOTION = 1e-9
CREDIT = 0.4  # of the score that an old user may lose, before a new one is given up
FITTED_SYMBOLS = 512  # of a long seed
VAGUE = 1e6  # a variance, in units of the samples' power, that says nothing


def new_states(
    dtype: np.dtype, time: float, late: np.ndarray, cfo: np.ndarray, error: np.ndarray, known: int
) -> np.ndarray:
    """With no channel yet. The carriers were measured on `known` symbols with that error."""
    states = np.zeros(len(late), dtype)
    states["first"] = states["time"] = time
    states["clock"] = 0, 0, LATE_SPREAD**2, 0, CLOCK_SPREAD**2
    states["clock"][:, 0] = late
    states["carrier"][:, 1], states["carrier"][:, 2] = 2 * np.pi * cfo, PHASE_SPREAD**2
    states["carrier"][:, 4] = 24 * error / known**3
    states["motion"], states["error"], states["score"] = MOTION, error, (CREDIT - 1) * DROP
    return states


def set_channels(states: np.ndarray, channels: Matrix, noise: float, known: int) -> None:
    """Flat (K, M) channels, measured on `known` samples in white noise of that power."""
    states["channel"][:, 0, 0] = channels
    states["covariance"][:, 0, 0] = 1 / known
    states["covariance"][:, 0, 2] = RATE_SPREAD**2 * squared(channels).mean(axis=1) / noise


def fit_seeds(
    seeds: list[Seed], tracker: Tracker, points: Constellation
) -> tuple[np.ndarray, Noise]:
    """The states of seeds from one window of the residual, and the noise that they leave."""
    basis, count = tracker.basis, min(len(each.outputs) for each in seeds)
    times = np.array([each.time for each in seeds])
    middle, reach = round(times.mean() + count / 2), basis.reach
    half = min(count - np.ptp(times) - reach / 2, FITTED_SYMBOLS) / 2
    block = Block(middle - int(half), middle + int(half), basis)
    shared = copied(tracker.shared)
    shared["gain"], shared["dc"], shared["level"] = 1, 0, 0
    seen = observe(tracker.residual, block, shared[0], may_rescale=False)

    sent = SoftSymbols(*(np.zeros((len(block.columns), len(seeds)), x) for x in ("c8", "f4")))
    for user, seed in enumerate(seeds):
        numbers = block.first - reach - round(seed.time) + np.arange(len(block.columns))
        held = (numbers >= 0) & (numbers < len(seed.outputs))
        mean, variances, _ = posterior(seed.outputs[None, numbers[held]], points, seed.variance)
        sent.mean[held, user], sent.variances[held, user] = mean[0], variances[0]
    cfo, error = np.array([(each.cfo, each.variance) for each in seeds]).T
    states = new_states(tracker.state_type, block.middle, times - np.rint(times), cfo, error, count)
    shifts, core = np.zeros(len(seeds), np.int64), seen.samples[block.core]
    noise = Noise.of(shared[0]).measured(core, core[:0], len(core))

    def fitted(covariance: np.ndarray) -> update.Fit:
        nonlocal noise
        states["covariance"] = covariance
        found = update.fit(Model(block, states, shifts), seen, sent, noise)
        noise = noise.measured(found.left[block.core], found.undecided, len(core) - found.taps)
        return found

    prior = np.zeros_like(states["covariance"])
    prior[:, :2] = VAGUE, 0, VAGUE * RATE_SPREAD**2
    model = fitted(prior).model
    if basis.reach:  # the pulse's slope shows the timing
        value, slope = model.values[::2], model.values[1::2]
        along = (slope * value.conj()).real.sum(axis=1) / (squared(value).sum(axis=1) + 1e-30)
        states["clock"][:, 0] -= np.clip(along / basis.slopes[0, 1], -0.3, 0.3)
    power = powers(model.values[model.terms[1] == 0], noise, seen.level)
    prior[:] = 0
    prior[:, 0] = np.outer(power + 1, [4, 0, RATE_SPREAD**2])
    found = fitted(prior)
    for _ in range(2):
        wider = update.with_echoes(
            Model(block, states, shifts), found, sent.mean, noise, seen.level, points.gap
        )
        if wider:
            found = fitted(wider.states["covariance"])
    result = update.committed(found, states["carrier"], noise, seen.level, points.gap, way=0)
    result["motion"], result["updates"] = MOTION, 0
    return result, noise
