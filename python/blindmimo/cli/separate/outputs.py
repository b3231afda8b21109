"""Where the sources' samples go while `separate` runs: SigMF files, and standard output."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ...recordings.datatypes import Datatype
from ...recordings.metadata import EXTENSION
from ...recordings.reader import AnyRecording
from ...recordings.writer import SigmfWriter, sigmf_paths
from ...separation.results import Event, Separation, widened
from ..terminal import standard_output

# More would take memory without bound, and make metadata that readers refuse.
MAX_ANNOTATIONS = 100_000
PIECE = 2**16  # samples of silence that are written at once


def file_names(plot: bool, split: int) -> list[Path]:
    """All that a run may write, if it splits up to so many sources."""
    stems = ["sources", *(f"source-{source}" for source in range(split))]
    names = [path for stem in stems for path in sigmf_paths(stem)]
    return [*names, Path("report.json"), *[Path("plot.png")] * plot]


def _column(separation: Separation, source: int) -> np.ndarray:
    width = max(source + 1, separation.samples.shape[1])
    return widened(separation.samples, width, axis=1)[:, source : source + 1]


class SourceFiles:
    """All the sources in one recording and, with a `split` datatype, each in one of its own.

    A source that is found late gets zeros before it.
    """

    def __init__(self, folder: Path, recording: AnyRecording, split: Datatype | None) -> None:
        self._folder, self._recording, self._split = folder, recording, split
        self._files = ExitStack()
        self._starts: dict[int, Event] = {}
        self._annotations = 0
        self._all = self._open("sources", "cf32_le", "Separated sources, one a channel")
        self._each: list[SigmfWriter] = []

    def _open(self, stem: str, datatype: str, description: str) -> SigmfWriter:
        writer = SigmfWriter(
            self._folder / stem,
            1,
            datatype=datatype,
            sample_rate=self._recording.sample_rate,
            description=description,
            checksum=False,  # it would take longer than the separation
        )
        self._files.enter_context(writer)
        recording = self._recording
        tunings = {tuning.start: tuning.frequency for tuning in recording.tunings}
        frequency = None
        for start in sorted({*tunings, *(segment.start for segment in recording.segments)}):
            frequency = tunings.get(start, frequency)
            writer.capture(*recording.locate(start), frequency, start=start)
        return writer

    def add(self, separation: Separation) -> None:
        width = separation.samples.shape[1]
        self._all.widen(width)
        while self._split and len(self._each) < width:
            source = len(self._each)
            writer = self._open(f"source-{source}", self._split.name, f"Separated source {source}")
            self._each.append(writer)
            while (missing := separation.first - writer.snapshots) > 0:
                writer.write(np.zeros((min(missing, PIECE), 1), np.complex64))
        self._all.write(widened(separation.samples, self._all.channels, axis=1))
        for source, writer in enumerate(self._each):
            writer.write(_column(separation, source))
        for event in separation.events:
            if event.kind == "start":
                self._starts[event.source or 0] = event
            elif event.kind == "stop":
                self._annotate(self._starts.pop(event.source or 0), event.snapshot, event.sinr_db)

    def _annotate(self, start: Event, stop: int, sinr_db: float | None) -> None:
        self._annotations += 1
        if self._annotations > MAX_ANNOTATIONS:
            return
        source = start.source or 0
        fields: dict[str, Any] = {
            "core:label": f"source {source}",
            "core:comment": f"SINR {sinr_db:.1f} dB",
            f"{EXTENSION}:source": source,
            f"{EXTENSION}:sinr_db": sinr_db,
        }
        for writer in (self._all, *self._each[source : source + 1]):
            writer.annotate(start.snapshot, stop - start.snapshot, fields)

    def close(self) -> None:
        with self._files:
            for start in self._starts.values():  # of a run that was interrupted
                self._annotate(start, self._all.snapshots, start.sinr_db)


class SourcePipe:
    """One source on standard output: zeros until it is found."""

    def __init__(self, source: int, datatype: Datatype) -> None:
        self._source, self._datatype = source, datatype

    def add(self, separation: Separation) -> None:
        with standard_output():
            sys.stdout.buffer.write(self._datatype.encode(_column(separation, self._source)).data)
            sys.stdout.buffer.flush()
