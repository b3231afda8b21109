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
from ...separation.space import MAX_SOURCES
from ..sending import count_clipped
from ..terminal import standard_output

# More would take memory without bound, and make metadata that readers refuse.
MAX_ANNOTATIONS = 100_000
PIECE = 2**16  # samples of silence that are written at once
CLIPPED_SHARE = 1e-3
LEAST_STEPS = 4  # of an integer format, that a source's peak should span

_STEMS = ["sources", *(f"source-{source}" for source in range(MAX_SOURCES))]
FILE_NAMES = [  # all that any run may write
    *(path for stem in _STEMS for path in sigmf_paths(stem)),
    Path("report.json"),
    Path("plot.png"),
]


class Levels:
    """Takes single sources for a decoder, and notes those that its datatype spoils."""

    def __init__(self, datatype: Datatype, gain_db: float) -> None:
        self.datatype, self._gain = datatype, np.float32(10 ** (gain_db / 20))
        self._peaks: dict[int, float] = {}
        self._clipped = self._count = 0

    def column(self, separation: Separation, source: int) -> np.ndarray:
        width = max(source + 1, separation.samples.shape[1])
        samples = widened(separation.samples, width, axis=1)[:, source : source + 1] * self._gain
        if self.datatype.is_integer and samples.any():
            self._peaks[source] = max(self._peaks.get(source, 0), float(abs(samples).max()))
            self._clipped += count_clipped(samples)
            self._count += len(samples)
        return samples

    def warnings(self) -> list[str]:
        name, step = self.datatype.name, 2.0 ** (1 - 8 * self.datatype.part.itemsize)
        if self._clipped > CLIPPED_SHARE * self._count:
            trouble = f"{self._clipped / self._count:.1%} of the samples pass the full scale of"
        elif min(self._peaks.values(), default=1) < LEAST_STEPS * step:
            trouble = "A source is too weak for the steps of"
        else:
            return []
        more = -20 * np.log10(2 * max(self._peaks.values()) / self._gain)
        return [f"{trouble} {name}. Try --out-gain={more:.0f}, or --out-format cf32_le."]


class SourceFiles:
    """All the sources in one recording and, with a `split`, each in one of its own.

    A source that is found late gets zeros before it.
    """

    def __init__(self, folder: Path, recording: AnyRecording, split: Levels | None) -> None:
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
            writer = self._open(
                f"source-{source}", self._split.datatype.name, f"Separated source {source}"
            )
            self._each.append(writer)
            while (missing := separation.first - writer.snapshots) > 0:
                writer.write(np.zeros((min(missing, PIECE), 1), np.complex64))
        self._all.write(widened(separation.samples, self._all.channels, axis=1))
        for source, writer in enumerate(self._each):
            assert self._split
            writer.write(self._split.column(separation, source))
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

    def __init__(self, source: int, levels: Levels) -> None:
        self._source, self._levels, self._found = source, levels, False

    def add(self, separation: Separation) -> None:
        samples = self._levels.column(separation, self._source)
        self._found = self._found or bool(samples.any())
        with standard_output():
            sys.stdout.buffer.write(self._levels.datatype.encode(samples).data)
            sys.stdout.buffer.flush()

    def warnings(self) -> list[str]:
        return [] if self._found else [f"Source {self._source} never came on, so zeros were piped."]
