"""How good an estimate is, and how sure a mean over trials is."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import betaincinv

from ..dsp.linalg import Matrix, adjoint, squared
from ..frames.constellations import Constellation

CONFIDENCE = 0.95
RESAMPLES = 1000  # places the ends of an interval to a few per cent of its width
DRAWS_AT_ONCE = 2**20  # bounds the memory that resampling takes
MIN_EVM = 1e-15  # the rounding of complex64; keeps the rate of an exact estimate finite


def evm(estimate: Matrix, sent: Matrix) -> np.ndarray:
    """Each user's ‖x̂ − x‖² / ‖x‖². This is the paper's EVM: a power ratio, not its root."""
    error = squared(estimate - sent).sum(axis=1, dtype=np.float64)
    return error / squared(sent).sum(axis=1, dtype=np.float64)


def aligned(estimate: Matrix, sent: Matrix) -> Matrix:
    """The estimate's rows in the order and phase nearest to `sent`, whatever the header said."""
    overlap = sent @ adjoint(estimate)
    users, order = linear_sum_assignment(abs(overlap), maximize=True)
    return estimate[order] * np.exp(1j * np.angle(overlap[users, order]))[:, None]


def error_rates(estimate: Matrix, sent: Matrix, points: Constellation) -> tuple[float, float]:
    """The shares of wrong symbols and of wrong bits."""
    wrong = points.decide(estimate) ^ points.decide(sent)
    return float(np.mean(wrong != 0)), float(points.bits(wrong).mean())


def blind_rate(evms: np.ndarray, frame_len: int) -> float:
    """The paper's R_blind in bits a symbol, all users together, less the reference and the IDs."""
    users = len(evms)
    id_bits = (users - 1).bit_length()
    return training_rate(evms, frame_len, pilots=1) - users * id_bits / frame_len


def training_rate(evms: np.ndarray, frame_len: int, pilots: int) -> float:
    """The paper's R_training in bits a symbol, all users together, less the pilots."""
    return float((1 - pilots / frame_len) * np.log2(1 + 1 / np.maximum(evms, MIN_EVM)).sum())


def mean_interval(values: np.ndarray) -> tuple[float, float]:
    """The bootstrap interval of the mean of one value a trial. NaN for a single trial.

    A rare lost frame gives EVM a long tail, for which a symmetric interval would reach below zero.
    """
    if len(values) < 2:
        return np.nan, np.nan
    rng, count = np.random.default_rng(0), len(values)
    batches = np.array_split(range(RESAMPLES), 1 + RESAMPLES * count // DRAWS_AT_ONCE)
    means = np.concatenate([rng.choice(values, (len(each), count)).mean(1) for each in batches])
    low, high = np.quantile(means, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(low), float(high)


def share_interval(share: float, count: int) -> tuple[float, float]:
    """Clopper and Pearson's interval of a share seen in `count` independent events."""
    hits, tail = round(share * count), (1 - CONFIDENCE) / 2
    low = betaincinv(hits, count - hits + 1, tail) if hits > 0 else 0.0
    high = betaincinv(hits + 1, count - hits, 1 - tail) if hits < count else 1.0
    return float(low), float(high)


def error_rate_interval(rates: np.ndarray, events: int) -> tuple[float, float]:
    """The interval of an error rate, given as one rate a trial of `events` symbols or bits.

    Errors come in bursts, which the bootstrap over trials allows for. With few or no errors that
    interval shrinks to nothing, so it is widened to hold the one for independent errors.
    """
    bursts = mean_interval(rates)
    singles = share_interval(float(rates.mean()), events * len(rates))
    return float(np.minimum(bursts[0], singles[0])), float(np.maximum(bursts[1], singles[1]))
