"""Keeps what is needed of each source that a separator gives, in bounded memory."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ..separation.branches import Key
from ..separation.results import Event, Separation
from ..separation.separator import Separator

KEPT_SAMPLES, KEPT_IN_ALL = 2**19, 2**25
MAX_BURSTS = 1000  # whose times are kept


class Gathered:
    """One source. `samples` are of its longest burst, and `stretch` of all from the first."""

    def __init__(self) -> None:
        self.samples, self.bursts = np.empty(0, np.complex64), list[tuple[int, int]]()
        self.on = 0
        self.stretch: list[np.ndarray] = []
        self.bearing: float | None = None
        self._start: int | None = None
        self._pieces: list[np.ndarray] = []
        self._sinr_sum = 0.0

    @property
    def sinr_db(self) -> float:
        return round(self._sinr_sum / max(self.on, 1), 1)

    def add(self, first: int, samples: np.ndarray, events: list[Event], most: int) -> None:
        done = 0
        for event in events:
            place = max(event.snapshot - first, done)
            self._keep(samples[done:place], most)
            done = place
            if event.kind == "start":
                self._start = event.snapshot
            else:
                self._stop(event)
        self._keep(samples[done:], most)
        if not self.stretch:
            samples = samples[max(events[0].snapshot - first, 0) :] if events else samples[:0]
        if len(samples) and (room := most // 2 - sum(map(len, self.stretch))) > 0:
            self.stretch.append(samples[:room].copy())

    def _keep(self, samples: np.ndarray, most: int) -> None:
        if self._start is not None and (room := most - sum(map(len, self._pieces))) > 0:
            self._pieces.append(samples[:room].copy())

    def _stop(self, event: Event) -> None:
        assert self._start is not None
        length = event.snapshot - self._start
        self.on, self._sinr_sum = self.on + length, self._sinr_sum + length * (event.sinr_db or 0)
        self.bursts += [(self._start, event.snapshot)] * (len(self.bursts) < MAX_BURSTS)
        if sum(map(len, self._pieces)) > len(self.samples):
            self.samples, self.bearing = np.concatenate(self._pieces), event.bearing_deg
        self._start, self._pieces = None, []


class Gathering:
    """`progress` is told of snapshots, and of none while their sources are measured."""

    def __init__(self, separator: Separator, progress: Callable[[int], object]) -> None:
        self.separator, self.snapshots, self.progress = separator, 0, progress
        self.sources: dict[tuple[Key, int], Gathered] = defaultdict(Gathered)
        self.findings: list[dict[str, Any]] = []
        self.notes: list[str] = []

    def push(self, snapshots: np.ndarray, after_gap: bool) -> None:
        if after_gap:
            self._take(self.separator.gap())
        self._take(self.separator.push(snapshots))
        self.snapshots += len(snapshots)

    def finish(self) -> None:
        self._take(self.separator.flush())

    def _take(self, result: Any) -> None:
        for key, separation in self.separator.by_frequency(result).items():
            self._add(key, separation)

    def _add(self, key: Key, separation: Separation) -> None:
        for event in separation.events:
            if event.source is None:
                snapshot = round(event.snapshot * self.separator.step)
                finding = {"cause": event.cause, "snapshot": snapshot, "message": event.message}
                self.findings.append(finding | ({"frequency": key} if key is not None else {}))
        for source, samples in enumerate(separation.samples.T):
            events = [each for each in separation.events if each.source == source]
            if events or (key, source) in self.sources:
                most = min(KEPT_SAMPLES, KEPT_IN_ALL // (len(self.sources) + 1))
                self.sources[key, source].add(separation.first, samples, events, most)
