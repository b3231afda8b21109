"""Holds a channel's outputs until their events are known."""

import numpy as np

from .results import Event, Separation, in_order, joined, place_of


class Outbox:
    def __init__(self) -> None:
        self.events: list[Event] = []
        self.given = self.end = 0  # of the samples
        self._pieces: list[np.ndarray] = []

    def add(self, samples: np.ndarray) -> None:
        self._pieces.append(samples)
        self.end += len(samples)

    def skip_to(self, sample: int) -> None:
        """The samples up to there are zeros, and are left out unless earlier ones still wait."""
        if self.given == self.end:
            self.given = self.end = max(sample, self.end)
        elif sample > self.end:
            self.add(np.zeros((sample - self.end, 0), np.complex64))

    def release(self, stop: int, width: int, everything: bool = False) -> Separation:
        """The samples before `stop`, and their events."""
        first, self.given = self.given, max(stop, self.given)
        if self.given == first and not everything:
            return Separation(first, joined([], width), [])
        held = joined(self._pieces, width)
        self._pieces = [held[self.given - first :].copy()]
        events = in_order(self.events)
        due = len(events) if everything else sum(place_of(each) < stop for each in events)
        self.events = events[due:]
        return Separation(first, held[: self.given - first], events[:due])
