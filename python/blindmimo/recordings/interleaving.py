"""Tells from their samples how a file's antennas are really laid out.

Taken as one stream, P interleaved antennas have statistics that repeat every P samples: each
antenna has its own power, and its own correlation with its neighbours. Where the antennas follow
each other in long blocks, P is 1, and a block is like the next but for a gain.
"""

import math

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, squared
from ..dsp.spectra import blocks_of, centred
from .likeness import window, without_tones
from .source import Samples

MIN_SNAPSHOTS = 256  # they measure a correlation to a tenth
MAX_PERIOD = 64  # the most antennas that are proposed
NEIGHBOURS = 3  # the lags of the products: 0, 1 and 2
# The share of the products' size that may repeat with the symbols of senders on their own clocks.
# A roll-off of 1 gives up to 0.1.
MAX_RHYTHM = 0.15
BESIDE, MIN_LINE = (-5, -3, 3, 5), 6.0  # bins beside a line, and its power over theirs
MIN_STRUCTURE = 8.0  # standard deviations above chance
MIN_LAG_CORRELATION = 0.4  # of one antenna's successive samples, to be told from noise
MAX_EDGE_CHANGE = 0.3  # across a snapshot's edge, as a share of what different antennas would show
MAX_DECAY = 0.9  # of that correlation, after a whole snapshot: less cannot cross the edge

MIN_BLOCK = 64
PROBES, PROBE_SAMPLES = 32, 1024  # places in the file, and samples at each
SHORT_STRETCH = 128  # samples over which a channel is taken to hold
FIRST_PROBES = 4  # they rule out most lengths
MAX_EDGES = 4096  # among which the probes lie
MIN_JUMP = 2.0  # the power of the step at an edge, over that of the largest near it
MAX_BLOCK_LENGTHS = 256  # that are tried
MIN_BLOCK_DEVIATIONS = 4.5  # of the mean over the probes: once in 20,000 lengths by chance
MIN_BLOCK_COHERENCE = 0.04  # squared, above that of blocks from different times; 16 users give 0.06


def _explained(values: np.ndarray, period: int) -> float:
    """How much the means of (F, n) values differ between the places in a period."""
    rows = values.shape[1] // period
    means = values[:, : rows * period].reshape(len(values), rows, period).mean(axis=1)
    return float(means.var(axis=1).sum())


def _chance(values: np.ndarray, period: int) -> float:
    """What `_explained` gives for values with no such period. The taper doubles it."""
    return 2 * float(values.var(axis=1).sum()) * (period - 1) / values.shape[1]


def _products(rows: np.ndarray) -> np.ndarray:
    """Of the stream of (n, M) samples with itself, at each lag."""
    stream = rows.ravel()
    return np.stack([np.roll(stream, -lag) * stream.conj() for lag in range(NEIGHBOURS)])


def _without_tones(snapshots: np.ndarray) -> np.ndarray:
    """At unit power, and without the ends that the taper has weakened."""
    rows = scipy.fft.ifft(without_tones(centred(snapshots))).T
    return rows[len(rows) // 8 : -len(rows) // 8] / np.sqrt(squared(rows).mean() + TINY)


def _features(rows: np.ndarray) -> np.ndarray:
    """(F, n): each snapshot's powers, and its products of neighbours, whatever its level."""
    unit = rows[:, :MAX_PERIOD] / np.sqrt(squared(rows).mean(axis=1, keepdims=True) + TINY)
    lags = range(min(NEIGHBOURS, unit.shape[1]))
    return np.hstack([unit[:, lag:] * unit[:, : unit.shape[1] - lag].conj() for lag in lags]).T


def _has_cycle(rows: np.ndarray, cycle: int) -> bool:
    """Whether the snapshots change in a cycle of so many, as they do if the antennas take turns."""
    features, floor = _features(rows), MAX_RHYTHM * min(rows.shape[1], MAX_PERIOD)
    # Two senders whose carriers lie a cycle apart give a hump there, not a line.
    turns = 2j * np.pi * np.arange(len(rows)) / len(rows)
    changes = features - features.mean(axis=1, keepdims=True)
    beside = np.mean([_explained(changes * np.exp(bins * turns), cycle) for bins in BESIDE])
    return bool(_explained(features, cycle) > floor + MIN_LINE * beside)


def _period_across(rows: np.ndarray, snapshots: np.ndarray) -> int | None:
    """A period of which the snapshots do not hold a whole number.

    `rows` are the `snapshots` without their tones, which could beat in a cycle.
    """
    antennas = rows.shape[1]
    # Only a line in their spectrum can be a cycle, and most recordings have none.
    lines = squared(scipy.fft.fft(_features(rows), norm="forward")[:, 1:]).sum(axis=0)
    if lines.max() < MAX_RHYTHM * min(antennas / MAX_PERIOD, 1) + 2 * np.median(lines):
        return None
    whole = centred(snapshots.reshape(-1, 1))[0]
    stream, periods = _products(whole / np.sqrt(squared(whole).mean())), range(2, MAX_PERIOD + 1)
    shown = {period: _explained(stream, period) - _chance(stream, period) for period in periods}
    least = max(0.8 * max(shown.values()), MAX_RHYTHM)  # a period's multiples show as much
    period = next((period for period in periods if shown[period] > least), 1)
    for part in range(2, period // 2 + 1):  # the symbols' rhythm favours a multiple
        if period % part == 0 and shown[part] > 0.7 * least:
            snapshots = whole[: len(whole) // part * part].reshape(-1, part)
            if not _has_cycle(_without_tones(snapshots), period // part):
                period = part
                break
    return period if _has_cycle(rows, period // math.gcd(period, antennas)) else None


def _edge(unit: np.ndarray, period: int, lag: int) -> tuple[float, float]:
    """The size of the stream's correlation at a lag, and its change across a snapshot's edge."""
    antennas, stream = unit.shape[1], unit.ravel()
    products = (stream[lag:] * stream[:-lag].conj())[: (len(unit) - 1) * antennas]
    means = products.reshape(-1, antennas).mean(axis=0)
    inside = np.array([means[first : antennas - lag : period].mean() for first in range(period)])
    change = means[-lag:] - inside[np.arange(antennas - lag, antennas) % period]
    return math.sqrt(squared(inside).mean()), math.sqrt(squared(change).mean())


def _period_within(rows: np.ndarray) -> int | None:
    """A period so short that the same antenna comes again in a snapshot, and in the next.

    Different antennas are more alike at one time than a snapshot apart.
    """
    antennas = rows.shape[1]
    unit = rows / np.sqrt(squared(rows).mean(axis=0) + TINY)
    later = math.sqrt(squared((unit[1:] * unit[:-1].conj()).mean(axis=0)).mean())
    for period in range(1, min(antennas // 2, MAX_PERIOD) + 1):
        if antennas % period == 0:
            lags = {min(lag, antennas - period) for lag in (1, 2, period, period + 1, 2 * period)}
            size, _ = _edge(unit, period, period)
            most = MAX_EDGE_CHANGE * (size - later)
            if size > max(MIN_LAG_CORRELATION, later / MAX_DECAY) and all(
                _edge(unit, period, lag)[1] < most for lag in lags
            ):
                return period
    return None


def interleaved_antennas(snapshots: np.ndarray) -> int | None:
    """How many antennas the samples of (n, M) snapshots interleave. None if they do not show it."""
    antennas = snapshots.shape[1]
    if len(snapshots) < MIN_SNAPSHOTS or antennas == 1:
        return None
    rows = _without_tones(snapshots)
    if period := _period_across(rows, snapshots) or _period_within(rows):
        return period
    stream = _products(rows)
    least = (1 + MIN_STRUCTURE / math.sqrt(antennas - 1)) * _chance(stream, antennas)
    return antennas if _explained(stream, antennas) > least + MAX_RHYTHM else None


def _block_lengths(snapshots: int) -> list[int]:
    """Those that fill the file with whole frames, and powers of two in case it was cut."""
    small = np.arange(1, math.isqrt(snapshots) + 1)
    divisors = [int(each) for each in small[snapshots % small == 0]]
    lengths = {*divisors, *(snapshots // each for each in divisors)}
    lengths |= {2**n for n in range(snapshots.bit_length())}
    usable = sorted(length for length in lengths if length >= MIN_BLOCK)
    return usable[: MAX_BLOCK_LENGTHS - 1] + usable[MAX_BLOCK_LENGTHS - 1 :][-1:]


def _coherences(stream: Samples, starts: np.ndarray, lags: np.ndarray, count: int) -> np.ndarray:
    """The squared coherence of the samples at each start with those its lag later.

    (2, starts): over all `count` samples, and over short stretches, for a channel that moves.
    """
    places = np.column_stack([starts, starts + lags]).ravel()
    pieces = centred(np.hstack([window(stream, int(place), count) for place in places]))
    if count > PROBE_SAMPLES:
        pieces = scipy.fft.ifft(without_tones(pieces))
    found = []
    for size in (pieces.shape[1], min(pieces.shape[1], SHORT_STRETCH)):
        ours, theirs = (blocks_of(pieces[first::2], size).astype(complex) for first in (0, 1))
        energies = (squared(ours).sum(axis=2) * squared(theirs).sum(axis=2)).sum(axis=1)
        found.append(squared((ours * theirs.conj()).sum(axis=2)).sum(axis=1) / (energies + TINY))
    return np.array(found)


def _block_score(stream: Samples, antennas: int, length: int) -> float:
    """How much more a frame's blocks are alike than blocks of different times; 0 if in doubt.

    Tones are as alike across a frame's end as at the same lag within it. A file of one frame has
    no such end, so there the tones are taken out, and the lag is half a block longer.
    """
    frames, draw = stream.snapshots // (antennas * length), np.random.default_rng(0).integers
    room = length if frames > 1 else length // 2
    count = min(room, PROBE_SAMPLES if frames > 1 else 4 * PROBE_SAMPLES)
    if frames == 1 and count <= PROBE_SAMPLES:
        return 0.0
    firsts = length * antennas * draw(max(frames - 1, 1), size=PROBES)
    firsts += draw(room - count + 1, size=PROBES)
    steps = 1 + 2 * draw(antennas // 2, size=PROBES)  # an even one would also fit half the length
    starts, lags = firsts + length * draw(antennas - steps), length * steps
    some = _coherences(stream, starts[:FIRST_PROBES], lags[:FIRST_PROBES], count)
    if some.max() < MIN_BLOCK_COHERENCE + 1 / count:
        return 0.0
    within = _coherences(stream, starts, lags, count)
    if frames > 1:
        apart = _coherences(stream, firsts + length * (antennas - 1), lags, count)
    else:
        apart = _coherences(stream, starts, lags + length // 2, count)
    gains = (within - apart).mean(axis=1)
    doubt = MIN_BLOCK_DEVIATIONS * (within - apart).std(axis=1) / math.sqrt(PROBES)
    # In a short file the probes overlap, and their agreement proves less.
    least = MIN_BLOCK_COHERENCE * (1 + 4 * count / (room * frames * (antennas - 1)))
    is_clear = (gains > least) & (gains > doubt) & (gains > 4 * apart.mean(axis=1))
    return float((gains * is_clear).max())


def _has_edges(stream: Samples, antennas: int, length: int) -> bool:
    """Whether the samples jump at most multiples of `length`, as a narrow signal's blocks do."""
    reach, blocks = max(antennas + 2, MIN_BLOCK // 2), stream.snapshots // length
    if reach > length:  # it must take in the edges of snapshots, which may be jumps too
        return False
    edges = 1 + np.random.default_rng(0).permutation(min(blocks - 1, MAX_EDGES))[:PROBES]
    missed = 0
    for edge in edges:
        near = window(stream, int(edge) * length - reach, 2 * reach)[:, 0]
        near = np.where(np.isfinite(near), near, 0)
        near /= max(abs(near.view(float)).max(), np.finfo(float).tiny)
        turn = np.vdot(near[:-1], near[1:]) / (squared(near).sum() + TINY)
        steps = squared(near[1:] - turn * near[:-1])
        missed += steps[reach - 1] <= MIN_JUMP * np.delete(steps, reach - 1).max()
        if missed > len(edges) // 4:
            return False
    return len(edges) >= FIRST_PROBES


def block_length(stream: Samples, antennas: int) -> int | None:
    """How many samples of one antenna follow each other in a file, if it has such blocks.

    `stream` is the file as one channel. A frame is a block of each antenna.
    """
    lengths = _block_lengths(stream.snapshots // antennas)
    score, length = max(((_block_score(stream, antennas, n), n) for n in lengths), default=(0, 0))
    edged = next((n for n in lengths if _has_edges(stream, antennas, n)), None)
    return min(length, edged or length) if score > 0 else edged
