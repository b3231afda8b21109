"""The quick way through a block in which nothing changes: a beam and a matched filter a sender.

It follows only each carrier's phase and the timing, and gives way to the full fit unless its
errors are too small to matter, or no larger than that fit's.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..detection import quality
from ..detection.carrier import stripped
from ..detection.quality import AMPLE
from ..dsp.linalg import Matrix, adjoint, phasor, ridge_inverse, squared
from ..frames.constellations import Constellation
from .baseband import Baseband
from .model import RANGE, Part
from .sender import SYMBOL, Sender
from .shapes import Shapes

PIECE = 32  # symbols, in which a phase is measured
MAX_OVERLAP = 4 * PIECE  # decided symbols that open a block, and give it their rotation
AHEAD = 8  # symbols beyond the block, whose pulses reach into it
NOISE_SYMBOLS = 512
LEEWAY = 1.25  # times the full fit's error
IMPULSE = 1e4  # times the usual power, which would swamp the sums
BURST = 4.0  # a piece with so many times the allowed error holds a start or a stop


def coast(
    baseband: Baseband, senders: Sequence[Sender], stop: int, shapes: Shapes, points: Constellation
) -> bool:
    """Extends the senders, which all end at about the same time, to time `stop`. Or says no."""
    start = round(min(sender.times[1] for sender in senders))
    count = ((stop + AHEAD - start) // PIECE + 3) * PIECE
    low, reach = stop + AHEAD - count, shapes.before + shapes.after
    if min(low - shapes.before, start - NOISE_SYMBOLS) < baseband.first:
        return False
    parts = [Part.of(sender, low, start, count, shapes) for sender in senders]
    if max(part.span[0] for part in parts) > 0:
        return False
    pulses = np.array([part.shapes[:, :2] for part in parts])
    carriers = np.array([part.carrier for part in parts])
    known = np.array([p.sender.read(p.first, p.first + count) for p in parts])

    samples = baseband.between(low - shapes.before, low + count + shapes.after)
    powers = squared(samples).sum(axis=1)
    if not powers.max() < IMPULSE * np.median(powers):
        return False
    beams, dc = _beams(baseband, senders, start)
    signals = np.ascontiguousarray(((samples - dc) @ beams).T, np.complex64)
    around = np.ascontiguousarray(sliding_window_view(signals, 2 * reach + 2, axis=1)[:, ::2])
    outputs, slopes = np.moveaxis(around @ pulses.conj() * carriers.conj()[..., None], 2, 0)
    turns = _turns(outputs, known["mean"], points)
    outputs, slopes = outputs / turns, slopes / turns
    late = _lines((slopes * points.nearest(outputs).conj()).real)
    outputs += late * slopes
    sent = points.nearest(outputs)
    gains = _smooth(outputs * sent.conj()) / _smooth(squared(sent))
    outputs, turns = outputs / gains, turns * gains
    sent = points.nearest(outputs)

    errors = _pieces(squared(outputs - sent)) * PIECE / (PIECE - 1)
    error = errors.mean(axis=1)
    allowed = np.maximum(AMPLE * points.gap, [LEEWAY * sender.error for sender in senders])
    steady = (errors.max(axis=1) < BURST * allowed) & (abs(abs(gains) - 1).max(axis=1) < 0.3)
    if not np.all(steady & (error < allowed) & quality.is_clean(error, points, 0)):
        return False

    phases = np.unwrap(np.angle(turns[:, PIECE // 2 :: PIECE]))
    higher = (phases[:, -1] - phases[:, 0]) / (2 * np.pi * (count - PIECE))
    carried = sent * carriers * turns / abs(turns).mean(axis=1, keepdims=True)
    weights = np.stack([carried, carried * late], axis=2)
    weights = np.pad(weights, ((0, 0), (0, shapes.before), (0, 0)))[:, : stop - low + shapes.before]
    channels, left = _fit(samples[2 * reach : 2 * weights.shape[1]], weights, pulses)
    baseband.leave(low + shapes.after, left)
    for index, part in enumerate(parts):
        new = np.zeros(count, SYMBOL)
        new["mean"], new["output"], new["variance"] = sent[index], outputs[index], error[index]
        new["nats"] = np.log1p(1 / error[index]) - np.log(len(points.points))
        new["late"], new["cfo"] = part.late + late[index] / shapes.slope, part.cfo + higher[index]
        part.sender.write(part.first + part.span[1], new[part.span[1] : count - AHEAD])
        part.sender.channels[part.first + count // 2] = baseband.in_antennas(channels[index])
    return True


def _beams(baseband: Baseband, senders: Sequence[Sender], time: int) -> tuple[Matrix, Matrix]:
    """The (D, K) LMMSE filters for the channels and the noise just before that time, and the DC."""
    left = baseband.left(time - NOISE_SYMBOLS, time - AHEAD)
    dc = left.mean(axis=0)
    channels = baseband.in_directions(np.array([s.channel_near(s.end) for s in senders]))
    # The matched filter halves the noise.
    covariance = adjoint(channels) @ channels + adjoint(left - dc) @ left / (2 * len(left))
    covariance /= covariance.trace().real
    beams = ridge_inverse(covariance, RANGE) @ adjoint(channels)
    return beams / abs(np.einsum("kd,dk->k", channels, beams)), dc


def _pieces(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1, PIECE).mean(axis=2)


def _between(pieces: np.ndarray) -> np.ndarray:
    """A value for each symbol, from one for each piece."""
    places = (np.arange(pieces.shape[1] * PIECE) + 0.5) / PIECE - 0.5
    return np.array([np.interp(places, np.arange(len(row)), row) for row in pieces])


def _smooth(values: np.ndarray) -> np.ndarray:
    return _between(_pieces(values)).astype(values.dtype)


def _lines(values: np.ndarray) -> np.ndarray:
    """The straight line through each row."""
    time = np.linspace(-1, 1, values.shape[1], dtype=np.float32)
    return values.mean(axis=1, keepdims=True) + np.outer(values @ time / (time @ time), time)


def _turns(outputs: Matrix, known: Matrix, points: Constellation) -> Matrix:
    """The gain and phase of each output, in the rotation of the `known` symbols that open them."""
    sizes = np.sqrt(squared(outputs).mean(axis=1, keepdims=True)) + np.float32(RANGE)
    lines = _pieces(stripped(outputs / sizes, points)) * (-1 if points.is_square else 1)
    if not points.is_round:  # its line is faint
        lines = sliding_window_view(np.pad(lines, ((0, 0), (2, 2))), 5, axis=1).sum(axis=2)
    turns = sizes * phasor(_between(np.unwrap(np.angle(lines)) / points.symmetry))
    agreement = np.sum(outputs / turns * known.conj(), axis=1, keepdims=True)
    return turns * points.rotations[(agreement / points.rotations).real.argmax(axis=1), None]


def _fit(samples: Matrix, weights: np.ndarray, pulses: np.ndarray) -> tuple[Matrix, Matrix]:
    """The (K, D) channels and what they leave, from (K, n, 2) weights of the pulses and slopes."""
    taps = pulses.shape[1] // 2
    around = sliding_window_view(weights.astype(np.complex64), taps, axis=1)[..., ::-1]
    pulses = pulses.reshape(len(pulses), taps, 2, 2).transpose(0, 3, 1, 2).reshape(-1, 2 * taps, 2)
    signals = (around.reshape(*around.shape[:2], -1) @ pulses).reshape(len(pulses), -1)
    centred = (signals - signals.mean(axis=1, keepdims=True)).conj().astype(complex)
    channels = ridge_inverse(centred @ signals.T, RANGE) @ (centred @ samples)
    return channels, samples - signals.T @ channels
