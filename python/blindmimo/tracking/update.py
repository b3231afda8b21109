"""The channels' Kalman update, from soft decisions.

Term j has the waveform sⱼ, so that y(t) = Σⱼ sⱼ(t) (valueⱼ + t · rateⱼ) + noise. With G the Gram
matrix of these 2 J signals Φ, and P the predicted covariance, the coefficients C move by

    (G + P⁻¹)⁻¹ (Φᴴ y − G C).

P is in units of the noise, so all antennas share it. Of the new one, each term keeps its own part.
"""

from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import TINY, Matrix, adjoint, squared
from .decide import SoftSymbols
from .noise import Noise
from .observation import Observation
from .predict import Model, moving_powers, powers

# An innovation so many spreads above the predicted one widens P at once.
SURPRISE = 3.0
MOST_ANTENNAS = 16  # that the test counts: the noise is not known well enough for a keener one
LEAST_ENERGY = 24.0  # symbols of a user, with fewer of which its innovation is the others'
# Where an interferer would put an error of this share of a channel's power into the update, that is
# damped. So many times less noise needs no damping.
MOST_STRAY = 0.01
QUIET = 10.0
LEAST_DETERMINANT = 1e-5  # of a term's P, as a share of its diagonal's: less is rounding
# A user's motion changes by exp(spreads − USUAL_SPREADS), within these limits, and after a
# surprise is at least a share of what would explain that.
USUAL_SPREADS = 0.6
MOST_FALL = 0.5
MOST_RISE = 1.2
SURPRISE_SHARE = 0.1
LEAST_MOTION = 1e-18
MOST_MOTION = 1e-6
LEARNING = 0.25  # of a block's wander and error, that the usual ones take
# An echo is taken up if it stands so many spreads above chance, and has an SNR above both a least
# one and a share of the weakest user's times the squared gap. It is dropped at a third of that.
ECHO_SPREADS = 6.0
LEAST_ECHO = 0.06
ECHO_SHARE = 3e-4
SHOWN = 1.5  # times its own variance, below which it is dropped too
ECHO_RATE = 1e-3  # of a new one's value, in a symbol
# The clock follows the centre of a channel's energy, since fading echoes can pass for a drift. It
# moves by a share of the distance, up to so many symbols, and its rate by a share of that.
CENTRING, MAX_SHIFT, ANCHORING = 0.3, 0.03, 1e-4


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    left: Matrix  # (rows, M) the residual
    undecided: Matrix  # (terms, M): its Gram matrix is the noise that soft decisions have taken up
    taps: float  # the effective number of coefficients
    spreads: np.ndarray  # (K,) by which the innovation exceeded the predicted one
    surprise: np.ndarray  # (K,) the motion that would explain it
    overlap: np.ndarray  # (K, K) the squared correlations of the users' waveforms


def fit(model: Model, seen: Observation, sent: SoftSymbols, noise: Noise) -> Fit:
    """`model` has the predicted channels, and `sent` is (columns, K)."""
    block, core, (users, _) = seen.block, seen.block.core, model.terms
    times = block.rows.astype(np.float32)
    waves = model.waves(sent.mean)
    signals, count = np.hstack([waves, waves * times[:, None]]), len(users)
    gram = (adjoint(signals[core]) @ signals[core]).astype(complex)
    reach = block.basis.reach
    inner = slice(reach, reach + block.length)
    unknowns = sent.variances[inner].T[users] * block.basis.rate
    moments = unknowns @ np.vander(block.columns[inner], 3, increasing=True)
    gram += _paired(moments)
    coefficients = np.vstack([model.values, model.rates])
    innovation = adjoint(signals[core]) @ seen.samples[core] - gram @ coefficients

    prior = model.states["covariance"][model.terms].astype(float)
    energies = np.maximum(gram.diagonal().real, TINY).reshape(2, count)
    sizes = powers(innovation.astype(np.complex64), noise, seen.level).reshape(2, count) / energies
    spreads, surprise = _widen(model, prior, gram, sizes, moving_powers(model, noise, seen.level))

    most = np.sqrt(prior[:, 0] * prior[:, 2] * (1 - LEAST_DETERMINANT))
    prior[:, 1] = np.clip(prior[:, 1], -most, most)
    determinant = prior[:, 0] * prior[:, 2] - prior[:, 1] ** 2
    information = _paired(prior[:, ::-1] * [1, -1, 1] / determinant[:, None])
    covariance = np.linalg.inv(gram + information)
    change = (covariance @ innovation).astype(np.complex64)
    loud = MOST_STRAY * squared(model.values).sum() / len(model.states) * len(times[core])
    if 0 < loud < QUIET * noise.power * noise.antennas:
        change = np.float32(loud) * adjoint(noise.loaded(loud).matched(change, seen.level))
    coefficients = coefficients + change
    states, own = model.states.copy(), np.arange(count)
    states["channel"][model.terms] = coefficients.reshape(2, count, -1).swapaxes(0, 1)
    parts = [covariance[own + a, own + b].real for a, b in ((0, 0), (0, count), (count, count))]
    states["covariance"][model.terms] = np.column_stack(parts)

    firsts = np.flatnonzero(model.terms[1] == 0)
    return Fit(
        Model(block, states, model.shifts),
        seen.samples - signals @ coefficients,
        coefficients[:count] * np.sqrt(moments[:, :1] / len(times[core])).astype(np.float32),
        2 * count - float(np.vdot(information, covariance).real),
        spreads,
        surprise,
        squared(gram[np.ix_(firsts, firsts)]) / np.outer(*[energies[0, firsts]] * 2),
    )


def _paired(parts: np.ndarray) -> np.ndarray:
    """The (2 J, 2 J) matrix that has each term's (value², value · rate, rate²)."""
    value, both, rate = map(np.diag, parts.T)
    return np.block([[value, both], [both, rate]])


def _widen(
    model: Model, prior: np.ndarray, gram: np.ndarray, sizes: np.ndarray, moving: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The innovation test. Widens the `prior` of users who fail it, and gives `Fit`'s figures."""
    users, length = model.terms[0], model.block.length
    energies = np.maximum(gram.diagonal().real, TINY).reshape(2, -1)
    expected = 1 + (squared(gram) @ prior[:, ::2].T.ravel()).reshape(2, -1) / energies
    excess = np.array([model.by_user(each) for each in sizes - expected])
    antennas = min(model.states["channel"].shape[-1], MOST_ANTENNAS)
    spreads = excess.sum(axis=0) / np.sqrt(model.by_user(squared(expected).sum(axis=0)) / antennas)
    shares = np.maximum(excess, 0) / [model.by_user(each) + TINY for each in energies * moving]
    is_brief = energies[0, model.terms[1] == 0] < LEAST_ENERGY * model.block.basis.rate
    spreads[is_brief] = USUAL_SPREADS
    shares *= spreads > SURPRISE
    prior[:, 0] += moving * shares[0, users]
    prior[:, 2] += moving * np.maximum(shares[1], shares[0] / length**2)[users]
    return spreads, shares[0] / length**3


def _least_echo(model: Model, noise: Noise, level: float, gap: float) -> float:
    """The power in the mean direction that an echo needs."""
    weakest = model.by_user(powers(model.values, noise, level)).min()
    return max(LEAST_ECHO / (noise.antennas * model.block.basis.rate), ECHO_SHARE * gap * weakest)


def with_echoes(
    model: Model, found: Fit, sent: Matrix, noise: Noise, level: float, gap: float
) -> Model | None:
    """The predicted model with the shapes that the fit's residual shows, if there are any."""
    unused = np.nonzero(model.states["covariance"][..., 0] == 0)
    if not len(unused[0]):
        return None
    core = model.block.core
    waves = model.waves(sent, (unused[0], unused[1]))[core]
    energies = squared(waves).sum(axis=0) + 1
    sizes = powers(adjoint(waves) @ found.left[core], noise, level) / energies
    power = (sizes - 1) / energies
    new = sizes > 1 + ECHO_SPREADS / np.sqrt(noise.antennas)
    new &= power > _least_echo(found.model, noise, level, gap)
    if not new.any():
        return None
    for user in np.unique(unused[0][new]):  # the slope, which lets the clock move under the echoes
        own = unused[0] == user
        slope = own & (unused[1] == 1) & ~new
        power[slope], new[slope] = power[own & new].max(), True
    states = model.states.copy()
    states["covariance"][unused[0][new], unused[1][new]] = np.outer(
        power[new], [1, 0, ECHO_RATE**2]
    )
    return Model(model.block, states, model.shifts)


def committed(
    found: Fit, carriers: np.ndarray, noise: Noise, level: float, gap: float, way: int
) -> np.ndarray:
    """The states after a block, from its last fit and the `carriers` that its symbols were on."""
    model = found.model
    states, (users, shapes) = model.states.copy(), model.terms
    states["carrier"] = carriers
    steps = np.exp(np.clip(found.spreads - USUAL_SPREADS, -MOST_FALL, MOST_RISE))
    motion = np.maximum(states["motion"] * steps, SURPRISE_SHARE * found.surprise)
    states["motion"] = np.clip(motion, LEAST_MOTION, MOST_MOTION)
    states["updates"] += 1

    # What the carrier and the clock can hold is moved there, or the two could drift apart.
    matched, values = noise.matched(model.values, level), model.values
    own = np.einsum("nm,mn->n", values, matched).real
    energy = model.by_user(own) + TINY
    turning = model.by_user(np.einsum("nm,mn->n", model.rates, matched).imag) / energy
    states["carrier"][:, 1] += turning
    states["channel"][:, :, 1] -= 1j * turning[:, None, None] * states["channel"][:, :, 0]
    slopes, delays = model.block.basis.slopes, model.block.basis.delays
    moments = (
        (values @ matched).real * delays[np.ix_(shapes, shapes)] * (users[:, None] == users)
    ).sum(axis=1)
    centres = model.by_user(moments) / energy
    for user in users[shapes == 1]:
        state, shift = states[user], np.clip(CENTRING * centres[user], -MAX_SHIFT, MAX_SHIFT)
        moved = np.tensordot(shift * slopes, state["channel"], (0, 0))
        state["channel"] += moved * (state["covariance"][:, :1, None] > 0)
        state["clock"][:2] += shift, way * ANCHORING * shift

    least = _least_echo(model, noise, level, gap) / 3
    faint = own / noise.antennas < np.maximum(
        SHOWN * states["covariance"][model.terms][:, 0], least
    )
    faint &= (shapes > 1) | (shapes == 1) & (model.by_user(~faint & (shapes > 1)) == 0)[users]
    states["covariance"][users[faint], shapes[faint]] = 0
    states["channel"][users[faint], shapes[faint]] = 0
    return states
