"""Says which channels of a band are on the air, as they come and go."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .channeliser import FilterBank, Spectra
from .selection import MAX_CHANNELS, Selection
from .stations import CELLS, centroid, over_floor

LOOKAHEAD = 2  # steps: the one in which a station is first heard, and one more for its centre
MEASURED = 256  # independent samples of a channel in a step, at least
HANG_SECONDS, HANG_STEPS = 0.5, 4  # that a channel stays open after its signal, at least
# In bandwidths: a peak this near an open channel is its signal, and a station this near a channel
# that has closed opens it again.
COVERED, RETURNED = 0.5, 0.25
MAX_KNOWN = 1024  # closed channels
DIGITS = 2  # a frequency is rounded to so many, on the scale of the bandwidth


@dataclass(frozen=True)
class _Step:
    spectra: Spectra
    powers: np.ndarray  # of cells, from the lowest frequency up
    peaks: np.ndarray
    floor: np.ndarray


class Scanner:
    """Holds each step of the channeliser back, so that a channel opens before its signal begins."""

    def __init__(self, chosen: Selection, bank: FilterBank) -> None:
        self.chosen = chosen
        self.left_out = 0  # steps in which a station found all channels taken
        self._bins = max(int(bank.size * chosen.bandwidth / chosen.sample_rate / CELLS), 1)
        self._cell = self._bins * chosen.sample_rate / bank.size  # in hertz
        self._count = (bank.size - 1) // self._bins
        self._lowest = -(bank.size // 2) * chosen.sample_rate / bank.size
        self._hang = HANG_SECONDS * chosen.sample_rate * float(bank.ratio)
        self._steps: deque[_Step] = deque()
        self._open: dict[float, float] = {}  # each channel's sample from which on it may close
        self._closed: dict[float, None] = {}  # the oldest first

    def push(self, spectra: Spectra) -> Iterator[tuple[Spectra, list[float]]]:
        """An earlier step, if one is due, and the frequencies that are open in it."""
        powers = self._powers(spectra.values)
        cells = self.chosen.bandwidth / self._cell
        self._steps.append(_Step(spectra, powers, *over_floor(powers, cells)))
        if len(self._steps) > LOOKAHEAD:
            yield self._next()

    def flush(self) -> Iterator[tuple[Spectra, list[float]]]:
        while self._steps:
            yield self._next()

    def knows(self, frequency: float) -> bool:
        return frequency in self._open or frequency in self._closed

    def _powers(self, values: np.ndarray) -> np.ndarray:
        """The difference of neighbouring bins is a sine window, which keeps strong stations in."""
        parts, half = values.view(np.float32), values.shape[1] - values.shape[1] // 2
        steps, powers = np.empty_like(parts[0]), np.zeros(self._count)
        cells = steps[: self._count * self._bins].reshape(self._count, -1)
        for block in parts:
            np.subtract(block[half + 1 :], block[half:-1], out=steps[: len(block) - half - 1])
            steps[len(block) - half - 1] = block[0] - block[-1]
            np.subtract(block[1:half], block[: half - 1], out=steps[len(block) - half : -1])
            with np.errstate(all="ignore"):
                own = np.einsum("cv,cv->c", cells, cells)
                if not 1e-20 < own.max() < np.inf:  # beyond float32's reach
                    own = np.einsum("cv,cv->c", cells, cells, dtype=float)
            powers += own
        return np.nan_to_num(powers, posinf=0)

    def _next(self) -> tuple[Spectra, list[float]]:
        steps, spectra = list(self._steps), self._steps.popleft().spectra
        until = spectra.stop + max(self._hang, HANG_STEPS * (spectra.stop - spectra.first))
        # The first step of a stretch has not been looked at before, and nothing is known in it.
        for number in range(min(2, len(steps))):
            self._hear(steps[number:][:2], until)
        for frequency, closing in list(self._open.items()):
            if closing <= spectra.first or not self._is_inside(frequency):
                del self._open[frequency]
                self._closed[frequency] = None
        while len(self._closed) > MAX_KNOWN:
            del self._closed[next(iter(self._closed))]
        return spectra, list(self._open)

    def _is_inside(self, frequency: float) -> bool:
        return abs(frequency - self.chosen.centre) <= self.chosen.sample_rate / 2

    def _hear(self, steps: list[_Step], until: float) -> None:
        width, is_full = self.chosen.bandwidth, False
        for peak in steps[0].peaks.tolist():
            frequency = _nearest(self._open, self._frequency_of(peak + 0.5), COVERED * width)
            if frequency is None:
                excess = sum((step.powers - step.floor for step in steps), np.zeros(1))
                middle = self._frequency_of(centroid(excess, peak, width / self._cell))
                frequency = self._channel_at(middle)
            if frequency not in self._open and len(self._open) == MAX_CHANNELS:
                is_full = True
                continue
            self._closed.pop(frequency, None)
            self._open[frequency] = until
        self.left_out += is_full

    def _channel_at(self, middle: float) -> float:
        width = self.chosen.bandwidth
        for known, reach in ((self._open, COVERED), (self._closed, RETURNED)):
            if (frequency := _nearest(known, middle, reach * width)) is not None:
                return frequency
        return round(middle, DIGITS - math.floor(math.log10(width))) + 0.0

    def _frequency_of(self, place: float) -> float:
        return self.chosen.centre + self._lowest + place * self._cell


def _nearest(
    known: dict[float, float] | dict[float, None], to: float, reach: float
) -> float | None:
    nearest = min(known, key=lambda each: abs(each - to), default=None)
    return nearest if nearest is not None and abs(nearest - to) <= reach else None
