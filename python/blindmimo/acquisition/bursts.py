"""Recovers senders who start or stop within a frame.

Without a header, frames are cut anywhere, so that happens at every pause. The detector takes each
symbol for one of the constellation's, and loses such a sender. But in a window of its silence, the
whitened frame has a direction with next to no power. The filter along it nulls all who send in
that window, and so shows when the sender is present. It is detected there alone, and its other
symbols are zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from ..detection import quality
from ..detection.carrier import centred_time
from ..detection.detector import Detector
from ..detection.refined import fit_channel
from ..detection.streams import Streams, blank_arrays
from ..dsp.linalg import TINY, Matrix, adjoint, phasor, squared
from ..dsp.spectra import longest_run
from ..link import Link
from ..waveforms.carrier.directions import Directions

# A window has so many symbols for each source, and no fewer than that in all. A steady source then
# seldom falls below this share of its mean power.
WINDOW_SYMBOLS_A_SOURCE = 4
MIN_WINDOW = 16
QUIET = 0.15
SWITCH_NATS = 10.0  # the cost of each start and stop
LEAST_SILENCE = 0.01  # of the sender's power, so that a faint pulse tail is silence too
MIN_SYMBOLS = 6  # for each sender: fewer do not give a gain and a phase
LEAST_PEAK = 1e-34  # of a frame: the filters of a fainter one do not fit float32
FIT_STEPS = 3
MAX_ERROR = 0.2  # a burst with more is a mixture, from a window that an edge falls in


@dataclass(frozen=True)
class Burst:
    weights: np.ndarray  # on the whitened sources
    symbols: np.ndarray  # (T,), zero in the silence
    signal: np.ndarray  # (T,): the decisions on their carrier
    cfo: float
    error: float


def with_bursts(found: Streams, frames: np.ndarray, link: Link) -> Streams:
    """The streams of (N, M, T) frames, with the senders that fill only part of a frame."""
    count = found.active.sum(axis=1)
    unexplained = count < np.minimum(found.taps, link.users)
    runs = uniform_filter1d(squared(found.symbols), MIN_WINDOW, axis=2)
    poor = found.active & (
        ~quality.is_clean(found.error, found.points, 0) | (runs.min(axis=2) < QUIET)
    )
    for index in np.flatnonzero(unexplained | poor.any(axis=1)):
        seen = sources_of(frames[index], link)
        if seen and (bursts := find_bursts(seen[0], link)):
            found = found.with_frames(index, _as_streams(bursts, frames[index], seen[1], link))
    return found


def sources_of(frame: Matrix, link: Link) -> tuple[Matrix, Matrix] | None:
    """An (M, T) frame's uncorrelated signals of unit power, and the filters that give them."""
    peak = abs(frame).max()
    if not LEAST_PEAK < peak < np.inf:
        return None
    frame = (frame / peak).astype(np.complex64)
    directions = Directions.of(frame[None], link.users, 0)
    whiten = _whitening(adjoint(directions.basis[0]), frame, TINY)
    return whiten @ frame, whiten / peak


def unquiet(sources: Matrix) -> Iterator[np.ndarray]:
    """For each set of combinations that are silent in some window: (T,) where they are not."""
    return (sending(squared(each).sum(axis=0), len(each)) for each in _quiet_signals(sources))


def find_bursts(sources: Matrix, link: Link) -> list[Burst]:
    """All senders in (r, T) uncorrelated signals of unit power, or none if all fill the frame."""
    bursts: list[Burst] = []
    rest = sources
    while len(bursts) < link.users and (more := _next_bursts(sources, rest, link)):
        bursts += more
        signals = np.array([burst.signal for burst in bursts])
        rest = sources - fit_channel(sources, signals, np.zeros(len(bursts))) @ signals
        rest = _whitening(np.eye(len(rest)), rest, 2 * QUIET) @ rest
    if 0 < len(bursts) < link.users and len(rest):
        bursts += _detect(sources, rest, np.ones(rest.shape[1], bool), link)
    return sorted(bursts, key=lambda burst: burst.error)[: link.users]


def _next_bursts(sources: Matrix, rest: Matrix, link: Link) -> list[Burst]:
    """The fewest senders in `rest` that share a silence, so that their presence is one too."""
    for quiet in _quiet_signals(rest):
        present = sending(squared(quiet).sum(axis=0), len(quiet))
        bursts = [] if present.all() else _detect(sources, quiet, present, link)
        if any(burst.error < MAX_ERROR for burst in bursts):
            return bursts
    return []


def _detect(sources: Matrix, signals: Matrix, present: np.ndarray, link: Link) -> list[Burst]:
    """The senders in some combinations of the sources, found in their longest presence."""
    first, stop = longest_run(present)
    count = len(signals)  # they are white, so none stands above the others as a user's
    if stop - first < MIN_SYMBOLS * count:
        return []
    detector = Detector(
        count, count, stop - first, link.modulation, header=False, max_cfo=link.max_cfo
    )
    found = detector.streams(signals[None, :, first:stop], filters=True)[0]
    cfo = found.cfo[found.active].astype(float)
    carriers = phasor(2 * np.pi * np.outer(cfo, np.arange(len(present)) - first))
    outputs = found.beamformers[found.active] @ signals * carriers.conj()
    return [_fit(sources, *each, present, link) for each in zip(outputs, cfo, strict=True)]


def sending(power: np.ndarray, signals: int) -> np.ndarray:
    """(T,) the likeliest path between sending and silence, by the Viterbi algorithm.

    `power` is summed over that many signals, each of unit mean power and Gaussian in either state.
    """
    low = power < 2 * QUIET * signals
    if low.all() or not low.any():
        return ~low
    loud = power[~low].mean()
    quiet = max(float(np.median(power[low])) / np.log(2), LEAST_SILENCE * loud)
    gains = signals * (power * (1 / quiet - 1 / loud) + np.log(quiet / loud))  # nats for sending
    leads, lead = [], 0.0  # of the best path that ends in sending, over that in silence
    for gain in np.minimum(gains, SWITCH_NATS).tolist():
        lead = min(max(lead, -SWITCH_NATS), SWITCH_NATS) + gain
        leads.append(lead)
    states, state = [], lead > 0
    for lead in reversed(leads):
        state = lead > 0 if abs(lead) > SWITCH_NATS else state
        states.append(state)
    return np.array(states[::-1])


def _whitening(filters: Matrix, signals: Matrix, least: float) -> Matrix:
    """Combinations of the filters with uncorrelated outputs of unit power, but for the faintest."""
    outputs = (filters @ signals).astype(complex)
    powers, axes = np.linalg.eigh(outputs @ adjoint(outputs) / signals.shape[1])
    kept = powers > max(least, 1e-12 * powers[-1])
    return adjoint(axes[:, kept] / np.sqrt(powers[kept])) @ filters


def _quiet_signals(sources: Matrix) -> Iterator[Matrix]:
    """For n = 1, 2, …: the n signals that are silent in a window where no others are, if any."""
    length = max(WINDOW_SYMBOLS_A_SOURCE * len(sources), MIN_WINDOW)
    if not len(sources) or length >= sources.shape[1]:
        return
    every = sliding_window_view(sources, length, axis=1).swapaxes(0, 1)
    windows = every[np.append(np.arange(0, len(every), length // 2), len(every) - 1)]
    powers, axes = np.linalg.eigh(windows @ adjoint(windows) / length)
    counts = (powers < QUIET).sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        best = np.argmin(np.where(counts == count, powers[:, count - 1], np.inf))
        yield adjoint(axes[best, :, :count]) @ sources


def _fit(
    sources: Matrix, symbols: np.ndarray, cfo: float, present: np.ndarray, link: Link
) -> Burst:
    """The combination of the sources nearest to its decisions, and to zero in the silence."""
    points, frame_len = link.layout.constellation, len(present)
    time = centred_time(frame_len)
    time = (time - time[present].mean()) * present
    for _ in range(FIT_STEPS):
        sent = points.nearest(symbols) * present
        if link.max_cfo:
            cfo += (symbols * sent.conj()).imag @ time / (squared(sent) @ time**2) / (2 * np.pi)
        carrier = phasor(2 * np.pi * cfo * np.arange(frame_len))
        weights = sent * carrier @ adjoint(sources) / frame_len
        weights /= squared(weights).sum() * frame_len / squared(sent).sum() + TINY
        symbols = weights @ sources * carrier.conj()
    error = quality.error_variance(symbols[None, present], points)[0]
    return Burst(weights, symbols * present, sent * carrier, cfo, float(error))


def _as_streams(bursts: list[Burst], frame: Matrix, whiten: Matrix, link: Link) -> Streams:
    """One frame's streams. `whiten` made the sources from the frame."""
    signals = np.array([burst.signal for burst in bursts])
    error = np.array([burst.error for burst in bursts])
    arrays = blank_arrays(1, len(frame), link.users, link.frame_len, filters=True)
    points, rows = link.layout.constellation, (0, slice(len(bursts)))
    arrays["active"][rows], arrays["sinr_db"][rows] = True, -10 * np.log10(error)
    arrays["symbols"][rows] = [burst.symbols for burst in bursts]
    arrays["cfo"][rows] = [burst.cfo for burst in bursts]
    arrays["filters"][rows] = np.array([burst.weights for burst in bursts]) @ whiten
    arrays["channel"][0, :, : len(bursts)] = fit_channel(frame.astype(complex), signals, 0 * error)
    arrays["taps"][0] = len(whiten)
    arrays["converged"][0] = quality.is_resolved(error, points).all()
    return Streams(points, **arrays)[0]
