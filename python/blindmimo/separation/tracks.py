"""Keeps each source on its output, with a continuous gain and phase, from window to window."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..antennas.tuners import tuner_phases
from ..dsp.linalg import Matrix, adjoint, squared, unit_rows
from .fit import Fit
from .results import widened

# An output goes on with the source that makes up at least this share of it.
CONTINUED = 0.5
# A source that returns is known by its channel, if a stranger's would be as like it this seldom.
CHANCE_MATCH = 0.01
LEAST_LIKENESS = 0.6  # cos², on a large array
# An output's level is the source's at an average antenna. It may stray by this factor, and is
# brought back by at most the next one for each window, which no demodulator notices.
STRAY, CORRECTION = 1.4, 1.01
TAKEOVER = 2.0  # in power, by which a sender must beat the one that is being combined


@dataclass(frozen=True)
class Knot:
    """The outputs at one snapshot. Between two knots, the filters move in a straight line."""

    position: int
    filters: Matrix  # (K, M), each with unit gain for its channel
    channels: Matrix  # (M, K)
    heard: np.ndarray  # whether a source is on near here
    levels: np.ndarray  # its power at the output while it is on
    noise: np.ndarray
    is_retuned: bool = False  # each antenna's phase may have changed since the channels were seen

    @classmethod
    def first(cls, antennas: int) -> "Knot":
        nothing, none = np.empty((0, antennas), complex), np.empty(0)
        return cls(0, nothing, nothing.T, none.astype(bool), none, none)

    def after_gap(self, position: int) -> "Knot":
        return replace(self, position=position, heard=self.heard & False, is_retuned=True)

    def back_to(self, earlier: "Knot") -> "Knot":
        """With what an earlier knot knew of its sources."""
        filters, channels, levels, noise = now = self.widened_to(len(self.heard))
        for values, old in zip(now, earlier.widened_to(len(earlier.heard)), strict=True):
            values[: len(old)] = old
        return replace(self, filters=filters, channels=channels.T, levels=levels, noise=noise)

    def widened_to(self, width: int) -> list[np.ndarray]:
        """Copies of the filters, channels, levels and noise, with rows for so many outputs."""
        fields = self.filters, self.channels.T, self.levels, self.noise
        return [widened(each, width).copy() for each in fields]

    def scaled(self, factors: np.ndarray) -> "Knot":
        """For antennas that are multiplied by those."""
        return replace(
            self, filters=self.filters / factors, channels=self.channels * factors[:, None]
        )

    def equals(self, other: "Knot") -> bool:
        """But for its position, and for rounding."""
        if not np.array_equal(self.heard, other.heard):
            return False
        return bool(
            squared(self.filters - other.filters).sum() <= 1e-18 * squared(self.filters).sum()
        )

    def leading_to(self, after: "Knot") -> "Knot":
        """This knot with the outputs of the next. A source that comes on has its filter at once."""
        width = len(after.heard)
        heard = widened(self.heard, width)
        new = after.heard & ~heard
        filters = np.where(new[:, None], after.filters, widened(self.filters, width))
        levels = np.where(new, after.levels, widened(self.levels, width))
        noise = np.where(new, after.noise, widened(self.noise, width))
        return Knot(self.position, filters, after.channels, heard, levels, noise)


@dataclass(frozen=True)
class Passage:
    """The outputs up to a knot, where their filters did not move in one line."""

    samples: np.ndarray
    knot: Knot
    fit: Fit  # for what it finds, and for the next one to start from


def follow(before: Knot, fit: Fit, position: int, most: int) -> tuple[Knot, int]:
    """The next knot, with up to `most` outputs, and how many sources found none free.

    An output whose source is silent goes on listening where that was, and nulls the others.
    """
    is_retuned = before.is_retuned and bool(len(before.heard))
    if is_retuned and len(fit.filters):
        old, new = before.channels * np.sqrt(before.levels), fit.channels * np.sqrt(fit.levels)
        if (phases := tuner_phases(old, new)) is not None:
            before, is_retuned = before.scaled(phases), False
    outputs = _assign(before, fit, most)
    placed = np.flatnonzero(outputs >= 0)
    width = max(len(before.heard), outputs.max(initial=-1) + 1)
    filters, channels, levels, noise = before.widened_to(width)
    heard = np.zeros(width, bool)
    heard[outputs[placed]] = True
    for source, output in zip(placed, outputs[placed], strict=True):
        weights, channel = fit.filters[source], fit.channels[:, source]
        gain = _gain(before, output, weights, channel)
        filters[output], channels[output] = gain * weights, channel / gain
        levels[output] = abs(gain) ** 2 * fit.levels[source]
        noise[output] = abs(gain) ** 2 * fit.noise[source]
    if fit.space is not None and not heard.all():
        filters[~heard] = fit.space.beams(channels[~heard].T)
    knot = Knot(position, filters, channels.T, heard, levels, noise, is_retuned and not heard.all())
    return knot, len(outputs) - len(placed)


def strongest(before: Knot, fit: Fit) -> Fit:
    """The fit with only that source, or with the first output's if that comes near it."""
    if len(fit.filters) < 2:
        return fit
    powers = squared(fit.channels).sum(axis=0) * fit.levels
    if before.heard.any():
        powers[np.argmax(squared(before.filters[0] @ fit.channels) * fit.levels)] *= TAKEOVER
    one = [int(powers.argmax())]
    rows = {name: getattr(fit, name)[one] for name in ("filters", "levels", "noise")}
    return replace(fit, channels=fit.channels[:, one], **rows)


def lone_output(knot: Knot) -> int:
    """For a sender whose direction is not known: the loudest that is on, else the first."""
    return int(np.argmax(knot.levels * knot.heard)) if knot.heard.any() else 0


def _assign(before: Knot, fit: Fit, most: int) -> np.ndarray:
    """Each source's output, or −1: its own, else a new one, else the silent one most like it."""
    outputs = np.full(len(fit.filters), -1)
    if fit.space is None or not len(outputs):
        return outputs
    old, new = unit_rows(before.channels.T), unit_rows(fit.channels.T)
    likeness = squared(old @ adjoint(new))
    antennas = max(int(fit.space.live.sum()), 2)
    least = np.clip(1 - CHANCE_MATCH ** (1 / (antennas - 1)), LEAST_LIKENESS, 0.95)
    colouring = fit.space.colouring(antennas)
    shares = squared(
        unit_rows(before.filters @ colouring) @ adjoint(unit_rows(fit.filters @ colouring))
    )
    continued = before.heard[:, None] & (shares > CONTINUED) & (likeness > LEAST_LIKENESS / 2)
    scores = likeness * (likeness > least) + continued * (shares + likeness)
    for output, source in zip(*linear_sum_assignment(-scores), strict=True):
        if scores[output, source]:
            outputs[source] = output

    if outputs.min() >= 0:
        return outputs
    idle = [output for output in range(len(old)) if output not in outputs]
    fresh = list(range(len(old), most))
    for source in np.flatnonzero(outputs < 0):
        # An output that has just lost its source to this one was disturbed, not silenced.
        near = [
            each for each in idle if before.heard[each] and shares[each, source] > CONTINUED / 2
        ]
        if near or (idle and not fresh):
            outputs[source] = max(near or idle, key=lambda each: likeness[each, source])
            idle.remove(outputs[source])
        elif fresh:
            outputs[source] = fresh.pop(0)
    return outputs


def _gain(before: Knot, output: int, weights: np.ndarray, channel: np.ndarray) -> complex:
    """What to multiply a source's new filter by, so that its output goes on as it was.

    The old filter's response to the new channel says so, and so does the new one's to the old.
    Both pass only this source, so errors in the channels along the others' do not count.
    """
    natural = np.sqrt(np.mean(squared(channel)))
    if output >= len(before.heard):
        return complex(natural * np.exp(1j * np.angle(channel[0])))
    response = weights @ before.channels[:, output]
    gain = 1 / response if response else natural
    if before.heard[output]:
        gain *= np.sqrt(before.filters[output] @ channel * response)
    if not STRAY**-3 < abs(gain) / natural < STRAY**3:  # another source, or one that has moved
        return complex(natural * np.exp(1j * np.angle(gain)))
    astray = np.log(natural / abs(gain))
    return complex(gain * CORRECTION ** (np.sign(astray) * (abs(astray) > np.log(STRAY))))
