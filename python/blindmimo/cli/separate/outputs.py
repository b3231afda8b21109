"""Where the sources' samples go while `separate` runs: SigMF files, and standard output."""

import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...recordings.metadata import EXTENSION
from ...recordings.reader import AnyRecording
from ...recordings.recording import Recording
from ...recordings.writer import SigmfWriter, sigmf_paths
from ...separation.results import Event, Separation, widened
from ...separation.space import MAX_SOURCES
from ..signals import Interrupted, ending
from ..terminal import discard, standard_output
from .levels import Levels

# More would take memory without bound, and make metadata that readers refuse.
MAX_ANNOTATIONS = 100_000
PIECE = 2**16  # samples of silence that are written at once
MAX_TRIMMED_BYTES = 2**30  # to rewrite more would hold up the end for many seconds

_STEMS = ["sources", *(f"source-{source}" for source in range(MAX_SOURCES))]
FILE_NAMES = [  # all that any run may write
    *(path for stem in _STEMS for path in sigmf_paths(stem)),
    Path("report.json"),
    Path("plot.png"),
]


Column = Callable[[int], np.ndarray]  # gives a source's samples, at a decoder's level


class SourceFiles:
    """All the sources in one recording and, with a `split`, each in one of its own.

    A source that is found late gets zeros before it. Its channel takes a rewrite of the recording,
    which a reader rules out. So a live run, which is likely to have one, starts with the `most`
    channels and drops the unused ones at its end.
    """

    def __init__(
        self, folder: Path, recording: AnyRecording, most: int, split: Levels | None
    ) -> None:
        self._folder, self._recording, self._split = folder, recording, split
        self._files = ExitStack()
        self._starts: dict[int, Event] = {}
        self._annotations, self._width = 0, 1
        self._all: SigmfWriter | None = None
        self._each: dict[int, SigmfWriter] = {}
        if not isinstance(recording, Recording):
            self._together(most)

    def _together(self, channels: int) -> SigmfWriter:
        """The recording of all sources. It is opened with that many channels."""
        if self._all is None:
            description = "Separated sources, one a channel"
            self._all = self._open("sources", channels, description, resizable=True)
        return self._all

    def _open(self, stem: str, channels: int, description: str, **options: Any) -> SigmfWriter:
        writer = SigmfWriter(
            self._folder / stem,
            channels,
            sample_rate=self._recording.sample_rate,
            description=description,
            checksum=False,  # it would take longer than the separation
            **options,
        )
        self._files.enter_context(writer)
        recording = self._recording
        tunings = {tuning.start: tuning.frequency for tuning in recording.tunings}
        frequency = None
        for start in sorted({*tunings, *(segment.start for segment in recording.segments)}):
            frequency = tunings.get(start, frequency)
            writer.capture(*recording.locate(start), frequency, start=start)
        return writer

    def add(self, separation: Separation, column: Column) -> None:
        self._width = width = max(self._width, separation.samples.shape[1])
        if not (len(separation) or self._all):
            return
        together = self._together(width)
        together.resize(max(width, together.channels))
        samples = widened(separation.samples, max(width, together.channels), axis=1)
        together.write(samples[:, : together.channels])
        for source in range(0 if self._split else together.channels, separation.samples.shape[1]):
            writer = self._each.get(source) or self._alone(source, separation.first)
            writer.write(column(source) if self._split else samples[:, source : source + 1])
        for event in separation.events:
            if event.kind == "start":
                self._starts[event.source or 0] = event
            elif event.kind == "stop":
                self._annotate(self._starts.pop(event.source or 0), event.snapshot, event.sinr_db)

    def _alone(self, source: int, silence: int) -> SigmfWriter:
        datatype = self._split.datatype.name if self._split else "cf32_le"
        writer = self._open(f"source-{source}", 1, f"Separated source {source}", datatype=datatype)
        self._each[source] = writer
        while (missing := silence - writer.snapshots) > 0:
            writer.write(np.zeros((min(missing, PIECE), 1), np.complex64))
        return writer

    def warnings(self) -> list[str]:
        return [
            f"Source {source} came on after another program had opened sources.sigmf-data, so it "
            f"is only in source-{source}.sigmf-data. --sources gives a fixed number of channels."
            for source in range(self._all.channels if self._all else self._width, self._width)
        ]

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
        together = self._together(self._width)
        for writer in together if source < together.channels else None, self._each.get(source):
            if writer:
                writer.annotate(start.snapshot, stop - start.snapshot, fields)

    def close(self) -> None:
        with self._files:
            together = self._together(self._width)
            for start in self._starts.values():  # of a run that was interrupted
                self._annotate(start, together.snapshots, start.sinr_db)
            size = together.snapshots * together.channels * together.datatype.sample_bytes
            if size <= MAX_TRIMMED_BYTES:
                with suppress(OSError):  # with no room for a copy, the zeros stay
                    together.resize(min(self._width, together.channels))


class SourcePipe:
    """One source on standard output: zeros until it is found."""

    def __init__(self, source: int, levels: Levels) -> None:
        self._source, self._levels, self._found = source, levels, False

    def add(self, column: Column) -> None:
        samples = column(self._source)
        self._found = self._found or bool(samples.any())
        rest = self._levels.datatype.encode(samples).data
        try:
            with standard_output():
                while len(rest):  # with no buffer, a signal cuts a write short
                    rest = rest[sys.stdout.buffer.write(rest) :]
                sys.stdout.buffer.flush()
        except (BrokenPipeError, Interrupted):
            if not ending():
                raise
            discard(sys.stdout)  # the decoder has ended too, or is stuck: the files get the rest

    def warnings(self) -> list[str]:
        return [] if self._found else [f"Source {self._source} never came on, so zeros were piped."]
