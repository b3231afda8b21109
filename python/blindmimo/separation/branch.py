"""One channel of a band: its separator, and the way from that one's rate to the output's."""

import math
from dataclasses import replace

import numpy as np

from ..band.channeliser import FilterBank
from ..waveforms.rates import Resampler
from .interface import ChannelSeparator
from .outbox import Outbox
from .results import Event, Separation


class Branch:
    def __init__(self, separator: ChannelSeparator, bank: FilterBank | None) -> None:
        self.separator, self.is_open = separator, False
        self._bank = bank if bank and bank.step != 1 else None
        self._resamplers: list[Resampler] = []  # one for each output
        self._outbox = Outbox()
        self._added = self._resampled = 0

    def add(self, first: int, snapshots: np.ndarray) -> None:
        """The snapshots from `first` on. Any before them can be left out after a break."""
        self.skip_to(first)
        self.separator.add(snapshots)
        self._added, self.is_open = first + len(snapshots), True

    def skip_to(self, snapshot: int) -> None:
        if snapshot > self._added:
            self.separator.skip(snapshot - self._added)
            self._added = snapshot

    def break_off(self, slipped: bool = False) -> None:
        if self.is_open:
            self.is_open = False
            self.separator.break_off(slipped)
            self._resample()

    def take(self) -> Separation:
        if not self._bank:
            return self.separator.take()
        self._resample()
        return self._outbox.release(self._outbox.end, self._width, everything=not self.is_open)

    def last_findings(self) -> list[Event]:
        return list(map(self._moved, self.separator.last_findings()))

    @property
    def _width(self) -> int:
        return len(self.separator.filters)

    def _resample(self) -> None:
        if not self._bank:
            return
        separation = self.separator.take()
        self._outbox.events += map(self._moved, separation.events)
        if separation.first > self._resampled:
            self._resamplers = []
            self._outbox.skip_to(math.ceil(separation.first / self._bank.step))
        self._resampled = separation.first + len(separation)
        samples = separation.samples
        if not samples.shape[1]:  # with no source, zeros keep the time
            samples = np.zeros((len(samples), 1), np.complex64)
        while len(self._resamplers) < samples.shape[1]:
            self._resamplers.append(self._bank.resampler(1))
            self._resamplers[-1].start_at(separation.first, self._outbox.end)
        outputs = [
            each.push(x[:, None]) for each, x in zip(self._resamplers, samples.T, strict=True)
        ]
        self._outbox.add(np.hstack(outputs)[:, : self._width])
        if not self.is_open:
            self._outbox.add(np.hstack([x.flush() for x in self._resamplers])[:, : self._width])

    def _moved(self, event: Event) -> Event:
        step = self._bank.step if self._bank else 1
        heard_at = None if event.heard_at is None else math.ceil(event.heard_at / step)
        return replace(event, snapshot=math.ceil(event.snapshot / step), heard_at=heard_at)
