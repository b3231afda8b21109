"""Decision-directed least squares: each filter is fitted to soft decisions on its own output."""

from dataclasses import dataclass

import numpy as np

from ..frames.constellations import Constellation
from .carrier import carriers, centred_time
from .linalg import Matrix, adjoint, squared

SETTLED = 0.01
MAX_STEPS = 20
MAX_DOUBT = 0.75
MIN_VARIANCE = 1e-10
START = 1.0


@dataclass
class Fit:
    filters: Matrix
    cfo: np.ndarray
    variance: np.ndarray
    steps: int


def spacing(points):
    return float(np.sort(abs(points.points - points.points[0]))[1])


def soft_axis(x, levels, variance):
    step = levels[1] - levels[0]
    index = np.clip(np.rint((x - levels[0]) / step), 0, len(levels) - 1)
    near = levels[0] + index * step
    off = x - near
    up = np.exp(np.minimum(step * (2 * off - step) / variance, 0)) * (index < len(levels) - 1)
    down = np.exp(np.minimum(step * (-2 * off - step) / variance, 0)) * (index > 0)
    shift = (up - down) / (1 + up + down)
    return near + step * shift, step**2 * ((up + down) / (1 + up + down) - shift**2)


def soft_decisions(outputs, points, variance):
    variance = variance[:, None]
    if points.name == "8psk":
        near = points.nearest(outputs)
        turn = np.complex64(np.exp(0.25j * np.pi))
        rel = outputs * near.conj()
        up = np.exp(np.minimum(2 * ((rel * turn.conj()).real - rel.real) / variance, 0))
        down = np.exp(np.minimum(2 * ((rel * turn).real - rel.real) / variance, 0))
        mean = near * (1 + up * turn + down * turn.conj()) / (1 + up + down)
        return mean, np.maximum(1 - squared(mean), 0)
    real, doubt = soft_axis(outputs.real, points.levels, variance)
    if points.name == "bpsk":
        return real + 0j, doubt
    imag, more = soft_axis(outputs.imag, points.levels, variance)
    return real + 1j * imag, doubt + more


def fit_decisions(streams, filters, cfo, points, track):
    T = streams.shape[1]
    time = centred_time(T)
    variance = np.full(len(filters), START * spacing(points) ** 2 / 4, np.float32)
    variance = np.minimum(variance, 0.1)
    for steps in range(1, MAX_STEPS + 1):
        carrier = carriers(cfo, T) if track else 1
        outputs = filters @ streams * np.conj(carrier)
        mean, doubt = soft_decisions(outputs, points, variance)
        doubt = doubt.mean(axis=1)
        error = squared(outputs - mean).mean(axis=1)
        power = squared(mean).mean(axis=1) + doubt
        target = (mean * carrier) @ adjoint(streams) / T
        norm = squared(filters).sum(axis=1)
        along = np.sum(target * filters.conj(), axis=1).real / norm
        slack = np.minimum(doubt / variance / along, MAX_DOUBT)
        change = (target / along[:, None] - filters) / (1 - slack)[:, None]
        gain = along * norm / power
        # the regression shrinks the output by what it removes
        removed = squared(change).sum(axis=1) * (1 - slack)
        new = (filters + change) * ((1 - removed / norm) / gain)[:, None]
        moved = squared(new - filters).sum(axis=1)
        if track:
            slope = ((outputs * mean.conj()).imag @ time) / (power * (time @ time)) / (1 - slack)
            cfo = cfo + slope / (2 * np.pi)
            moved += slope**2 * (time @ time) / T
        filters = new
        before = variance
        variance = np.maximum(error + doubt, MIN_VARIANCE)
        if np.all((moved < SETTLED * variance) & (abs(variance-before)*slack < 0.02*variance)):
            break
    return Fit(filters, cfo, variance, steps)
