"""All senders' symbols at once, from a fitted model: a space-time LMMSE filter, and decisions.

With A the symbols' responses in white noise, V their doubt and r the residual, the estimates move
by V Aᴴ (A V Aᴴ + I)⁻¹ r. Each output leaves its own symbol's prior out, so it is unbiased.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from ..detection.soft import posterior
from ..dsp.linalg import Matrix, squared
from ..frames.constellations import Constellation
from ..grid.equalising import EXCESS_STEPS, LEAST_ERROR, MAX_EXCESS, MAX_VARIANCE, MOST_ERROR
from .model import Model

CUT = 1e-3  # the share of a response's energy, at each end, that the filter may ignore
LEAST_DOUBT = 3e-3  # decisions that cancel the others keep this much, for the channel's errors
LEAST_SEEN = 0.02  # and enough for float32 to resolve their own outputs
ON_NATS = 3.0  # for a symbol being sent, before it is seen


class Equaliser:
    """For the first senders of a model, in some of its columns."""

    def __init__(self, model: Model, count: int, columns: slice) -> None:
        self._model, self._columns = model, columns
        responses = np.array(
            [
                np.einsum("uj,jbd->bud", part.shapes[:, part.used], channel @ model.whitening)
                for part, channel in zip(model.parts[:count], model.channels, strict=False)
            ],
            np.complex64,
        )
        senders, orders, _, size = responses.shape
        responses = responses.reshape(senders, orders, -1, 2 * size)  # symbol by symbol
        energies = squared(responses).sum(axis=(1, 3)).cumsum(axis=1)
        shares = energies / (energies[:, -1:] + 1e-30)
        self._first = int((shares > CUT).argmax(axis=1).min())
        self._lags = lags = int((shares > 1 - CUT).argmax(axis=1).max()) + 1 - self._first
        responses = responses[:, :, self._first : self._first + lags].reshape(senders * orders, -1)
        self._matched = responses.conj().T

        numbers = np.arange(columns.start, columns.stop + lags)
        basis = model.polynomials(2 * (numbers - model.shapes.after))
        self._basis = basis[: columns.stop - columns.start]
        self._carriers = np.array([part.carrier[columns] for part in model.parts[:count]]).T
        # Entry [d, k, a, l, b]: the response of (k, a) against that of (l, b), d symbols later.
        later = np.pad(responses, ((0, 0), (0, 2 * size * (lags - 1))))
        later = sliding_window_view(later, responses.shape[1], axis=1)[:, :: 2 * size]
        overlaps = (later.swapaxes(0, 1) @ self._matched).reshape(
            lags, senders, orders, senders, -1
        )
        overlaps = np.ascontiguousarray(overlaps.transpose(0, 2, 4, 1, 3))
        others = sliding_window_view(basis[:-1], len(self._basis), axis=0).swapaxes(1, 2)
        pairs = (self._basis[:, :, None] * others[:, :, None]).reshape(lags, -1, orders**2)
        gram = (pairs @ overlaps.reshape(lags, orders**2, -1).view(np.float32)).view(np.complex64)
        gram = gram.reshape(lags, -1, senders, senders).transpose(1, 2, 0, 3)
        self._gram = gram.reshape(len(self._basis), senders, -1)

    def outputs(self) -> tuple[Matrix, np.ndarray]:
        """(K, columns) estimates from the model's residual, and the variances that they predict."""
        model, columns, (count, senders) = self._model, self._columns, self._carriers.shape
        white = (model.residual @ model.whitening).astype(np.complex64).reshape(model.length, -1)
        reach = model.shapes.before + model.shapes.after
        white = np.pad(white, ((reach, reach), (0, 0)))[columns.start + self._first :]
        around = sliding_window_view(white.ravel(), len(self._matched))[:: white.shape[1]][:count]
        matched = (np.ascontiguousarray(around) @ self._matched).reshape(count, senders, -1)
        matched = np.einsum("tkb,tb->tk", matched, self._basis)

        symbols = model.symbols[:senders, columns].T
        energies = np.einsum("tkk->tk", self._gram[..., :senders]).real
        least = LEAST_DOUBT + LEAST_SEEN / np.maximum(energies, LEAST_SEEN)
        doubt = np.minimum(symbols["doubt"] + least, 1)
        root = np.sqrt(doubt)
        change, error = model.stages.solve_banded(self._gram, root, root * matched)
        error = np.clip(error, LEAST_ERROR, MOST_ERROR)
        outputs = symbols["mean"] + root * change * self._carriers.conj() / (1 - error)
        return outputs.T, (doubt * error / (1 - error)).T


@dataclass(frozen=True)
class Decisions:
    """Each is (K, n), but for the last."""

    variance: np.ndarray  # of the outputs
    mean: Matrix
    doubt: np.ndarray
    nats: np.ndarray  # for the constellation, against Gaussian noise
    on: np.ndarray  # nats for the constellation, against silence
    excess: np.ndarray  # (K,) the variance over what was predicted


def decide(
    outputs: Matrix, predicted: np.ndarray, counted: np.ndarray, points: Constellation
) -> Decisions:
    """The `counted` outputs show how much worse than predicted each sender's are."""
    excess, powers = np.ones((len(outputs), 1), np.float32), squared(outputs)
    for step in range(EXCESS_STEPS + 1):
        variance = np.minimum(predicted * excess, np.maximum(predicted, MAX_VARIANCE))
        mean, doubt, likelihood = posterior(outputs, points, variance)
        likelihood -= np.log(len(points.points))
        on = likelihood + powers / variance
        sent = expit(on + ON_NATS)
        errors = sent * (squared(outputs - mean) + doubt) + (1 - sent) * powers
        ratios = (np.sum(errors / variance * counted, axis=1) + 1) / (counted.sum(axis=1) + 1)
        wanted = np.clip(excess * ratios[:, None], 1, MAX_EXCESS).astype(np.float32)
        if step == EXCESS_STEPS or np.all(wanted < 1.1 * excess):
            break
        excess = wanted
    nats = likelihood + np.log1p(1 / variance) + powers / (1 + variance)
    return Decisions(variance, mean, doubt, nats, on, excess[:, 0])
