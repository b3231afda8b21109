"""Changes a stream's sample rate, to or from the one that the modem works at."""

import math
from dataclasses import dataclass

import numpy as np

from ..antennas.history import History
from ..dsp.resampling import Lowpass
from .interface import Modulator


class Resampler:
    """Output n lies at input n · `step`.

    What is within ±`passed` cycles an input sample is kept, and what would fall there from one
    `period` away is stopped.
    """

    def __init__(self, channels: int, step: float, passed: float, period: float) -> None:
        self.step, self._lowpass = step, Lowpass(passed, period - passed)
        self._history, self.made = History(channels), 0

    @property
    def delay(self) -> int:
        """The most inputs by which an output is late."""
        return self._lowpass.reach + 2

    def start_at(self, sample: int, output: int) -> None:
        """Before any push: the numbers of the first input and of the first output."""
        self._history.skip(sample)
        self.made = output

    def push(self, samples: np.ndarray) -> np.ndarray:
        self._history.append(samples)
        return self._make(self._history.end - self._lowpass.reach - 1)

    def flush(self) -> np.ndarray:
        """The outputs up to the last input. Later inputs follow a gap."""
        samples = self._make(self._history.end)
        self._history.forget(self._history.end)
        return samples

    def _make(self, stop: int) -> np.ndarray:
        history, reach = self._history, self._lowpass.reach
        count = max(math.ceil(stop / self.step), self.made)
        positions, self.made = np.arange(self.made, count) * self.step, count
        if not len(positions):
            return np.empty((0, history.antennas), np.complex64)
        first = int(positions[0]) - reach
        held = history.padded(first, int(positions[-1]) + reach + 2)
        history.forget(count * self.step - reach - 1)
        with np.errstate(all="ignore"):  # what is no number spoils its frame, as at any rate
            return self._lowpass.at(held, positions, first)


@dataclass(frozen=True)
class Converted:
    """A modulator whose waveform is resampled."""

    modulator: Modulator
    resampler: Resampler

    def push(self, symbols: np.ndarray) -> np.ndarray:
        return self.resampler.push(self.modulator.push(symbols))

    def flush(self) -> np.ndarray:
        return np.concatenate([self.resampler.push(self.modulator.flush()), self.resampler.flush()])
