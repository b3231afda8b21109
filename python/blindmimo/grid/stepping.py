"""Steps of expectation-maximisation: fit the channel in a window, then decide again in it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..dsp.linalg import TINY, squared
from ..dsp.lmmse import filtered
from ..frames.constellations import Constellation
from .equalising import decide, normal_equations
from .fitting import Basis, Fit, features, fit_channel, learnt_priors, scaled_priors, slopes
from .tracks import Tracks, carriers
from .whitening import Noise

SLOPE_GAIN = 0.7  # how much of the turning that a fit shows is moved into the carriers


class Step(NamedTuple):
    """Fits the window from subcarrier `first` on, and decides on those from `low` to `high`."""

    first: int
    low: int
    high: int
    learning: float  # the share by which the priors move
    measures_noise: bool = True
    is_kept: bool = False  # its fit is returned


class Fitted(NamedTuple):
    coefficients: np.ndarray  # (K, B, M), not whitened
    noise: float  # its power
    excess: float  # as in `Noise`
    cycles: np.ndarray  # the carriers, as in `Tracks`
    slope: np.ndarray


@dataclass(eq=False)
class Model:
    """What one window hands to the next."""

    basis: Basis
    priors: np.ndarray  # (K, B, B) complex64, in units of the noise
    is_fresh: bool = True  # the priors have not been scaled to the streams yet


def run_steps(
    snapshots: np.ndarray,
    used: np.ndarray,
    points: Constellation,
    tracks: Tracks,
    model: Model,
    steps: list[Step],
    symbols: np.ndarray | None,
) -> list[Fitted]:
    """Updates the tracks and the priors. `symbols` gets LMMSE's outputs by each whole fit."""
    basis, priors, shape = model.basis, model.priors, model.basis.shape
    kept, noise = [], None
    for step in steps:
        columns = slice(step.first, step.first + shape[1])
        own, turning = tracks.view(columns), carriers(tracks.cycles, tracks.slope, shape[1])
        seen, sent = _flat(snapshots[:, columns]), _flat(own.mean * turning)
        fit = fit_channel(seen, sent, _flat(own.doubt), basis.values, priors)
        if noise is None or step.measures_noise:
            is_first, noise = noise is None, _measured_noise(seen, sent, basis, fit)
            if is_first and model.is_fresh:
                priors[:] = scaled_priors(priors, noise.whiten(fit.coefficients))
                fit = fit_channel(seen, sent, _flat(own.doubt), basis.values, priors)
        if step.is_kept:
            carried = tracks.cycles.copy(), tracks.slope.copy()
            kept.append(Fitted(fit.coefficients, noise.power, noise.excess, *carried))
        fit = replace(fit, coefficients=noise.whiten(fit.coefficients))
        priors += step.learning * (learnt_priors(priors, fit, basis.orders) - priors)
        if step.low == step.high:
            continue
        target = used[:, columns].copy()
        target[:, : step.low - step.first] = target[:, step.high - step.first :] = False
        if (rows := target.ravel()).any():
            given = noise.whiten(seen[rows]), sent[rows], turning[target], basis.values[rows], fit
            left_out, whole = normal_equations(*given)
            known = own.given_mean[target], own.given_doubt[target]
            found, tracks.excess[:] = decide(*left_out, known, tracks.excess, points)
            for name, values in vars(found).items():
                getattr(own, name)[target] = values
            if symbols is not None:
                nothing = np.zeros_like(found.mean), np.ones_like(found.doubt)
                symbols[:, columns][target] = filtered(*whole, *nothing)[0]
        turns = SLOPE_GAIN * slopes(fit, basis.orders, shape)
        tracks.cycles[:] += np.outer(np.arange(shape[0]) - (shape[0] - 1) / 2, turns[:, 0])
        tracks.slope[:] += turns[:, 1]
    return kept


def _measured_noise(snapshots: np.ndarray, sent: np.ndarray, basis: Basis, fit: Fit) -> Noise:
    decided = sent.any(axis=1)
    rest = snapshots - features(sent, basis.values) @ _flat(fit.coefficients)
    return Noise.of(
        rest[decided], decided.sum() - fit.taps, float(squared(snapshots).mean()) + TINY
    )


def _flat(values: np.ndarray) -> np.ndarray:
    """With the first two of three axes as one."""
    return values.reshape(-1, values.shape[2])
