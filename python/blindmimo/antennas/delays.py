"""Measures how many samples each antenna is out of step, from any signal that they all hear.

Two antennas correlate only at the difference of their delays. That places a few of them, the
anchors, roughly. In step, K sources fill only K directions, so the exact delays are those that
minimise log det R of the anchors' covariance: its fall is a log-likelihood ratio, in nats a symbol.
Each other antenna then goes where the anchors predict it best.

All sums are over short blocks, so the channel may change.
"""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.linalg import TINY, adjoint, squared
from ..dsp.spectra import blocks_of, in_band, levelled, spread

MAX_LAG = 128  # between any two antennas: each may be 64 samples early or late
LAG_FFT = 1024  # holds a block and its lags
MIN_SNAPSHOTS = 3 * MAX_LAG
MAX_SYMBOLS = 2048  # these show a correlation of 0.1
MAX_SAMPLES = 2**18  # of all antennas: a large array needs fewer snapshots
MIN_ANCHORS, MAX_ANCHORS = 8, 16  # between these, two for each user
GRAM_SYMBOLS = 64  # a block for log det R: four for each anchor
# In noise, a block's squared correlation is exponential. So much more than its mean over n blocks,
# a + b √n, comes at one of the lags about once in 10,000 tries.
PEAK_NATS, PEAK_SPREADS = 11.0, 5.0
# Delays are believed if they gain so many nats a symbol, and so many of that figure's spreads.
MIN_GAIN, GAIN_SPREADS = 0.1, 4.0
# Echoes give each antenna a delay of its own too, but leave this share or more of the correlation
# between snapshots half a symbol apart that does not fit a flat channel.
ECHO_SHARE = 0.5
ECHO_SYMBOLS = 3  # and they do not reach this far
RIDGE = 1e-5  # of an antenna's power


def snapshots_needed(antennas: int, sps: int) -> int:
    """How many `measure_delays` reads, at most."""
    return max(min(MAX_SYMBOLS * sps, MAX_SAMPLES // antennas), LAG_FFT)


def measure_delays(snapshots: np.ndarray, users: int, sps: int, width: float) -> np.ndarray:
    """(M,) samples by which each antenna is later than the earliest. Zeros unless that is clear.

    The signal in the (n, M) snapshots is `width` cycles a sample wide.
    """
    antennas = snapshots.shape[1]
    delays = np.zeros(antennas, int)
    if len(snapshots) < MIN_SNAPSHOTS or antennas < 2:
        return delays
    signals, live = levelled(snapshots[: snapshots_needed(antennas, sps)])
    if len(signals) < 2:
        return delays
    signals = in_band(signals, width, flatten=True)
    anchors = spread(len(signals), max(min(2 * users, MAX_ANCHORS), MIN_ANCHORS))
    found = np.zeros(len(signals), int)
    found[anchors] = _of_anchors(signals[anchors], sps)
    if others := sorted(set(range(len(signals))) - set(anchors.tolist())):
        found[others] = _of_others(signals[others], signals[anchors], found[anchors], sps)
    delays[:] = _commonest(found)
    delays[live] = found
    return delays - delays.min()


def _of_anchors(signals: np.ndarray, sps: int) -> np.ndarray:
    """The delays of (A, n) signals, about their middle."""
    delays, order = _roughly(signals)
    if len(order) > 1:
        delays = _exactly(signals, delays, order, sps)
    if np.ptp(delays) and _is_better(signals, delays, sps):
        return delays
    return np.zeros_like(delays)


def _correlations(signals: np.ndarray, references: np.ndarray) -> np.ndarray:
    """(S, R, lags) |correlation|² with (R, blocks, size) references, summed over blocks."""
    size = references.shape[2]
    blocks = sliding_window_view(signals, size + 2 * MAX_LAG, axis=1)[:, ::size]
    against = scipy.fft.fft(references, LAG_FFT).conj()
    return np.array(
        [
            squared(scipy.fft.ifft(each * against)[..., : 2 * MAX_LAG + 1]).sum(axis=1)
            for each in scipy.fft.fft(blocks, LAG_FFT)
        ]
    )


def _lag_blocks(signals: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """(A, blocks, size): the signals in step, as `_correlations` takes its references."""
    signals = _in_step(signals, delays)
    return blocks_of(signals, min(LAG_FFT - 2 * MAX_LAG, signals.shape[1]))


def _in_step(signals: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Without MAX_LAG samples at each end."""
    windows = sliding_window_view(signals, signals.shape[1] - 2 * MAX_LAG, axis=1)
    return windows[np.arange(len(signals)), np.clip(MAX_LAG + delays, 0, 2 * MAX_LAG)]


def _excess(scores: np.ndarray, blocks: int) -> np.ndarray:
    """How far scores by lag stand above the bar for a peak, in nats."""
    chance = np.median(scores, axis=-1, keepdims=True) / math.log(2) + TINY
    return blocks * (scores / chance - 1) - PEAK_NATS - PEAK_SPREADS * math.sqrt(blocks)


def _roughly(signals: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Adds anchor after anchor, the clearest first. Also returns those that could be placed."""
    delays = np.zeros(len(signals), int)
    references = _lag_blocks(signals, delays)
    excess = _excess(_correlations(signals, references), references.shape[1])
    excess[np.diag_indices(len(signals))] = 0
    order = [int(excess.max(axis=2).sum(axis=1).argmax())]
    support = np.zeros_like(excess[:, 0])
    while len(order) < len(signals):
        support += np.roll(excess[:, order[-1]], delays[order[-1]], axis=1)
        support[order] = -np.inf
        anchor, lag = np.unravel_index(support.argmax(), support.shape)
        if support[anchor, lag] <= 0:
            break
        order.append(int(anchor))
        delays[anchor] = lag - MAX_LAG
    placed = np.isin(np.arange(len(signals)), order)
    delays[~placed] = _commonest(delays[placed])
    return delays - (delays.max() + delays.min()) // 2, order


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


def _is_better(signals: np.ndarray, delays: np.ndarray, sps: int) -> bool:
    """Whether the delays beat none, and are more than the effect of echoes."""
    before, after = _in_step(signals, 0 * delays), _in_step(signals, delays)
    gains = np.linalg.slogdet(_grams(before, sps))[1] - np.linalg.slogdet(_grams(after, sps))[1]
    if gains.mean() < max(MIN_GAIN, GAIN_SPREADS * gains.std() / math.sqrt(len(gains))):
        return False
    far = np.ptp(delays) > ECHO_SYMBOLS * sps
    return bool(far or _dispersion(after, sps) < ECHO_SHARE * _dispersion(before, sps))


def _dispersion(signals: np.ndarray, sps: int) -> float:
    """The energy of C(ℓ) − C(−ℓ) over a few symbols, which is zero on a flat channel."""
    step = max(sps // 2, 1)
    lagged = (
        signals[:, lag:] @ adjoint(signals[:, :-lag])
        for lag in range(step, ECHO_SYMBOLS * sps + 1, step)
    )
    return float(sum(squared(each - adjoint(each)).sum() for each in lagged))


def _of_others(
    signals: np.ndarray, anchors: np.ndarray, delays: np.ndarray, sps: int
) -> np.ndarray:
    """Where the anchors predict each signal best: with one of them, unless clearly elsewhere."""
    blocks = _lag_blocks(anchors, delays)
    white = np.linalg.qr(blocks.transpose(1, 2, 0))[0].transpose(2, 0, 1)
    scores = _correlations(signals, white).sum(axis=1)
    # The energy differs from lag to lag where a burst lies at an end of the signals.
    sums = np.pad(squared(signals).cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
    length = blocks[0].size
    energy = sums[:, length : length + 2 * MAX_LAG + 1] - sums[:, : 2 * MAX_LAG + 1]
    shares = scores / (energy + TINY)
    left = np.log(np.maximum(1 - shares, RIDGE))
    known = np.append(_commonest(delays), delays)
    nearest = known[left[:, np.clip(known + MAX_LAG, 0, 2 * MAX_LAG)].argmin(axis=1)]
    rows = np.arange(len(signals))
    gain = left[rows, np.clip(nearest + MAX_LAG, 0, 2 * MAX_LAG)] - left.min(axis=1)
    found = np.where(gain > MIN_GAIN, left.argmin(axis=1) - MAX_LAG, nearest)
    heard = _excess(shares, blocks.shape[1]).max(axis=1) > 0
    return np.where(heard, found, known[0])


def _commonest(delays: np.ndarray) -> int:
    values, counts = np.unique(delays, return_counts=True)
    return int(values[counts.argmax()])
