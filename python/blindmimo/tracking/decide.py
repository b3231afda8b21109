"""Brings one user's outputs onto its points: decisions in turns with phase, gain and timing."""

from dataclasses import dataclass

import numpy as np

from ..detection.soft import MIN_VARIANCE, posterior
from ..dsp import lines
from ..dsp.linalg import TINY, Matrix, phasor, squared
from ..frames.constellations import Constellation

MAX_STEPS = 5
SETTLED = 0.03  # a step that moves the symbols by this share of their error is the last
SURE = 1 / 32  # of the squared gap: with less error, one step may move them by all of it
LEAST_SYMBOLS = 6  # fewer say nothing of their carrier
GAIN_SYMBOLS = 16.0  # that the predicted gain counts for
LEAST_GAIN = 0.25
MAX_LATE = 0.25  # symbols: the neighbours' leaks correct no more
# A carrier's random walk shows in the means of pieces so long, if they scatter by so many times
# what the noise explains. It is followed only above a share of the noise, and with a limited gain.
PIECE = 16
WANDERING = 2.5
LEAST_WANDER = 2e-3
MOST_WANDER = 8e-4
MOST_FOLLOWING = 0.3
UNSEEN_WANDER = 0.7  # of the usual one, in a block too short to show it: so blocks grow again


@dataclass(frozen=True, eq=False)
class SoftSymbols:
    """A mean and a variance for each element. A variance of one says that nothing is known."""

    mean: Matrix
    variances: np.ndarray


@dataclass(frozen=True, eq=False)
class Decided:
    """One user's columns."""

    symbols: Matrix
    soft: SoftSymbols  # zero where it does not send
    phase: np.ndarray  # beyond the predicted carrier's
    variance: float  # of the symbols' errors
    radial: float  # twice its part along the decisions
    llr: float  # for the constellation, against Gaussian noise
    wander: float
    carrier: np.ndarray  # the lines, corrected
    clock: np.ndarray

    @property
    def sent(self) -> Matrix:
        return self.soft.mean * phasor(self.phase)


@dataclass(frozen=True, eq=False)
class Columns:
    """Where one user stands in a block."""

    times: np.ndarray  # from the middle
    on: slice  # it sends in these
    counted: slice  # and these are in the core too
    points: Constellation
    given: SoftSymbols | None


def decide(
    outputs: Matrix,
    where: Columns,
    predicted: np.void,
    variance: float,
    leaks: np.ndarray,
    before: Decided | None = None,
) -> Decided:
    """The outputs are on the `predicted` carrier, and on the clock of the pass `before`, if any."""
    times, counted, points = where.times, where.counted, where.points
    count = counted.stop - counted.start
    phase = before.phase if before else np.zeros(len(outputs))
    carrier, clock = predicted["carrier"], (before.clock if before else predicted["clock"])
    used, gain, wander = clock[:2] - predicted["clock"][:2], 1.0, float(predicted["wander"])
    symbols, late = outputs * phasor(-phase), np.zeros(len(outputs), np.float32)
    for _ in range(MAX_STEPS if count >= LEAST_SYMBOLS else 0):
        soft, _ = _soft(symbols, where, variance)
        power = np.mean((squared(soft.mean) + soft.variances)[counted]) + TINY
        products = symbols * soft.mean.conj()
        readings, noise = phase + products.imag / power, variance / (2 * power)
        wander = _wander(readings[counted], noise, float(predicted["wander"]))
        walk = max(wander, predicted["wander"])
        carrier = _line(predicted["carrier"], readings[counted], times[counted], noise, walk, 2)
        phase = np.polyval((carrier - predicted["carrier"])[1::-1], times)
        if walk > LEAST_WANDER * noise:
            phase[where.on] += _walk((readings - phase)[where.on], np.sqrt(walk / noise))
        gain *= 1 + (products.real[counted].mean() / power - 1) * count / (count + GAIN_SYMBOLS)
        gain = max(gain, LEAST_GAIN)
        again = outputs * phasor(-phase) / np.float32(gain)
        if len(leaks):
            slopes = np.convolve(soft.mean, leaks[::-1], "same")
            energy = power * squared(leaks).sum()
            readings = late + ((symbols - soft.mean) * slopes.conj()).real / energy
            readings += np.polyval(used[::-1], times)
            clock = _line(
                predicted["clock"],
                readings[counted],
                times[counted],
                variance / (2 * energy),
                0.0,
                1,
            )
            late = np.polyval(((clock - predicted["clock"])[:2] - used)[::-1], times)
            late = np.clip(late, -MAX_LATE, MAX_LATE).astype(np.float32)
            again -= late * slopes
        moved, symbols = squared(again - symbols)[counted].mean(), again
        variance, earlier = _error(symbols, soft, counted), variance
        if variance < SURE * points.gap and moved < variance:
            break
        if max(moved, abs(variance - earlier) / 3) < SETTLED * variance:
            break
    soft, likelihood = _soft(symbols, where, variance)
    radial, llr = variance, 0.0
    if count >= LEAST_SYMBOLS:
        total = squared(symbols[counted]).mean() + TINY
        llr = likelihood[counted].sum() + count * (
            np.log(total / variance / len(points.points)) + 1
        )
        variance = _error(symbols, soft, counted)
        radial = 2 * np.mean((abs(symbols[counted]) - 1) ** 2)
    return Decided(symbols, soft, phase, variance, radial, llr, wander, carrier, clock)


def _soft(symbols: Matrix, where: Columns, variance: float) -> tuple[SoftSymbols, np.ndarray]:
    """Also each symbol's log-likelihood."""
    mean, variances, likelihood = (x[0] for x in posterior(symbols[None], where.points, variance))
    if where.given:
        known = where.given.variances < 1
        mean = np.where(known, where.given.mean, mean)
        variances = np.where(known, where.given.variances, variances)
    on = np.zeros(len(symbols), bool)
    on[where.on] = True
    return SoftSymbols(mean * on, variances * on), likelihood


def _error(symbols: Matrix, soft: SoftSymbols, counted: slice) -> float:
    return max(
        float(np.mean((squared(symbols - soft.mean) + soft.variances)[counted])), MIN_VARIANCE
    )


def _line(
    line: np.ndarray, readings: np.ndarray, times: np.ndarray, noise: float, walk: float, steps: int
) -> np.ndarray:
    """Corrected by readings of its error, which have that noise and that random walk."""
    count, middle = len(times), times.mean()
    moment = count * (count**2 - 1) / 12
    variances = noise / count, noise / moment + 1.2 * walk / count
    return lines.corrected(
        line, middle, readings.mean(), readings @ (times - middle) / moment, variances, steps
    )


def _wander(readings: np.ndarray, noise: float, usual: float) -> float:
    """The variance that a walk gains in a symbol: 15 / n times its variance about a line."""
    if (pieces := len(readings) // PIECE) < 4:
        return UNSEEN_WANDER * usual
    means = readings[: pieces * PIECE].reshape(pieces, PIECE).mean(axis=1)
    times = np.arange(pieces) - (pieces - 1) / 2
    scatter = (np.var(means) * pieces - (means @ times) ** 2 / (times @ times)) / (pieces - 2)
    walk = min((scatter - noise / PIECE) * 15 / len(readings), MOST_WANDER)
    return walk if scatter > WANDERING * noise / PIECE else min(walk, 2 * usual)


def _walk(readings: np.ndarray, following: float) -> np.ndarray:
    """The smoothed walk, leave-one-out: a reading's own noise would pull it to its decision."""
    from scipy.signal import (
        lfilter,  # which would double the time that every command takes to start
    )

    keep = 1 - min(following, MOST_FOLLOWING)
    both = np.array([readings, np.ones(len(readings))])
    forth, back = (lfilter([0, keep], [1, -keep], each) for each in (both, both[:, ::-1]))
    sums, weights = forth + back[:, ::-1]
    return sums / (weights + TINY)
