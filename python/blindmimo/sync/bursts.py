"""Refits the streams of senders who start or stop within a frame.

Without a header, frames are cut anywhere, so that happens at every pause. The detector takes each
symbol for one of the constellation's, and gets such a stream's gain and carrier wrong. Here the
silent symbols are found and set to zero, and the rest is fitted alone.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..detection import quality
from ..detection.carrier import carriers, centred_time, find_frequency, find_phase
from ..detection.linalg import TINY, adjoint, phasor, ridge_inverse, squared
from ..detection.streams import Streams
from ..frames.constellations import Constellation

# A stream is looked at if so many symbols in a row have less than this share of the power that the
# strongest such run has. 64-QAM does so by chance in about one frame of 100, at no harm.
RUN_SYMBOLS = 8
QUIET_SHARE = 0.15
# The cost of each start and stop. A run of seven inner 64-QAM points would pay for one.
SWITCH_NATS = 10.0
LEAST_SILENCE = 0.02  # of the sender's power: the crosstalk that the detector's fit may leave
MIN_SYMBOLS = 4  # fewer do not give a gain and a phase
FIT_STEPS = 4
RIDGE = 1e-6


def with_bursts_refitted(found: Streams, max_cfo: float) -> Streams:
    """The (N, K) streams, with zeros where a sender was silent."""
    runs = uniform_filter1d(squared(found.symbols), RUN_SYMBOLS, axis=2)
    suspect = found.active & (runs.min(axis=2) < QUIET_SHARE * runs.max(axis=2))
    for frame, row in np.argwhere(suspect):
        streams = found[frame]
        noise = float(streams.noise_power) * squared(streams.beamformers[row].astype(complex)).sum()
        present = sending(squared(streams.symbols[row]), float(runs[frame, row].max()), noise)
        if MIN_SYMBOLS <= present.sum() < len(present):
            found = found.with_frames(frame, _refit(streams, row, present, max_cfo))
    return found


def sending(power: np.ndarray, peak: float, noise: float) -> np.ndarray:
    """(T,) the likeliest path between sending and silence, by the Viterbi algorithm.

    Both states are taken as Gaussian: silence of the `noise`, and sending of the mean power of the
    symbols that plainly are.
    """
    loud = power[power > QUIET_SHARE * peak].mean()
    quiet = max(noise, LEAST_SILENCE * loud)
    gains = power * (1 / quiet - 1 / loud) + np.log(quiet / loud)  # nats for sending
    leads, lead = [], 0.0  # of the best path that ends in sending, over that in silence
    for gain in np.minimum(gains, SWITCH_NATS).tolist():
        lead = min(max(lead, -SWITCH_NATS), SWITCH_NATS) + gain
        leads.append(lead)
    states, state = [], lead > 0
    for lead in reversed(leads):
        state = lead > 0 if abs(lead) > SWITCH_NATS else state
        states.append(state)
    return np.array(states[::-1]) | (quiet >= loud)


def _refit(streams: Streams, row: int, present: np.ndarray, max_cfo: float) -> Streams:
    """One frame's streams, with that row fitted to the symbols that are `present`."""
    points, frame_len = streams.points, len(present)
    signals = streams.symbols * phasor(2 * np.pi * np.outer(streams.cfo, np.arange(frame_len)))
    weights, symbols, cfo = _fit(signals, row, present, points, max_cfo)
    fields = {name: getattr(streams, name).copy() for name in _REFITTED}
    fields["symbols"][row], fields["cfo"][row] = symbols * present, cfo
    fields["filters"][row] = weights @ streams.beamformers
    fields["channel"][:, row] /= fields["filters"][row] @ streams.channel[:, row]
    fields["sinr_db"][row] = (
        -10 * np.log10(quality.error_variance(symbols[None, present], points))[0]
    )
    return replace(streams, **fields)


_REFITTED = ("symbols", "cfo", "filters", "channel", "sinr_db")


def _fit(
    signals: np.ndarray, row: int, present: np.ndarray, points: Constellation, max_cfo: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The combination of (K, T) signals nearest to its decisions, and to zero in the silence.

    Also returns its symbols and its carrier offset. The combination has the first symbol's phase.
    """
    frame_len, time = len(present), centred_time(len(present))
    time = (time - time[present].mean()) * present
    own = signals[[row]] * present
    own /= np.sqrt(squared(own).sum() / present.sum())
    cfo = find_frequency(own, points, max_cfo)
    symbols = own * carriers(-cfo, frame_len)
    symbols = symbols[0] * find_phase(symbols, points)[0]
    solver = adjoint(signals) @ ridge_inverse(signals @ adjoint(signals), RIDGE)
    for _ in range(FIT_STEPS):
        sent = points.nearest(symbols) * present
        slope = (symbols * sent.conj()).imag @ time / (squared(sent) @ time**2) * (max_cfo > 0)
        cfo = cfo + slope / (2 * np.pi)
        carrier = phasor(2 * np.pi * float(cfo[0]) * np.arange(frame_len))
        weights = sent * carrier @ solver
        symbols = weights @ signals * carrier.conj()
        gain = (symbols @ sent.conj()).real / squared(sent).sum() + TINY
        weights, symbols = weights / gain, symbols / gain
    return weights, symbols, float(cfo[0])
