"""Receivers that estimate the channel from pilots, or are told it. All know the noise power."""

from dataclasses import replace

import numpy as np

from ...dsp.linalg import Matrix, adjoint, squared
from .interface import Estimate, Observation, unit_power

MAX_REFITS = 20  # decisions settle within a few

# The LASSO's weight, in standard deviations of the noise on a beam's correlation with a pilot.
# From 0 to 30 dB, half or one and a half times this is at best 7% better, and often worse.
LASSO_WEIGHT = 1.0
# Beams too weak to find act as more noise: this share of the received power.
LEAKAGE = 1e-3
ADMM_PENALTY = 0.1  # as a share of a pilot's energy: about the fewest steps at any SNR
ADMM_TOLERANCE = 1e-3  # of the relative residuals: 60 dB below the channel
MAX_ADMM_STEPS = 1000

MIN_GAIN = 1e-6  # keeps the unbiased symbols of a user without power finite


def orthogonal_pilots(users: int) -> Matrix:
    """(K, K) pilots of unit power: the rows of the DFT."""
    return np.fft.fft(np.eye(users)).astype(np.complex64)


def random_pilots(rng: np.random.Generator, users: int, count: int) -> Matrix:
    """(K, count) pilots of unit power. Phases are uniform, so that no two users share a row."""
    return np.exp(2j * np.pi * rng.random((users, count))).astype(np.complex64)


def lmmse(frame: Matrix, channel: Matrix, noise_power: float) -> Estimate:
    """The LMMSE estimate of X, and how far it shrinks each row."""
    wide = channel.astype(np.complex128)
    gram = adjoint(wide) @ wide
    inverse = np.linalg.inv(gram + noise_power * np.eye(len(gram)))
    gains = np.maximum((inverse @ gram).diagonal().real, MIN_GAIN)
    return Estimate((inverse @ adjoint(wide)).astype(np.complex64) @ frame, shrink=gains[:, None])


def fit_channel(frame: Matrix, symbols: Matrix, noise_power: float) -> tuple[Matrix, float]:
    """The LMMSE channel given `symbols`, and the noise power with that estimate's error added.

    The prior takes each user's power from its least-squares estimate.
    """
    inverse = np.linalg.pinv(symbols)
    channel = frame @ inverse
    error = noise_power * squared(inverse).sum(axis=0)
    power = np.maximum(squared(channel).mean(axis=0), error * (1 + 1 / np.sqrt(len(frame))))
    shrink = 1 - error / np.maximum(power, np.finfo(np.float32).tiny)
    return channel * shrink, noise_power + float(shrink @ error)


def known_channel(seen: Observation, rng: np.random.Generator) -> Estimate:
    """LMMSE with the true channel."""
    assert seen.channel is not None and seen.noise_power is not None
    return lmmse(seen.frame, seen.channel, seen.noise_power)


def pilot_lmmse(seen: Observation, rng: np.random.Generator) -> Estimate:
    """LMMSE with the channel estimated from the pilots."""
    assert seen.noise_power is not None
    training = seen.frame[:, : seen.preamble.shape[1]]
    return lmmse(seen.frame, *fit_channel(training, seen.preamble, seen.noise_power))


def decision_directed(seen: Observation, rng: np.random.Generator) -> Estimate:
    """`pilot_lmmse`, with the channel fitted again to pilots and decisions until they settle."""
    assert seen.noise_power is not None
    estimate = pilot_lmmse(seen, rng)
    decided, refits = np.zeros_like(estimate.symbols), 0
    while refits < MAX_REFITS:
        before, decided = decided, seen.layout.constellation.nearest(estimate.unbiased)
        decided[:, : seen.preamble.shape[1]] = seen.preamble
        if np.array_equal(before, decided):
            break
        estimate = lmmse(seen.frame, *fit_channel(seen.frame, decided, seen.noise_power))
        refits += 1
    return replace(estimate, iterations=refits)


def lasso(training: Matrix, pilots: Matrix, weight: float) -> tuple[Matrix, int]:
    """The H of least ½ ‖training − H pilots‖² + weight ‖H‖₁ by ADMM, and the steps taken."""
    users, count = pilots.shape
    penalty = ADMM_PENALTY * count
    inverse = np.linalg.inv(pilots @ adjoint(pilots) + penalty * np.eye(users, dtype=np.float32))
    matched = training @ adjoint(pilots)
    threshold = np.float32(weight / penalty)
    sparse, dual = np.zeros_like(matched), np.zeros_like(matched)
    steps, settled = 0, False
    while steps < MAX_ADMM_STEPS and not settled:
        dense = (matched + penalty * (sparse - dual)) @ inverse
        dual += dense
        before, sparse = sparse, dual * (1 - threshold / np.maximum(abs(dual), threshold))
        dual -= sparse
        residual = max(np.linalg.norm(dense - sparse), np.linalg.norm(sparse - before))
        settled = bool(residual <= ADMM_TOLERANCE * max(map(np.linalg.norm, (sparse, dual))))
        steps += 1
    return sparse, steps


def pilot_lasso(seen: Observation, rng: np.random.Generator) -> Estimate:
    """The paper's baseline 5: a sparse channel from few pilots, then zero-forcing.

    The paper's λ = 2 belongs to a scaling that it does not state. Here λ follows the noise.
    """
    assert seen.noise_power is not None
    beams, count = seen.beams(), seen.preamble.shape[1]
    noise = seen.noise_power + LEAKAGE * float(squared(beams).mean())
    weight = LASSO_WEIGHT * np.sqrt(noise * count)
    channel, steps = lasso(beams[:, :count], seen.preamble, weight)
    return Estimate(unit_power(np.linalg.pinv(channel) @ beams), steps)
