"""Automatic gain control, which keeps an output right for few bits and fixed thresholds."""

from itertools import pairwise

import numpy as np

from .results import Separation

PEAK = 0.7  # of full scale, while the source is on
NOISE_PEAK = 0.16  # and between its bursts: some 24 dB below full scale, rms
BLOCK = 256  # samples
LOOKAHEAD = 16  # blocks, from which a burst's first gain is taken
RELEASE = 0.5 ** (BLOCK / 2**17)  # of the peak that is held, in each block


class Agc:
    """Each burst gets a gain of its own. It falls at once and rises slowly, so nothing clips.

    An output with no starts and stops is always on, unless it `has_bursts`.
    """

    def __init__(self, source: int, has_bursts: bool) -> None:
        self._source, self._is_on = source, not has_bursts
        self._peak = 0.0  # zero until a stretch has begun

    def __call__(self, separation: Separation) -> np.ndarray:
        """The source's (n,) samples."""
        samples = separation.samples[:, self._source : self._source + 1].sum(axis=1)
        events = [each for each in separation.events if each.source == self._source]
        edges = [0, *(max(each.snapshot - separation.first, 0) for each in events), len(samples)]
        for number, (first, stop) in enumerate(pairwise(edges)):
            if number:
                self._is_on, self._peak = events[number - 1].kind == "start", 0.0
            if first < stop:
                samples[first:stop] = self._levelled(samples[first:stop])
        return samples

    def pass_over(self, separation: Separation) -> None:
        """For samples that nobody takes."""
        for event in separation.events:
            if event.source == self._source:
                self._is_on = event.kind == "start"
        self._peak = 0.0

    def _levelled(self, samples: np.ndarray) -> np.ndarray:
        peaks = np.maximum.reduceat(abs(samples), np.arange(0, len(samples), BLOCK)).astype(float)
        before = self._peak or peaks[:LOOKAHEAD].max()
        decays = np.maximum(RELEASE ** np.arange(len(peaks) + 1), 1e-100)
        around = np.maximum(np.append(before, peaks), np.append(peaks, 0))
        held = np.maximum.accumulate(around / decays) * decays
        self._peak = held[-1]
        gains = (PEAK if self._is_on else NOISE_PEAK) / np.where(held > 0, held, np.inf)
        places = np.minimum(BLOCK * np.arange(len(gains)), len(samples))
        return samples * np.interp(np.arange(len(samples)), places, gains)
