"""Projected BiG-AMP with EM: the paper's baseline 1.

Parker, Schniter and Cevher's bilinear message passing, in complex form. It factors Y V = H X′,
where V holds the K leading right singular vectors of Y. An entry of H is zero, or with
probability λ is CN(0, φ); an entry of X′ is CN(0, 1).
"""

from dataclasses import dataclass

import numpy as np

from ...dsp.linalg import Matrix, adjoint, complex_normal, squared
from .interface import Estimate, Observation, leading_rows, resolved

PAPER_STEPS = 1500  # the paper's I
MAX_ROUNDS = 21  # the paper's J
# Where the prior fits, a round settles within these steps. On the clustered channel it never
# settles, and the paper's whole budget is spent wandering about the same answer.
STEPS = 250
PATIENCE = 2  # rounds in a row that do not lower the residual by the share below
LEAST_GAIN = 0.05
DAMPING = 0.2  # the share of each new message
TOLERANCE = 1e-4  # of the change in H X′: below the noise at any SNR of the study

# GAMPmatlab's start: few beams, an SNR of 20 dB, and variances far above the priors'.
FIRST_DENSITY = 0.1
FIRST_SNR = 100.0
FIRST_DOUBT = 10.0
MAX_VARIANCE = 1e6
# For input of unit power. They keep every ratio and exponential within float32.
MIN_POWER = 1e-8
MAX_EXPONENT = 60.0


@dataclass(frozen=True)
class Prior:
    """What EM learns."""

    density: float  # λ
    power: float  # φ
    noise: float  # w


def sparse_posterior(
    seen: Matrix, variance: np.ndarray, prior: Prior
) -> tuple[np.ndarray, Matrix, np.ndarray]:
    """Of Bernoulli-Gaussian entries in noise: P(not zero), and the mean and variance if so."""
    shrink = prior.power / (prior.power + variance)
    mean, spread = shrink * seen, shrink * variance
    evidence = np.exp(-np.minimum(squared(mean) / spread, MAX_EXPONENT))
    odds = (1 - prior.density) / prior.density * prior.power / spread * evidence
    return 1 / (1 + odds), mean, spread


def pass_messages(y: Matrix, x: Matrix, prior: Prior, max_steps: int) -> tuple[Matrix, Prior, int]:
    """One EM round from H = 0 and the given X′: the new X′, the new prior and the steps taken."""
    h = np.zeros_like(y)
    vh = np.full(y.shape, FIRST_DOUBT * prior.power, np.float32)
    vx = np.full(x.shape, FIRST_DOUBT, np.float32)
    s = vs = vb = vp = h_slow = x_slow = product = np.zeros((), np.float32)
    for step in range(1, max_steps + 1):
        share = 1.0 if step == 1 else DAMPING
        before, product = product, h @ x
        if step > 1 and np.linalg.norm(product - before) < TOLERANCE * np.linalg.norm(product):
            break
        plugged = squared(h) @ vx + vh @ squared(x)
        vb = vb + share * (plugged - vb)
        vp = vp + share * (plugged + vh @ vx - vp)
        precision = 1 / (vp + prior.noise)
        s = s + share * ((y - product + s * vb) * precision - s)
        vs = vs + share * (precision - vs)
        h_slow = h_slow + share * (h - h_slow)
        x_slow = x_slow + share * (x - x_slow)

        vr = 1 / np.maximum(squared(h_slow).T @ vs, 1 / MAX_VARIANCE)
        r = x_slow * np.maximum(1 - vr * (vh.T @ vs), 0) + vr * (adjoint(h_slow) @ s)
        vq = 1 / np.maximum(vs @ squared(x_slow).T, 1 / MAX_VARIANCE)
        q = h_slow * np.maximum(1 - vq * (vs @ vx.T), 0) + vq * (s @ adjoint(x_slow))

        x, vx = r / (1 + vr), vr / (1 + vr)
        p, g, nu = sparse_posterior(q, vq, prior)
        h, vh = p * g, p * (nu + (1 - p) * squared(g))

    learnt = Prior(
        density=float(np.clip(p.mean(), 0.5 / p.size, 1 - 0.5 / p.size)),
        power=max(float(np.sum(p * (nu + squared(g))) / p.sum()), MIN_POWER),
        noise=max(float(squared(y - h @ x).mean()), MIN_POWER),
    )
    return x, learnt, step


def bigamp(
    seen: Observation, rng: np.random.Generator, max_steps: int = STEPS, patience: int = PATIENCE
) -> Estimate:
    """EM rounds until the residual stops falling. The round with the least residual is kept."""
    users, beams = seen.layout.users, seen.beams()
    rows = leading_rows(beams, users)
    y = beams @ adjoint(rows)
    y /= np.sqrt(squared(y).mean())
    noise = 1 / (1 + FIRST_SNR)
    prior = Prior(FIRST_DENSITY, (1 - noise) / (users * FIRST_DENSITY), noise)
    x = complex_normal(rng, (users, users))
    best, residual = x, np.inf
    rounds = steps = idle = 0
    while rounds < MAX_ROUNDS and idle < patience:
        x, prior, taken = pass_messages(y, x, prior, max_steps)
        rounds, steps = rounds + 1, steps + taken
        idle = 0 if prior.noise < (1 - LEAST_GAIN) * residual else idle + 1
        if prior.noise < residual:
            best, residual = x, prior.noise
    return Estimate(resolved(best @ rows, seen.layout), rounds, steps)
