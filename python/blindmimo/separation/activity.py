"""Says when each output's source starts and stops."""

from dataclasses import dataclass, field

import numpy as np

from .cells import BLOCK, block_energies
from .results import Event, sinr_db

PAUSE = 16  # blocks. A shorter silence, as between the pulses of on-off keying, is no stop.
LOUD = 4.0  # times the noise, which noise alone does not reach in a block
LAG = (PAUSE + 1) * BLOCK  # an event is known at most this many snapshots after its own


@dataclass
class Activity:
    """One output. A block is on if it is nearer, in dB, to the source's level than to the noise."""

    source: int
    last_on: int | None = None  # the end of the latest block that was, while the source is on
    sums: np.ndarray = field(
        default_factory=lambda: np.zeros(2)
    )  # of power and noise since it started
    recent: np.ndarray = field(default_factory=lambda: np.zeros(PAUSE - 1))

    def add(self, first: int, powers: np.ndarray, level: float, noise: float) -> list[Event]:
        """Takes the blocks' powers from snapshot `first` on. `level` is infinite with no source."""
        history = np.concatenate([self.recent, powers])
        self.recent = history[len(powers) :]
        threshold = np.sqrt(level) * np.sqrt(noise)
        if self.last_on == first and powers.min(initial=np.inf) > max(threshold, LOUD * noise):
            self.last_on += len(powers) * BLOCK  # as below, for a source that simply goes on
            self.sums += powers.sum(), noise * len(powers)
            return []
        lasting = np.convolve(history, np.full(PAUSE, 1 / PAUSE), "valid") > threshold
        on = np.flatnonzero((powers > threshold) & (lasting | (powers > LOUD * noise)))
        events = []
        for run in np.split(on, np.flatnonzero(np.diff(on) > PAUSE) + 1) if len(on) else ():
            start = first + int(run[0]) * BLOCK
            events += self.stop_before(start)
            if self.last_on is None:
                events.append(Event("start", start, self.source, sinr_db(level, noise)))
            self.last_on = first + (int(run[-1]) + 1) * BLOCK
            self.sums += powers[run].sum(), noise * len(run)
        return events + self.stop_before(first + len(powers) * BLOCK)

    def stop_before(self, snapshot: float) -> list[Event]:
        """The stop, if the source has paused for long enough by then."""
        if self.last_on is None or snapshot - self.last_on < PAUSE * BLOCK:
            return []
        event = Event("stop", self.last_on, self.source, sinr_db(*self.sums))
        self.last_on, self.sums = None, np.zeros(2)
        return [event]


def block_powers(samples: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """(outputs, blocks), from what `glided` gives."""
    if not 1e-20 < energies.max(initial=0) < np.inf:  # beyond float32's reach
        energies = block_energies(samples.astype(complex))
    return energies.T / np.minimum(len(samples) - BLOCK * np.arange(len(energies)), BLOCK)
