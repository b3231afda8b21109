"""The covariance of noise and interference in each part of the band, from what the users leave."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...dsp.edge import noise_edge
from ...dsp.linalg import squared
from .band import Band
from .records import Noise

EDGE_MARGIN = 1.2  # over the largest power that white noise has in a direction
MOST_DIRECTIONS = 8
SAMPLES_A_TERM = 4  # of a part, for each that a fit to it takes out
NEIGHBOURS = 3  # a station wanders, so each subcarrier is guarded against the loudest of so many
OWN_SPREADS = 3.0  # a subcarrier whose noise is this far above its part's has a power of its own
ROUNDING = 1e-7  # of the loudest direction's power: float32 resolves no weaker one


def measured(
    left: np.ndarray, outside: np.ndarray, sent: np.ndarray, band: Band, least: float, own: float
) -> Noise:
    """From the two (S, N, M) `Turn.residuals`, and the (K, S, N) symbols behind them.

    A loud direction must show `outside` too, with more than the power that the users' `own`
    movement leaves. To null that would stop the loop following them. No noise is below `least`.
    """
    symbols, size, antennas = left.shape
    most = min(antennas - len(sent), MOST_DIRECTIONS)
    directions = np.zeros((len(band.parts), most, antennas), np.complex64)
    gains, power = np.ones((most, size), np.float32), np.empty(size, np.float32)
    for part, kept in zip(band.parts, directions, strict=True):
        rest, beyond = _unrelated(sent[..., part], left[:, part], outside[:, part])
        axes, quiet = _loud_axes(rest)
        shown = squared(beyond @ axes.conj().T).mean(axis=0)
        edge = EDGE_MARGIN * noise_edge(antennas, len(rest)) * max(quiet, least)
        axes = axes[shown > max(edge, own)][:most]
        rest = rest.reshape(symbols, -1, antennas)
        count, along = len(axes), rest @ axes.conj().T
        each = squared(rest - along @ axes).sum(axis=2).mean(axis=0) / (antennas - count)
        bar = np.median(each) * (1 + OWN_SPREADS / np.sqrt(symbols * (antennas - count)))
        power[part] = np.where(each > bar, each, each[each <= bar].mean()) + least
        loud = maximum_filter1d(squared(along).mean(axis=0), NEIGHBOURS, axis=0).T
        kept[:count], gains[:count, part] = (
            axes,
            np.sqrt(power[part] / np.maximum(loud, power[part])),
        )
    rank = int(directions.any(axis=(0, 2)).sum())
    return Noise(power, np.ascontiguousarray(directions[:, :rank]), gains[:rank])


def intruders(seen: np.ndarray, outside: np.ndarray, band: Band, least: float) -> np.ndarray:
    """What is not the users', from (S, N, M) snapshots and their LMMSE residual, with no decision.

    Directions of the residual with more than the power `least` give its signals. Their regression
    then gives what they add along the users' channels too.
    """
    rest = outside.copy()
    for part in band.parts:
        own = outside[:, part].reshape(-1, outside.shape[2])
        signals = own @ _loud_axes(own)[0].conj().T
        signals = signals[:, squared(signals).mean(axis=0) > least]
        signals /= np.linalg.norm(signals, axis=0)
        along = signals.conj().T @ (seen[:, part].reshape(own.shape) - own)
        rest[:, part] += (signals @ along).reshape(len(rest), -1, own.shape[1])
    return rest


def _unrelated(sent: np.ndarray, *rests: np.ndarray) -> list[np.ndarray]:
    """Each (S, n, M) rest as rows, less what errors in the users' channels would explain."""
    users, symbols, size = sent.shape
    ramps = np.array([np.ones((symbols, size)), *np.indices((symbols, size))], np.float32)
    ramps = ramps[: symbols * size // (SAMPLES_A_TERM * max(users, 1))]
    span = np.linalg.qr((sent[sent.any(axis=(1, 2)), None] * ramps).reshape(-1, symbols * size).T)[
        0
    ]
    rows = (each.reshape(symbols * size, -1) for each in rests)
    gain = np.float32((1 - span.shape[1] / len(span)) ** -0.5)  # so that noise keeps its power
    return [gain * (each - span @ (span.conj().T @ each)) for each in rows]


def _loud_axes(rest: np.ndarray) -> tuple[np.ndarray, float]:
    """Of (n, M) snapshots: the rows that stand above the noise, loudest first, and its power."""
    count, antennas = rest.shape
    if antennas > count:
        _, values, rows = np.linalg.svd(rest, full_matrices=False)
        powers = values**2 / count
    else:
        powers, columns = np.linalg.eigh(rest.T @ rest.conj() / np.float32(count))
        powers, rows = powers[::-1], columns.T[::-1]
    powers = np.maximum(powers, ROUNDING * powers[0])
    quiet = powers[::-1].cumsum()[::-1] / (antennas - np.arange(len(powers)))
    loud = int(np.argmin(powers > EDGE_MARGIN * noise_edge(antennas, count) * quiet))
    return rows[:loud], float(quiet[loud])
