"""The totals of one channel's sources, from their events."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...separation.branches import Key
from ...separation.results import Event, Separation
from ...separation.separator import Separator

Document = dict[str, Any]


@dataclass
class _Source:
    starts: int = 0
    first: int | None = None
    last: int | None = None
    start: Event | None = None  # while it is on
    on: int = 0  # snapshots
    sinr_sum: float = 0.0  # over those
    lowest: float = np.inf

    def stopped(self, snapshot: int, sinr_db: float | None = None) -> "_Source":
        """With the present burst ended there. Without an SINR, that of its start counts."""
        if self.start is None:
            return self
        sinr_db = self.start.sinr_db or 0.0 if sinr_db is None else sinr_db
        length = snapshot - self.start.snapshot
        sums = self.on + length, self.sinr_sum + length * sinr_db, min(self.lowest, sinr_db)
        return _Source(self.starts, self.first, snapshot, None, *sums)


class Tally:
    """It keeps the separator's latest word on the channel, which a scan may forget."""

    def __init__(self, separator: Separator, key: Key) -> None:
        self.end = 0  # of the output
        self.filters: dict[int, np.ndarray] = {}  # each source's, from when it was last on
        self._separator, self._key = separator, key
        self._sources: dict[int, _Source] = defaultdict(_Source)
        self._bearings: dict[int, float | None] = {}  # of each source's latest event
        self._width = 0
        self.refresh()

    @property
    def starts(self) -> int:
        return sum(source.starts for source in self._sources.values())

    def add(self, separation: Separation) -> None:
        self.end = separation.first + len(separation)
        self._width = max(separation.samples.shape[1], self._width)
        for event in separation.events:
            if event.source is None:
                continue
            source, self._bearings[event.source] = self._sources[event.source], event.bearing_deg
            if event.kind == "start":
                source.starts, source.start = source.starts + 1, event
                source.first = event.snapshot if source.first is None else source.first
            else:
                self._sources[event.source] = source.stopped(event.snapshot, event.sinr_db)
        if len(separation) or separation.events:
            self.refresh()

    def refresh(self) -> None:
        self.counters = self._separator.counters_at(self._key)
        self.channels = self._separator.channels_at(self._key)
        on = self.counters["on"]
        for number, weights in enumerate(self._separator.filters_at(self._key)[: len(on)]):
            if on[number] or number not in self.filters:
                self.filters[number] = weights

    def sources(self) -> list[Document]:
        return list(map(self._source, range(self._width)))

    def _source(self, number: int) -> Document:
        source = self._sources[number].stopped(self.end)
        channel = self.channels[:, number : number + 1].sum(axis=1)
        cancelled = {x: value for x, value in self.counters.items() if x.startswith("cancelled")}
        return {
            "source": number,
            **({} if self._key is None else {"frequency": self._key}),
            "bursts": source.starts,
            "on_snapshots": source.on,
            "first_snapshot": source.first,
            "last_snapshot": source.last,
            "sinr_db": round(source.sinr_sum / source.on, 2) if source.on else None,
            "min_sinr_db": source.lowest if source.on else None,
            "bearing_deg": None if "bursts" in self.counters else self._bearings.get(number),
            "channel": np.column_stack([channel.real, channel.imag]).astype(float).round(5),
            **cancelled,
        }
