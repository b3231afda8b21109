"""The totals of a run of `separate`: report.json, and the table on the terminal."""

import time
from collections.abc import Callable
from typing import Any

from ...band.selection import in_hertz
from ...recordings.reader import AnyRecording
from ...separation.branches import Key
from ...separation.results import Separation
from ...separation.separator import Separations, Separator
from ..inputs import facts
from ..terminal import aligned, count
from .outputs import MAX_ANNOTATIONS
from .tally import Document, Tally

VERSION = 1
TROUBLES = "alike", "crowded", "dependent", "echoes", "left_out"


class Report:
    def __init__(self, recording: AnyRecording, separator: Separator, settings: Document) -> None:
        self.remarks: list[str] = []  # warnings about the output
        self.tallies: dict[Key, Tally] = {}
        self._recording, self.separator, self._settings = recording, separator, settings
        self._findings: list[Document] = []
        self._mismatches: list[str] | None = None
        self._seconds, self._complete = 0.0, False

    @property
    def samples(self) -> int:
        """That each output has so far."""
        separator, ends = self.separator, [each.end for each in self.tallies.values()]
        done = separator.outputs_in(separator.counters()["snapshots"]) * self._complete
        return max([done, *ends])

    @property
    def snapshots(self) -> int:
        """Of the recording, that are done."""
        arrived, step = self.separator.counters()["snapshots"], self.separator.step
        return arrived if self._complete else min(int(self.samples * step), arrived)

    def timed(self, work: Callable[..., object], *arguments: object) -> Separations:
        began = time.perf_counter()
        result = work(*arguments)
        self._seconds += time.perf_counter() - began
        return self.separator.by_frequency(result)

    def add(self, key: Key, separation: Separation) -> None:
        several = self.separator.has_several
        for event in separation.events:
            if event.source is None:
                finding = _finding(event)
                if several and key is not None:
                    finding |= {"frequency": key, "message": f"{in_hertz(key)}: {event.message}"}
                self._findings.append(finding)
        if key is not None or not several:
            if key not in self.tallies:
                self.tallies[key] = Tally(self.separator, key)
            self.tallies[key].add(separation)

    def finish(self) -> None:
        self._complete = True

    def set_checksum(self, mismatches: list[str] | None) -> None:
        self._mismatches = mismatches

    def warnings(self) -> list[str]:
        """Those that are known so far."""
        warnings = [*self._recording.warnings, *(self._mismatches or ()), *self.remarks]
        warnings += [finding["message"] for finding in self._all_findings()]
        if any(each.starts > MAX_ANNOTATIONS for each in self.tallies.values()):
            warnings.append(f"Only the first {MAX_ANNOTATIONS} bursts are annotated.")
        return warnings

    def _all_findings(self) -> list[Document]:
        return [*map(_finding, self._recording.findings), *self._findings]

    def document(self, interrupted: bool = False) -> Document:
        separator, rate, snapshots = self.separator, self._recording.sample_rate, self.snapshots
        complete, counters = self._complete and not interrupted, separator.counters()
        stopped = [] if complete else ["The run stopped before the end of the recording."]
        tallies = [self.tallies[key] for key in sorted(self.tallies, key=lambda key: key or 0)]
        chosen = separator.selection
        return {
            "version": VERSION,
            "complete": complete,
            "snapshots": snapshots,
            "samples": self.samples,
            "out_rate": separator.out_rate,
            "bandwidth": chosen and chosen.bandwidth,
            "delay": separator.delay,
            "delay_seconds": rate and separator.delay / rate,
            "sources": [source for each in tallies for source in each.sources()],
            "findings": self._all_findings(),
            **{name: sum(each.counters[name] for each in tallies) for name in TROUBLES},
            **{name: counters[name] for name in ("blanked", "impulses")},
            "checksum_ok": None if self._mismatches is None else not self._mismatches,
            "seconds": round(self._seconds, 6),
            "load": self._seconds * rate / snapshots if rate and snapshots else None,
            **facts(self._recording),
            "settings": self._settings,
            "warnings": self.warnings() + stopped,
        }


def _finding(event: Any) -> Document:
    return {"cause": event.cause, "snapshot": int(event.snapshot), "message": event.message}


def table(report: Document) -> list[str]:
    """The lines of the summary."""
    mode, sources = report["settings"]["mode"], report["sources"]
    columns = {"tuned": ("frequency", "s")} if report["bandwidth"] else {}
    if mode == "cancel":
        columns |= {"cancelled": ("strong signals", "d"), "cancelled_db": ("power lost, dB", ".1f")}
    else:
        columns |= {
            "source": ("source", "d"),
            "bursts": ("bursts", "d"),
            "share": ("on", ".1%"),
            "sinr_db": ("SINR dB", ".1f"),
            "min_sinr_db": ("lowest", ".1f"),
        }
    if any(each["bearing_deg"] is not None for each in sources):
        columns |= {"bearing_deg": ("bearing", ".0f")}
    total = report["samples"] or 1
    rows = [
        each | {"share": each["on_snapshots"] / total, "tuned": in_hertz(each.get("frequency", 0))}
        for each in sources
    ]
    found = {
        "bursts": count(sum(each["bursts"] for each in rows), "burst"),
        "cancel": count(len(rows), "output"),
    }.get(mode, count(sum(each["bursts"] > 0 for each in rows), "source"))
    summary = f"{found} in {count(report['snapshots'], 'snapshot')}"
    if report["delay_seconds"]:
        summary += f", with a delay of up to {report['delay_seconds']:.2g} s"
    return [*aligned(columns, rows), summary]
