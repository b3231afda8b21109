"""Tests the receiver's model on one frame of its output.

An SINR is measured from the distance to the nearest points, and some point is always near. It holds
only if each stream is the link's points, of one sender, in steady circular noise. Each test gives a
score that adds up over frames, on symbols that the filters were not fitted to.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import scipy.fft
import scipy.special

from ..detection import quality
from ..detection.detector import Detector
from ..detection.foreign import correlation, is_dull
from ..detection.soft import MIN_VARIANCE, soft_decisions
from ..detection.streams import Streams
from ..dsp.linalg import TINY, adjoint, squared, unit_rows
from ..frames.constellations import MODULATIONS, Constellation, constellation
from ..link import Link
from .confusion import hidden_error, linear_errors

MAX_SYMBOLS = 4096  # of a frame
MIN_SYMBOLS = 64  # that show whether data look random
OUTLIERS = 0.05  # the share of symbols that may have any phase, as after a click
UNEVEN = 1.8  # times its share of the points in use, which only padding gives one
PERIODIC = 0.55  # a correlation: FSK of a whole index, with half of its power in lines, has less
RUNS = 0.5  # from one symbol to the next: more than a sender's mixture with its own echo has
RELATED = 0.15  # the squared correlation of a stream with a sender that is in it
COPY = 0.8  # and with a stream of the same symbols
MOST_CLEAN = 1 / 16  # 12 dB: mixtures of BPSK stay on its axis, and so seem clean far below that
# What the fit of its own carrier finds in a ring, in a frame of at least so many symbols.
BLIND_NATS, TRACKED_NATS, FITTED = 3.0, 1.0, 120
# A fade has this variance, in squared gaps, and so many times the usual one. Behind two paths,
# 4 streams in 10 come out of such a fade rotated, and 1 in 100 out of a shallower one.
FADE, FADE_DEPTH, FADE_EDGE = 1.0, 5.0, 0.02
NOISE_SHARE = 0.4  # of the error. A blind start underrates the noise, and a moving channel adds.
SYMBOLS_A_POINT = 3  # that leave three quarters of the points in use, even by chance
RARE = 0.25  # of its fair share, below which a point or a step is not in use
BLIND_SYMBOLS = 4  # for each stream, that a trial needs


@dataclass
class Scores:
    """Of one stream, summed over frames. Evidence is a log-likelihood ratio, in nats."""

    frames: int = 0
    symbols: int = 0
    phase: float = 0.0  # the evidence for the points, against rings of the same radii
    lock: float = 0.0  # the same with twice the error, if that is more, and less the fit's share
    hidden: float = 0.0  # the error that decisions cannot see
    hiding: int = 0  # frames that have any
    weak: int = 0  # frames in which the antennas' noise accounts for the error
    copies: int = 0  # frames in which another stream has the same random data
    faded: int = 0  # OFDM slots with no known symbol, and a fade that the phase may slip in
    sparse: int = 0  # frames whose random data use only some of the points
    stepped: int = 0  # or only some of the steps between them
    # By MODULATIONS: the evidence against the link's own, less what a fit gains by chance.
    rivals: np.ndarray = field(default_factory=lambda: np.zeros(len(MODULATIONS)))
    tried: int = 0  # the symbols behind that
    beats: np.ndarray | float = 0.0  # the periodogram of the error's power, of unit mean

    @property
    def has_doubts(self) -> bool:
        """Whether any frame of a clean stream has shown what a test looks for."""
        counts = self.hiding, self.copies, self.faded, self.sparse, self.stepped
        return any(counts) or bool(self.rivals.max() > 0)

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(*(getattr(self, name) + each for name, each in vars(other).items()))


def score(frame: Streams, rows: np.ndarray, link: Link, backend: str, tries: bool) -> list[Scores]:
    """Of those rows of one frame's streams. It `tries` other modulations only if asked."""
    points, active = frame.points, np.flatnonzero(frame.active)
    held, variance = (each[:, :MAX_SYMBOLS] for each in frame.left_out())
    outputs = frame.symbols[:, :MAX_SYMBOLS]
    sent = (outputs != 0) & np.isfinite(held) & np.isfinite(variance) & (variance > 0)
    held, outputs = np.where(sent, held, 0), np.where(sent, outputs, 0)
    blurred = is_blurred(frame)
    rivals = _rivals(outputs, active if tries else active[:0], points, blurred[rows].any(), backend)
    alike = squared(unit_rows(outputs[rows]) @ adjoint(unit_rows(outputs)))
    alike[np.arange(len(rows)), rows] = 0
    hidden, found = hidden_error(frame, link), []
    weak = blurred & (linear_errors(frame)[0] > NOISE_SHARE * frame.error)
    for row, nearest, is_random in zip(
        rows, alike.max(axis=1), _look_random(outputs[rows]), strict=True
    ):
        own, symbols = Scores(1, int(sent[row].sum()), rivals=rivals[row]), held[row, sent[row]]
        own.hidden, own.copies = float(hidden[row]), int(is_random and nearest > COPY)
        own.tried = own.symbols * tries
        own.weak, own.hiding = int(weak[row]), int(hidden[row] > 0)
        own.sparse, own.stepped = _unused(symbols, points)
        if link.waveform == "ofdm" and not link.header and frame.error[row] < 1:
            own.faded = int(_has_fade(frame.variance[row].reshape(link.symbols, -1), points))
        if blurred[row] and own.symbols:
            each = variance[row, sent[row]]
            each = each * max(float(frame.error[row] / each.mean()), 1)
            own.phase = _phase_evidence(symbols, each, points)
            fitted = (BLIND_NATS if frame.taps else TRACKED_NATS) * min(own.symbols / FITTED, 1)
            own.lock = max(own.phase, _phase_evidence(symbols, 2 * each, points)) - fitted
            if link.waveform == "carrier":
                own.beats = _beats(held[row], sent[row], points)
        found.append(own)
    return found


def is_blurred(streams: Streams) -> np.ndarray:
    """Whether each stream's error is so large that the decisions may hide some of it."""
    return streams.error > min(quality.CLEAN * streams.points.gap, MOST_CLEAN)


def _look_random(outputs: np.ndarray) -> np.ndarray:
    return ~is_dull(outputs) & (np.count_nonzero(outputs, axis=1) >= MIN_SYMBOLS)


def _phase_evidence(symbols: np.ndarray, variance: np.ndarray, points: Constellation) -> float:
    """If the model holds, it falls below −n with a chance of e⁻ⁿ at most."""
    variance = np.maximum(variance.astype(float), MIN_VARIANCE)
    on_points = scipy.special.logsumexp(-squared(symbols - points.points[:, None]) / variance, 0)
    radii, counts = np.unique(abs(points.points).round(5)[:, None], return_counts=True)
    sizes, radii = abs(symbols), radii[:, None]
    weights = counts[:, None] * scipy.special.i0e(2 * sizes * radii / variance)
    on_rings = scipy.special.logsumexp(-((sizes - radii) ** 2) / variance, 0, weights)
    return float(np.log(OUTLIERS + (1 - OUTLIERS) * np.exp(on_points - on_rings)).sum())


def _beats(symbols: np.ndarray, sent: np.ndarray, points: Constellation) -> np.ndarray:
    """Samples at a wrong rate meet the symbols' instants now and then, so their error beats.

    PSK's envelope shows that with no decisions.
    """
    power = squared(symbols if points.is_round else symbols - points.nearest(symbols)).astype(float)
    power = (power - power[sent].mean()) * sent
    return squared(scipy.fft.rfft(power, 2 * len(power))) / (power @ power + TINY)


def _has_fade(variance: np.ndarray, points: Constellation) -> bool:
    """Of a stream's (S, N) variances. One near the band's edge leaves little to be rotated."""
    sent = variance.any(axis=1)
    each = np.median(variance[sent], axis=0) if sent.any() else variance[0]
    edge = round(FADE_EDGE * len(each))
    deepest = each[edge : len(each) - edge].max()
    return bool(deepest > max(FADE * points.gap, FADE_DEPTH * np.median(each)))


def _unused(symbols: np.ndarray, points: Constellation) -> tuple[int, int]:
    """Whether half of the points are unused, or else half of PSK's steps, as with FSK or π/4-QPSK.

    Dull data leave some unused too, but they favour one point or have a period.
    """
    count, size = len(points.points), len(symbols)
    if size < max(MIN_SYMBOLS, SYMBOLS_A_POINT * count):
        return 0, 0

    def in_use(labels: np.ndarray) -> int:
        return int(np.sum(np.bincount(labels) > RARE * size / count))

    decided = points.nearest(symbols)
    labels = points.decide(symbols)
    used, steps = in_use(labels), count
    if points.is_round:
        turns = np.angle(decided[1:] * decided[:-1].conj()) * count / (2 * np.pi)
        steps = in_use(np.rint(turns).astype(int) % count)
    is_sparse, is_stepped = 1 < used <= count // 2, used == count and 1 < steps <= count // 2
    if not (is_sparse or is_stepped) or np.bincount(labels).max() > UNEVEN * size / used:
        return 0, 0
    if is_dull(decided[None], size // 8, PERIODIC)[0]:
        return 0, 0
    return int(is_sparse and correlation(symbols[None])[0] < RUNS), int(is_stepped)


def _rivals(
    outputs: np.ndarray, active: np.ndarray, points: Constellation, higher: bool, backend: str
) -> np.ndarray:
    """(K, modulations) from separating the streams anew, as each lower modulation or any `higher`.

    A test of each stream would not do: two QPSK senders can add up to perfect 16-QAM.
    """
    found, length = np.zeros((len(outputs), len(MODULATIONS))), outputs.shape[1]
    active = active[np.count_nonzero(outputs[active], axis=1) == length]
    if not len(active) or length < max(MIN_SYMBOLS, BLIND_SYMBOLS * len(active)):
        return found
    streams, own = outputs[active], MODULATIONS.index(points.name)
    best = np.zeros((len(active), len(MODULATIONS)))
    for number, name in enumerate(MODULATIONS[: None if higher else own + 1]):
        trial = _detector(len(active), length, name, backend).streams(streams[None])[0]
        most, least = (quality.SHARP, COPY) if number > own else (quality.BLURRED, RELATED)
        shown = trial.active & (trial.error < most * trial.points.gap)
        shown[shown] = _look_random(trial.symbols[shown])
        if shown.any():
            theirs = _evidence(trial.symbols[shown], trial.error[shown], trial.points)
            related = squared(unit_rows(streams) @ adjoint(unit_rows(trial.symbols[shown])))
            best[:, number] = np.where(related > least, theirs, 0).max(axis=1)
    ours = _evidence(streams, quality.error_variance(streams, points), points)
    bar = np.maximum(ours, best[:, own]) + quality.needed_evidence(len(active))
    found[active] = (best - bar[:, None]) * (best > 0)
    return found


@cache
def _detector(streams: int, length: int, modulation: str, backend: str) -> Detector:
    most = constellation(modulation).max_cfo
    return Detector(
        streams, streams, length, modulation, header=False, backend=backend, max_cfo=most
    )


def _evidence(outputs: np.ndarray, error: np.ndarray, points: Constellation) -> np.ndarray:
    """For the points in noise, against Gaussian noise alone."""
    error = np.maximum(error, MIN_VARIANCE)
    return quality.evidence(outputs, soft_decisions(outputs, points, error), error, points)
