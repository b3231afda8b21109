"""The part of a stream that one attempt to lock looks at, and the symbol grid in it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .front_end.interface import FrontEnd


@dataclass(frozen=True)
class Region:
    """Snapshots `first` to `end`, in which symbols lie `step` apart."""

    first: float
    end: float
    frame_len: int
    sps: int
    stretch: float = 1.0  # snapshots that pass in one nominal sample

    @property
    def step(self) -> float:
        return self.sps * self.stretch

    @property
    def frames(self) -> float:
        """Its length."""
        return (self.end - self.first) / (self.frame_len * self.sps)

    def grid(self, start: float, symbols: int | None = None) -> np.ndarray:
        """The starts of all whole frames, or windows of `symbols`, if one were at `start`."""
        period, slack = (symbols or self.frame_len) * self.step, self.sps / 2
        lowest = math.ceil((self.first - slack - start) / period)
        highest = math.floor((self.end - 1 + slack + self.step - start) / period)
        return start + period * np.arange(lowest, highest)

    def distance(self, one: np.ndarray, other: np.ndarray | float) -> np.ndarray:
        """In symbols, up to whole frames."""
        half = self.frame_len / 2
        return abs(((one - other) / self.step + half) % self.frame_len - half)

    def timed(self, front_end: FrontEnd, guess: float) -> tuple["Region", np.ndarray]:
        """With the clock measured, and the symbol instants near `guess` that suit all users."""

        def windows(symbols: int) -> np.ndarray:
            starts = self.grid(guess, symbols)
            return starts if len(starts) else self.grid(self.first, symbols)

        stretch, instants = front_end.find_timing(windows)
        region = replace(self, stretch=stretch)
        return region, instants + region.step * np.rint((guess - instants) / region.step)
