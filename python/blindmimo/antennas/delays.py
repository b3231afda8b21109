"""Measures how many samples each antenna is out of step, from any signal that they all hear.

Two antennas correlate only at the difference of their delays. That places a few of them, the
anchors, roughly. In step, K sources fill only K directions, so the exact delays are those that
minimise log det R of the anchors' covariance: its fall is a log-likelihood ratio, in nats a symbol.
Each other antenna then goes where the anchors predict it best.

All sums are over short blocks, so the channel may change. But signals of unknown form, such as
chirps, can match at some lag in each block by chance, so their anchors must agree throughout.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.linalg import TINY, adjoint, squared
from ..dsp.spectra import blocks_of, spread
from .probe import Band, Probe

MAX_LAG = 128  # between any two antennas: each may be 64 samples early or late
LAG_FFT = 1024  # holds a block and its lags
MIN_SNAPSHOTS = 3 * MAX_LAG
MIN_ANCHORS, MAX_ANCHORS = 8, 16  # between these, two for each user
GRAM_SYMBOLS = 64  # a block for log det R: four for each anchor
# In noise, a block's squared correlation is exponential. So much more than its mean over n blocks,
# a + b √n, comes at one of the lags about once in 10,000 tries.
PEAK_NATS, PEAK_SPREADS = 11.0, 5.0
LEAST_SHARE = 0.03  # the squared correlation that signals of unknown form must also reach
# Delays are believed if they gain so many nats a symbol, and so many of that figure's spreads.
MIN_GAIN, GAIN_SPREADS = 0.1, 4.0
# Echoes give each antenna a delay of its own too, but leave this share or more of the correlation
# between snapshots half a symbol apart that does not fit a flat channel.
ECHO_SHARE = 0.5
FIRM = 0.04  # of the typical correlation. A cyclic prefix gives a tenth of that.
# Beyond their reach, the correlation near no delay is at most this share of that at the true one.
FAR_SHARE = 0.2
RIDGE = 1e-5  # of an antenna's power


@dataclass(frozen=True, eq=False)
class Placing:
    """For each of a probe's signals, in its samples."""

    delays: np.ndarray  # equal, unless it is clear that they differ
    guess: np.ndarray  # the likeliest, clear or not
    heard: np.ndarray  # it shares a signal with another
    firm: np.ndarray  # and not so little that a repeated part of the signal could be the cause
    fades: float  # how many would go unheard on a Rayleigh channel


def measure_delays(snapshots: np.ndarray, users: int, sps: int, width: float) -> np.ndarray:
    """(M,) samples by which each antenna is later than the earliest. Zeros unless that is clear.

    The signal in the (n, M) snapshots is `width` cycles a sample wide.
    """
    delays, band = np.zeros(snapshots.shape[1], int), Band(0.0, width, sps)
    probe = Probe.of(snapshots[: band.snapshots_needed(len(delays))], band)
    if len(probe.live) < 2 or probe.signals.shape[1] < MIN_SNAPSHOTS:
        return delays
    found = place(probe, users).delays * band.step
    delays[:] = _commonest(found)
    delays[probe.live] = found
    return delays - delays.min()


def place(probe: Probe, users: int, blind: bool = False, least: float = 0) -> Placing:
    """Of `blind` signals, only delays beyond the echoes are clear. None are below `least`."""
    signals, sps = probe.flattened, probe.sps
    anchors = spread(len(signals), max(min(2 * users, MAX_ANCHORS), MIN_ANCHORS))
    guess, links = np.zeros(len(signals), int), np.zeros(len(signals))
    references = _lag_blocks(signals[anchors], guess[anchors])
    scores, blocks = _correlations(signals[anchors], references, blind)
    excess = _excess(scores, blocks)
    if blind:  # a burst's edges make chance differ from lag to lag
        own = scores[np.diag_indices(len(anchors))][:, MAX_LAG] ** 0.5
        excess[scores < LEAST_SHARE * np.outer(own, own)[..., None]] = -PEAK_NATS
    excess[np.diag_indices(len(anchors))] = 0
    found, order, links[anchors] = _roughly(excess)
    if len(order) < 2:
        return Placing(guess, guess, links > 0, links > 0, 0.0)
    if np.ptp(found) or not (blind or least):  # otherwise a sample's error is not this step's
        guess[anchors] = found = _exactly(signals[anchors], found, order, sps)
    is_clear = np.ptp(found) > least and _gains(signals[anchors], found, sps)
    is_clear = is_clear and (
        _is_far(scores, found, probe.echoes)
        or (not blind and _is_flatter(signals[anchors], found, probe, 0 * found))
    )
    delays, placed = guess * is_clear, anchors[order]
    typical = float(np.median(excess.max(axis=(1, 2))[order]))
    links /= typical
    if len(others := np.setdiff1d(np.arange(len(signals)), anchors)):
        delays[others], guess[others], links[others], is_better = _of_others(
            signals[others], signals[placed], delays[placed], probe.echoes
        )
        moved = others[is_better & (abs(guess - delays)[others] > least)]
        some = np.concatenate([placed, moved[:MAX_ANCHORS]])
        trial = np.where(np.isin(some, moved), guess[some], delays[some])
        if len(moved) and not blind:
            is_clear = np.ptp(delays) > 0 or _is_flatter(signals[some], trial, probe, delays[some])
            delays[moved] = guess[moved] if is_clear else delays[moved]
    # A strong signal's excess levels off, so the odds of a fade fall much faster than it grows.
    bar = PEAK_NATS + PEAK_SPREADS * math.sqrt(blocks.mean())
    share = min((typical + bar) * sps / references[0].size, 0.999)
    fades = len(signals) * bar / (typical + bar) * (1 - share) / 4
    return Placing(delays, guess, links > 0, links > FIRM, fades)


def _correlations(
    signals: np.ndarray, references: np.ndarray, coherent: bool
) -> tuple[np.ndarray, np.ndarray]:
    """(S, R, lags) |correlation|² with (R, blocks, size) references, summed over blocks.

    Also (S, R, 1): how many blocks count in that sum, which is few where a burst stands out.
    """
    size = references.shape[2]
    blocks = sliding_window_view(signals, size + 2 * MAX_LAG, axis=1)[:, ::size]
    against = scipy.fft.fft(references, LAG_FFT).conj()
    scores, counts = [], []
    for each in scipy.fft.fft(blocks, LAG_FFT):
        products = (each * against).sum(axis=1, keepdims=True) if coherent else each * against
        powers = squared(scipy.fft.ifft(products)[..., : 2 * MAX_LAG + 1])
        means = powers.mean(axis=2, dtype=float)
        scores.append(powers.sum(axis=1))
        counts.append((means.sum(axis=1) ** 2 + TINY) / (np.sum(means**2, axis=1) + TINY))
    return np.array(scores), np.array(counts)[..., None]


def _lag_blocks(signals: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """(A, blocks, size): the signals in step, as `_correlations` takes its references."""
    signals = _in_step(signals, delays)
    return blocks_of(signals, min(LAG_FFT - 2 * MAX_LAG, signals.shape[1]))


def _in_step(signals: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Without MAX_LAG samples at each end."""
    windows = sliding_window_view(signals, signals.shape[1] - 2 * MAX_LAG, axis=1)
    return windows[np.arange(len(signals)), np.clip(MAX_LAG + delays, 0, 2 * MAX_LAG)]


def _excess(scores: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """How far scores by lag, each of so many terms, stand above the bar for a peak, in nats."""
    chance = np.median(scores, axis=-1, keepdims=True) / math.log(2) + TINY
    return terms * (scores / chance - 1) - PEAK_NATS - PEAK_SPREADS * np.sqrt(terms)


def _roughly(excess: np.ndarray) -> tuple[np.ndarray, list[int], np.ndarray]:
    """Adds anchor after anchor, the clearest first.

    Also returns those that could be placed, and the excess of the weakest link on the way to each.
    """
    delays, links = np.zeros(len(excess), int), np.zeros(len(excess))
    order = [int(np.maximum(excess.max(axis=2), 0).sum(axis=1).argmax())]
    support = np.zeros_like(excess[:, 0])
    while len(order) < len(excess):
        support += np.roll(excess[:, order[-1]], delays[order[-1]], axis=1)
        support[order] = -np.inf
        anchor, lag = np.unravel_index(support.argmax(), support.shape)
        if support[anchor, lag] <= 0:
            break
        links[order[0]] = max(links[order[0]], support[anchor, lag])
        links[anchor] = min(support[anchor, lag], links[order].min())
        order.append(int(anchor))
        delays[anchor] = lag - MAX_LAG
    placed = np.isin(np.arange(len(excess)), order)
    delays[~placed] = _commonest(delays[placed])
    return delays - (delays.max() + delays.min()) // 2, order, links


def _exactly(signals: np.ndarray, delays: np.ndarray, order: list[int], sps: int) -> np.ndarray:
    """Moves sets of anchors by a sample, while log det R falls.

    K antennas of one radio explain each other wherever they are put, so they must move together.
    """
    rows = np.arange(len(signals))
    fixed = [np.isin(rows, each) for n in range(len(order)) for each in (order[n], order[n + 1 :])]
    for _ in range(sps + len(signals)):
        sets = np.array(fixed + [delays == each for each in np.unique(delays)], int)
        moves = np.concatenate([0 * sets[:1], sets, -sets])
        grams = _grams(np.vstack([_in_step(signals, delays + step) for step in (-1, 0, 1)]), sps)
        chosen = (moves + 1) * len(rows) + rows
        costs = np.linalg.slogdet(grams[:, chosen[:, :, None], chosen[:, None]])[1].mean(axis=0)
        best = int(costs.argmin())
        if not np.ptp(moves[best]):
            break
        delays = delays + moves[best]
    return delays


def _grams(signals: np.ndarray, sps: int) -> np.ndarray:
    """(blocks, A, A) correlation matrices."""
    blocks = blocks_of(signals, min(GRAM_SYMBOLS * sps, signals.shape[1] // 2)).swapaxes(0, 1)
    grams = (blocks @ adjoint(blocks)).astype(complex)
    levels = np.sqrt(np.einsum("...ii->...i", grams).real + TINY)
    return grams / levels[:, None] / levels[..., None] + RIDGE * np.eye(len(signals))


def _gains(signals: np.ndarray, delays: np.ndarray, sps: int) -> bool:
    """Whether the delays beat none."""
    before, after = _in_step(signals, 0 * delays), _in_step(signals, delays)
    gains = np.linalg.slogdet(_grams(before, sps))[1] - np.linalg.slogdet(_grams(after, sps))[1]
    return bool(gains.mean() >= max(MIN_GAIN, GAIN_SPREADS * gains.std() / math.sqrt(len(gains))))


def _is_far(scores: np.ndarray, delays: np.ndarray, echoes: int) -> bool:
    """Whether some anchors are further apart than most echoes reach, and correlate only there."""
    apart = delays[:, None] - delays
    far, lags = 2 * abs(apart) > echoes, np.arange(-MAX_LAG, MAX_LAG + 1)
    above = (scores - np.median(scores, axis=2, keepdims=True))[far]
    reach = np.minimum(abs(apart[far, None]), echoes) // 2
    there, zero = (np.sum(above * (abs(lags - x) <= reach)) for x in (apart[far, None], 0))
    return bool(far.any() and zero < FAR_SHARE * there)


def _is_flatter(signals: np.ndarray, delays: np.ndarray, probe: Probe, old: np.ndarray) -> bool:
    """Whether the change from the `old` delays is more than the effect of echoes."""
    before, after = (_dispersion(_in_step(signals, each), probe) for each in (old, delays))
    return after < ECHO_SHARE * before


def _dispersion(signals: np.ndarray, probe: Probe) -> float:
    """The energy of C(ℓ) − C(−ℓ) as far as echoes reach, which is zero on a flat channel."""
    step, reach = max(probe.sps // 2, 1), min(probe.echoes, MAX_LAG)
    lagged = (signals[:, lag:] @ adjoint(signals[:, :-lag]) for lag in range(step, reach + 1, step))
    return float(sum(squared(each - adjoint(each)).sum() for each in lagged))


def _of_others(
    signals: np.ndarray, anchors: np.ndarray, delays: np.ndarray, echoes: int
) -> tuple[np.ndarray, ...]:
    """Each signal goes with one of the anchors, unless they predict it only far from there.

    Also where they predict it best, how well, and whether that is clearly better.
    """
    blocks = _lag_blocks(anchors, delays)
    white = np.linalg.qr(blocks.transpose(1, 2, 0))[0].transpose(2, 0, 1)
    scores, terms = (each.sum(axis=1) for each in _correlations(signals, white, False))
    # The energy differs from lag to lag where a burst lies at an end of the signals.
    sums = np.pad(squared(signals).cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
    length = blocks[0].size
    energy = sums[:, length : length + 2 * MAX_LAG + 1] - sums[:, : 2 * MAX_LAG + 1]
    shares = scores / (energy + TINY)
    left = np.log(np.maximum(1 - shares, RIDGE))
    known = np.append(_commonest(delays), delays)
    nearest = known[left[:, np.clip(known + MAX_LAG, 0, 2 * MAX_LAG)].argmin(axis=1)]
    at_nearest = np.arange(len(signals)), np.clip(nearest + MAX_LAG, 0, 2 * MAX_LAG)
    best, above = left.argmin(axis=1) - MAX_LAG, shares - np.median(shares, axis=1, keepdims=True)
    is_far = (abs(best - nearest) > echoes) & (
        above[at_nearest] < FAR_SHARE / 2 * above.max(axis=1)
    )
    found = np.where(is_far, best, nearest)
    heard = _excess(shares, terms).max(axis=1) > 0
    is_better = heard & (left[at_nearest] - left.min(axis=1) > MIN_GAIN)
    shares = heard * above.max(axis=1) / (np.quantile(above.max(axis=1), 0.75) + TINY)
    return np.where(heard, found, known[0]), np.where(heard, best, known[0]), shares, is_better


def _commonest(delays: np.ndarray) -> int:
    values, counts = np.unique(delays, return_counts=True)
    return int(values[counts.argmax()])
