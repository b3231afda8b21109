"""The LMMSE equaliser of one carrier, for symbols with the `prior` variances.

With A = H N⁻¹ Hᴴ, V the priors and e the diagonal of B⁻¹ = (I + √V A √V)⁻¹, the filters are
N⁻¹ Hᴴ √V B⁻¹ √V / (1 − e). They are unbiased, and leave the variance V e / (1 − e). A flat channel
has one such beam a user, and then its matched filter. With echoes there is one at each frequency,
and the two frequencies that a symbol rate folds together share the last step.

The filters are worked out at two times, and glide from one to the other.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.linalg import Matrix, phasor, squared
from .noise import Noise
from .predict import Model

KNOT = 0.35  # of a block, on each side of its middle: a straight line then fits a curve best
LEAST_PRIOR = 3e-3  # decisions that cancel the others keep this much, for the channel's errors
LEAST_SEEN = 0.02  # and enough for float32 to resolve their own outputs
STILL = 0.04  # of the noise: beams do not glide if that would gain less
LEAST_ERROR = 1e-9
MOST_ERROR = 0.999


def equalise(
    model: Model, samples: Matrix, noise: Noise, level: float, prior: np.ndarray
) -> tuple[Matrix, np.ndarray]:
    """The (columns, K) outputs for those samples, and the (K,) variances that they should have."""
    block, values = model.block, model.values
    knots = KNOT * block.length * np.array([-1, 1], np.float32)
    channels = [values + knot * model.rates for knot in knots]
    matched = [noise.matched(each, level) * np.float32(block.basis.rate) for each in channels]
    energy = model.by_user(np.einsum("nm,mn->n", channels[0], matched[0]).real)
    prior = np.minimum(prior + LEAST_PRIOR + LEAST_SEEN / np.maximum(energy, LEAST_SEEN), 1)
    if model.is_flat:
        moves = squared(model.rates * 2 * knots[1]).sum(axis=1) * np.maximum(energy, 1)
        last = 0 if np.all(moves <= STILL * squared(values).sum(axis=1)) else 1
        (early, one), (late, other) = (_beams(channels[n], matched[n], prior) for n in (0, last))
        glide = (block.rows[:, None] / (2 * knots[1]) + 0.5).astype(np.float32)
        signals = samples @ early + glide * (samples @ (late - early))
        signals *= model.carriers(block.rows).conj()
        return _matched_filter(model, signals), (one + other) / 2
    (early, one), (late, other) = (
        _space_time(model, *each, prior) for each in zip(knots, channels, matched, strict=True)
    )
    step = block.basis.rate * samples.shape[1]
    around = sliding_window_view(samples.ravel(), len(early))[::step][: len(block.columns)]
    glide = (block.columns[:, None] / (2 * knots[1]) + 0.5).astype(np.float32)
    outputs = around @ early + glide * (around @ (late - early))
    return outputs * model.carriers(block.columns).conj(), (one + other) / 2


def _inverse(gram: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """√V B⁻¹ √V and e, for (..., K, K) matrices A."""
    roots = np.sqrt(np.outer(prior, prior))
    inverse = np.linalg.inv(gram * roots + np.eye(len(prior)))
    return inverse * roots, np.clip(np.einsum("...kk->...k", inverse).real, LEAST_ERROR, 1)


def _beams(channel: Matrix, matched: Matrix, prior: np.ndarray) -> tuple[Matrix, np.ndarray]:
    inverse, error = _inverse(channel @ matched, prior)
    error = np.minimum(error, MOST_ERROR)
    return matched @ (inverse / (1 - error)).astype(np.complex64), prior * error / (1 - error)


def _matched_filter(model: Model, signals: Matrix) -> Matrix:
    block, users = model.block, np.arange(len(model.states))
    if not block.basis.reach:
        return signals
    around = sliding_window_view(signals, len(block.basis.times), axis=0)[:: block.basis.rate]
    middle, change = (
        np.einsum("tku,uk->tk", around[: len(block.columns)], taps / block.basis.rate)
        for taps in model.gliding((users, 0 * users))
    )
    return middle + change * block.columns[:, None].astype(np.float32)


def _space_time(
    model: Model, knot: float, channels: Matrix, matched: Matrix, prior: np.ndarray
) -> tuple[Matrix, np.ndarray]:
    """(times · M, K) filters on the samples around a symbol."""
    basis, (users, shapes) = model.block.basis, model.terms
    times, size = basis.times, len(basis.times)
    fourier = phasor(-2 * np.pi * np.outer(np.arange(size) * basis.rate / size, times))
    taps = basis.at(model.late(knot)[users], shapes)
    taps = taps * phasor(np.outer(times, model.states["carrier"][users, 1]))
    spectra = (fourier @ taps / basis.rate)[:, None] * (users == np.arange(len(prior))[:, None])
    matched = matched @ spectra.conj().swapaxes(1, 2)  # (frequencies, M, K)
    inverse, error = _inverse(spectra @ channels @ matched, prior)
    sinr = (1 - error) / (prior * error)
    folded = sinr + np.roll(sinr, size // 2, axis=0)
    shrunk = 1 / (1 + prior * folded)
    bias = np.maximum(np.mean(folded * shrunk, axis=0), 1 - MOST_ERROR)
    filters = matched @ (inverse * (shrunk / (prior * error * bias))[:, None]).astype(np.complex64)
    filters = fourier.T @ filters.reshape(size, -1) / size
    return filters.reshape(-1, len(prior)), shrunk.mean(axis=0) / bias
