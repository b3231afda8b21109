"""Quick looks at a residual: where something new is on, and whether it may be a user.

Pulses repeat their spectrum at the symbol rate, so a user's two roll-off bands hold the same data.
Their largest canonical correlation shows that, on any channel and at any timing and carrier. An FM
station, a tone, a jammer and a signal of another rate have none.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...dsp.edge import noise_edge
from ...dsp.linalg import TINY, Matrix, adjoint, principal, squared, unit_rows, whitener
from ...tracking.noise import RESOLVED, Noise

MOST_DIRECTIONS = 8
RISE = 1.25  # times the most that chance gives a direction
SWITCH_LLR, MOST_LLR = 16.0, 4.0  # that a start or a stop needs, and that one symbol gives
HOP_SAMPLES = 40  # of the bands: a window is two hops, or more with many directions
# Beyond the edge, and more for each direction: chance then passes once in some thousand windows.
CHANCE_LLR, LLR_A_DIRECTION = 5.0, 0.5
SURE_LLR = 15.0  # more, which an interferer's edges and movement do not give
TAPERED = 0.72  # the share of the samples that are independent after the taper
RIDGE = 1e-6
# An interferer disturbs the users' fits, which leaves a trace of their pulses in its direction.
# Sure pulses must explain this share of the power that comes from theirs.
LEAST_SHARE = 0.2
FAINT = 4.0  # times the noise: a user in a direction with less may show no pulses


def excess(left: Matrix, rate: int, quiet: Noise, level: float) -> list[tuple[int, int]]:
    """The first and the end symbol of each stretch with more than that noise in it."""
    floor = RESOLVED * level + TINY
    if len(quiet.basis):
        basis = principal(left[None], MOST_DIRECTIONS)[0][0]
        precision = adjoint(basis) @ quiet.loaded(floor).matched(adjoint(basis), 0)
        white = left @ (basis @ np.linalg.cholesky(precision))
    else:
        white = left @ whitener(quiet.loaded(floor).covariance)
    ratios, axes = np.linalg.eigh(adjoint(white) @ white)
    risen = ratios > RISE * noise_edge(quiet.antennas, len(white)) * len(white)
    risen[-1] = True
    size = int(risen.sum())
    power = squared(white @ axes[:, risen]).reshape(-1, rate * size).mean(axis=1)
    loud = max(float(power @ power / (power.sum() + TINY)) / 2, 1.5)
    calm = max(1.0, loud / 30)  # the tails of its pulses are no start
    llr = np.minimum(rate * size * (power * (1 / calm - 1 / loud) - np.log(loud / calm)), MOST_LLR)
    sums = np.append(0, np.cumsum(np.maximum(llr, -MOST_LLR)))
    stretches, stop = [], 0
    while (gained := sums[stop:] - np.minimum.accumulate(sums[stop:]) > SWITCH_LLR).any():
        first = stop + int(sums[stop:][: gained.argmax()].argmin())
        fallen = np.maximum.accumulate(sums[first:]) - sums[first:] > SWITCH_LLR
        stop = first + int(sums[first:][: fallen.argmax()].argmax()) if fallen.any() else len(power)
        stretches.append((first, stop))
    return stretches


@dataclass(frozen=True, eq=False)
class Suspect:
    """A stretch of symbols that may hold a user."""

    first: int
    stop: int
    directions: Matrix  # (n, M) of unit length
    is_sure: bool = False  # that it holds pulses


def pulses_in(left: Matrix, rolloff: float, level: float) -> list[Suspect]:
    """In windows, or else in the whole, of what is left of samples with that power."""
    if not squared(left).mean() > RESOLVED * level + TINY:
        return []
    basis = np.eye(left.shape[1], dtype=np.complex64)
    if len(basis) > MOST_DIRECTIONS:
        basis = principal(left[None], MOST_DIRECTIONS)[0][0]
        left = left @ basis
    symbols, size = scipy.fft.next_fast_len(len(left) // 2), left.shape[1]
    whole = len(left) // 2
    spectrum = scipy.fft.fft(left, 2 * symbols, axis=0)
    width = max(int(rolloff * symbols), 1)
    low = (symbols - width) // 2
    # A user's two bands are most alike in their middle. And sharp edges would ring after a burst's.
    taper = np.sin(np.pi * (np.arange(width, dtype=np.float32)[:, None] + 0.5) / width)
    bands = np.stack([spectrum[low:][:width], spectrum[low + symbols :][:width]])
    bands = scipy.fft.ifft(bands * taper, axis=1)
    hops = max(width // max(HOP_SAMPLES, 6 * size), 1)
    hop = width // hops
    found: list[Suspect] = []

    def suspects(windows: np.ndarray, edges: list[int]) -> Iterator[Suspect]:
        if TAPERED * windows.shape[2] < 3 * size:
            return
        numbers, paths, shown, sure = _correlated(windows)
        if sure.any():
            inverse = np.linalg.inv(adjoint(left) @ left + load)
            powers = ((paths @ inverse) * paths.conj()).sum(axis=2).real * shown
            shares = powers.max(axis=1) * len(left) * width / (windows.shape[2] * symbols)
            sure &= shares > LEAST_SHARE
        directions = unit_rows(paths.reshape(-1, size)) @ adjoint(basis)
        for n, number in enumerate(numbers.tolist()):
            first, stop = min(edges[number], whole), min(edges[number + 2], whole)
            yield Suspect(first, stop, directions[n * size :][:size][shown[n]], bool(sure[n]))

    load = len(left) * (RESOLVED * level + TINY) * np.eye(size)
    if hops > 2:
        windows = sliding_window_view(bands, 2 * hop, axis=1)[:, ::hop].swapaxes(2, 3)
        found += suspects(windows, [each * symbols // hops for each in range(hops + 3)])
    if not any(each.is_sure for each in found):
        found[:0] = suspects(bands[:, None], [0, whole, whole])
    return found


def _correlated(bands: np.ndarray) -> tuple[np.ndarray, Matrix, np.ndarray, np.ndarray]:
    """The numbers of those (2, windows, n, M) bands that correlate.

    Also each one's M channels, which of them correlate, and whether any surely does.
    """
    count, size = bands.shape[2:]
    roots = _root(adjoint(bands) @ bands)
    white = bands @ adjoint(np.linalg.inv(roots))
    # At one length, an impulse or the edge of a burst counts for no more than any sample.
    white /= np.sqrt(squared(white).sum(axis=3, keepdims=True) * (count / size) + TINY)
    cross = adjoint(white[0]) @ white[1]
    correlations, axes = np.linalg.eigh(cross @ adjoint(cross))
    # Chance gives up to Wachter's edge.
    llr, samples = CHANCE_LLR + LLR_A_DIRECTION * size, TAPERED * count
    edge = (1 - 2 * size / samples) ** 2 * np.exp(-llr / samples)
    numbers = np.flatnonzero(1 - correlations[:, -1] < edge)
    rest, paths = 1 - correlations[numbers], adjoint(roots[0, numbers] @ axes[numbers])
    return numbers, paths, rest < edge, rest[:, -1] < edge * np.exp(-SURE_LLR / samples)


def above_noise(left: Matrix, rate: int, level: float, most: float) -> list[Suspect]:
    """The whole, if it has directions that stand above the noise by up to `most` times chance."""
    antennas, symbols = left.shape[1], len(left) // rate
    count = min(antennas, 2 * MOST_DIRECTIONS, len(left))
    axes, powers = (each[0] for each in principal(left[None], count))
    noise = powers[(count - 1) // 2]
    if antennas > 2 * count:
        noise = (squared(left).sum() / len(left) - powers.sum()) / (antennas - count)
    ratios = powers / (noise + RESOLVED * level + TINY) / (RISE * noise_edge(antennas, symbols))
    shown = (ratios > 1) & (ratios < most)
    return [Suspect(0, symbols, adjoint(axes[:, shown]))] if shown.any() else []


def _root(grams: np.ndarray) -> np.ndarray:
    size = grams.shape[-1]
    load = RIDGE * np.einsum("...ii", grams).real[..., None, None] + TINY
    return np.linalg.cholesky(grams + load * np.eye(size, dtype=np.float32) * 10)
