"""The totals of a run of `separate`: report.json, and the table on the terminal."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...recordings.reader import AnyRecording
from ...separation.results import Event, Separation
from ...separation.separator import Separator
from ..inputs import facts
from ..terminal import aligned, count
from .outputs import MAX_ANNOTATIONS

VERSION = 1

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


class Report:
    def __init__(self, recording: AnyRecording, separator: Separator, settings: Document) -> None:
        self.snapshots = 0
        self.remarks: list[str] = []  # warnings about the output
        self.filters: dict[int, np.ndarray] = {}  # each source's, from when it was last on
        self._recording, self._separator, self._settings = recording, separator, settings
        self._sources: dict[int, _Source] = defaultdict(_Source)
        self._findings: list[Document] = []
        self._mismatches: list[str] | None = None
        self._seconds, self._complete, self._width = 0.0, False, 0

    def timed(self, work: Callable[..., Separation], *arguments: object) -> Separation:
        began = time.perf_counter()
        separation = work(*arguments)
        self._seconds += time.perf_counter() - began
        return separation

    def add(self, separation: Separation) -> None:
        self.snapshots += len(separation)
        self._width = separation.samples.shape[1]
        for event in separation.events:
            if event.source is None or event.sinr_db is None:
                self._findings.append(_finding(event))
                continue
            source = self._sources[event.source]
            if event.kind == "start":
                source.starts, source.start = source.starts + 1, event
                source.first = event.snapshot if source.first is None else source.first
            else:
                self._sources[event.source] = source.stopped(event.snapshot, event.sinr_db)
        on = self._separator.counters()["on"]
        for number, weights in enumerate(self._separator.filters[: len(on)]):
            if on[number] or number not in self.filters:
                self.filters[number] = weights

    def finish(self, mismatches: list[str] | None) -> None:
        self._complete, self._mismatches = True, mismatches

    def warnings(self) -> list[str]:
        """Those that are known so far."""
        warnings = [*self._recording.warnings, *(self._mismatches or ()), *self.remarks]
        warnings += [finding["message"] for finding in self._all_findings()]
        if sum(source.starts for source in self._sources.values()) > MAX_ANNOTATIONS:
            warnings.append(f"Only the first {MAX_ANNOTATIONS} bursts are annotated.")
        return warnings

    def _all_findings(self) -> list[Document]:
        return [*map(_finding, self._recording.misreadings), *self._findings]

    def document(self) -> Document:
        rate, counters = self._recording.sample_rate, self._separator.counters()
        stopped = [] if self._complete else ["The run stopped before the end of the recording."]
        return {
            "version": VERSION,
            "complete": self._complete,
            "snapshots": self.snapshots,
            "sources": [self._source(number) for number in range(self._width)],
            "findings": self._all_findings(),
            **{
                name: counters[name]
                for name in ("alike", "crowded", "dependent", "left_out", "blanked", "impulses")
            },
            "checksum_ok": None if self._mismatches is None else not self._mismatches,
            "seconds": round(self._seconds, 6),
            "load": self._seconds * rate / self.snapshots if rate and self.snapshots else None,
            **facts(self._recording),
            "settings": self._settings,
            "warnings": self.warnings() + stopped,
        }

    def _source(self, number: int) -> Document:
        source = self._sources[number].stopped(self.snapshots)
        channel = self._separator.channels[:, number]
        return {
            "source": number,
            "bursts": source.starts,
            "on_snapshots": source.on,
            "first_snapshot": source.first,
            "last_snapshot": source.last,
            "sinr_db": round(source.sinr_sum / source.on, 2) if source.on else None,
            "min_sinr_db": source.lowest if source.on else None,
            "channel": np.column_stack([channel.real, channel.imag]).astype(float).round(5),
        }


def _finding(event: Any) -> Document:
    return {"cause": event.cause, "snapshot": int(event.snapshot), "message": event.message}


def table(report: Document) -> list[str]:
    """The lines of the summary."""
    columns = {
        "source": ("source", "d"),
        "bursts": ("bursts", "d"),
        "share": ("on", ".1%"),
        "sinr_db": ("SINR dB", ".1f"),
        "min_sinr_db": ("lowest", ".1f"),
    }
    total = report["snapshots"]
    rows = [each | {"share": each["on_snapshots"] / total} for each in report["sources"]]
    found = sum(each["bursts"] > 0 for each in rows)
    return [*aligned(columns, rows), f"{count(found, 'source')} in {count(total, 'snapshot')}"]
