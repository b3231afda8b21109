"""The SigMF files that a channel's sources go to while `separate` runs."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ...recordings.metadata import EXTENSION
from ...recordings.writer import SigmfWriter, sigmf_paths
from ...separation.results import Event, Separation, widened
from ...separation.space import MAX_SOURCES
from .levels import Levels

# More would take memory without bound, and make metadata that readers refuse.
MAX_ANNOTATIONS = 100_000
MAX_TRIMMED_BYTES = 2**30  # to rewrite more would hold up the end for many seconds

_STEMS = ["sources", *(f"source-{source}" for source in range(MAX_SOURCES))]
FILE_NAMES = [  # all that any run may write
    *(path for stem in _STEMS for path in sigmf_paths(stem)),
    *(Path(f"{stem}.wav") for stem in _STEMS[1:]),
    Path("report.json"),
    Path("plot.png"),
]


Column = Callable[[int], np.ndarray]  # gives a source's samples, at a decoder's level


@dataclass(frozen=True)
class Capture:
    start: int
    position: int  # with the lost samples
    time: Fraction | None
    frequency: float | None


class SourceFiles:
    """A channel's sources in one recording and, with a `split`, each in one of its own.

    A source that is found late gets zeros before it. Its channel takes a rewrite of the recording,
    which a reader rules out. So a live run, which is likely to have one, starts with `room` for so
    many, and drops the unused ones at its end.
    """

    def __init__(
        self,
        folder: Path,
        sample_rate: float | None,
        captures: list[Capture],
        room: int,
        split: Levels | None,
    ) -> None:
        self._folder, self._rate, self._captures, self._split = folder, sample_rate, captures, split
        self._writers: list[SigmfWriter] = []
        self._starts: dict[int, Event] = {}
        self._annotations, self._width, self._end = 0, 1, 0
        self._all: SigmfWriter | None = None
        self._each: dict[int, SigmfWriter] = {}
        self._is_resting = False
        if room:
            self._together(room)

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
            sample_rate=self._rate,
            description=description,
            checksum=False,  # it would take longer than the separation
            **options,
        )
        self._writers.append(writer)
        for each in self._captures:
            writer.capture(each.position, each.time, each.frequency, start=each.start)
        return writer

    def capture(self, capture: Capture) -> None:
        """If bursts have pushed the output beyond its start, it begins after them."""
        self._captures.append(each := replace(capture, start=max(capture.start, self._end)))
        for writer in self._writers:
            writer.capture(each.position, each.time, each.frequency, start=each.start)

    def add(self, separation: Separation, column: Column) -> None:
        self._width = width = max(self._width, separation.samples.shape[1])
        if not (len(separation) or self._all):
            return
        self._wake()
        together, self._end = self._together(width), separation.first + len(separation)
        together.resize(max(width, together.channels))
        samples = widened(separation.samples, max(width, together.channels), axis=1)
        together.fill_to(separation.first)
        together.write(samples[:, : together.channels])
        for source in range(0 if self._split else together.channels, width):
            if source in self._each or source < separation.samples.shape[1]:
                writer = self._each.get(source) or self._alone(source)
                writer.fill_to(separation.first)
                writer.write(column(source) if self._split else samples[:, source : source + 1])
        for event in separation.events:
            if event.kind == "start":
                self._starts[event.source or 0] = event
            elif event.kind == "stop":
                self._annotate(self._starts.pop(event.source or 0), event.snapshot, event)

    def rest(self) -> None:
        """Closes the files while their channel is off the air, since a scan may find very many."""
        self._is_resting = True
        for writer in self._writers:
            writer.close()

    def _wake(self) -> None:
        for writer in self._writers if self._is_resting else ():
            writer.reopen()
        self._is_resting = False

    def _alone(self, source: int) -> SigmfWriter:
        datatype = self._split.datatype.name if self._split else "cf32_le"
        writer = self._open(f"source-{source}", 1, f"Separated source {source}", datatype=datatype)
        self._each[source] = writer
        return writer

    def warnings(self) -> list[str]:
        return [
            f"Source {source} came on after another program had opened sources.sigmf-data, so it "
            f"is only in source-{source}.sigmf-data. --sources gives a fixed number of channels."
            for source in range(self._all.channels if self._all else self._width, self._width)
        ]

    def _annotate(self, start: Event, stop: int, latest: Event) -> None:
        self._annotations += 1
        if self._annotations > MAX_ANNOTATIONS:
            return
        source, sinr_db = start.source or 0, latest.sinr_db
        fields: dict[str, Any] = {
            "core:label": f"source {source}",
            "core:comment": f"SINR {sinr_db:.1f} dB",
            f"{EXTENSION}:source": source,
            f"{EXTENSION}:sinr_db": sinr_db,
        }
        if latest.bearing_deg is not None:
            fields[f"{EXTENSION}:bearing_deg"] = latest.bearing_deg
            fields["core:comment"] += f", from {latest.bearing_deg:.0f}°"
        if start.heard_at is not None:
            fields[f"{EXTENSION}:heard_at"] = start.heard_at
            if self._rate:
                fields["core:comment"] += f", heard at {start.heard_at / self._rate:.6f} s"
        together = self._together(self._width)
        for writer in together if source < together.channels else None, self._each.get(source):
            if writer:
                writer.annotate(start.snapshot, stop - start.snapshot, fields)

    def close(self, end: int) -> None:
        """A channel that went off the air is filled with zeros up to the `end`."""
        with ExitStack() as stack:
            self._wake()
            together = self._together(self._width)
            for writer in self._writers:
                stack.enter_context(writer)
            for start in self._starts.values():  # of a run that was interrupted
                self._annotate(start, together.snapshots, start)
            size = together.snapshots * together.channels * together.datatype.sample_bytes
            if size <= MAX_TRIMMED_BYTES:
                with suppress(OSError):  # with no room for a copy, the zeros stay
                    together.resize(min(self._width, together.channels))
            for writer in self._writers:
                writer.fill_to(end)
