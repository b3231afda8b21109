"""A recording that arrives through pipes, as raw samples or as WAV, and is read once."""

import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import whole_number
from ..limits import MAX_ANTENNAS
from . import wav
from .agreement import DIFFERENT_FREQUENCIES, common_rate, cut_snapshot, no_snapshot
from .datatypes import Datatype, swap_parts
from .misreading import Misreading, Probe, first_of_each_cause, probed
from .pipes import POLL_SECONDS, READ_BYTES, Pipe, Pipes
from .recording import Chunk
from .source import Authority, Tuning, gain_for
from .timeline import Segment


class PipedSource:
    """One pipe's share of a recording."""

    def __init__(
        self, pipe: Pipe, datatype: Datatype, channels: int, header: wav.Header | None = None
    ) -> None:
        self.pipe, self.name, self.header = pipe, pipe.name, header
        self.datatype, self.channels = datatype, channels
        self.width = channels * datatype.sample_bytes
        self.sample_rate = header.sample_rate if header else None
        self.frequency = header.frequency if header else None
        self.authority = Authority.HEADER if header else Authority.USER
        self._taken = 0  # bytes of samples
        self._size = header.size if header else sys.maxsize  # until more samples are seen to follow

    def bytes_for(self, snapshots: int) -> int:
        """What the pipe must hold to give so many snapshots, or to show that there are no more."""
        size, left = snapshots * self.width, self._size - self._taken
        return size if size <= left else max(size, left + wav.CHUNK_HEAD_BYTES)

    def _following(self) -> bytes:
        left = min(self._size - self._taken, len(self.pipe.waiting))
        return bytes(self.pipe.waiting[left : left + wav.CHUNK_HEAD_BYTES])

    def held_bytes(self) -> int:
        """Those in the pipe that are known to be samples."""
        held, left = len(self.pipe.waiting), self._size - self._taken
        if self.header and held > left and not self.header.ends_at_size(self._following()):
            self._size = left = sys.maxsize
        return min(held, left)

    def take(self, snapshots: int) -> np.ndarray:
        self._taken += snapshots * self.width
        return np.frombuffer(self.pipe.take(snapshots * self.width), np.uint8)

    def warnings(self) -> list[str]:
        """Once its samples have ended."""
        present = self._taken + self.held_bytes()
        return self.header.warnings(self.name, present, self._following()) if self.header else []


class PipedRecording:
    """It has the attributes of a `Recording`, but `snapshots` counts those read so far.

    `warnings`, `misreadings` and `leftover_bytes` grow as it is read. Pipes carry no times, so
    there are no gaps.
    """

    def __init__(
        self,
        name: str,
        pipes: Pipes,
        sources: list[PipedSource],
        sample_rate: float | None = None,
        swap_iq: bool = False,
    ) -> None:
        self.name, self.swap_iq, self._pipes, self._sources = name, swap_iq, pipes, sources
        channels = sum(source.channels for source in sources)
        self.antennas = whole_number("The number of channels", channels, 1, MAX_ANTENNAS)
        self.sample_rate = sample_rate or common_rate((s.name, s.sample_rate) for s in sources)
        frequencies = [source.frequency for source in sources if source.frequency is not None]
        self.tunings = [Tuning(0, frequencies[0] if frequencies else None)]
        self.warnings = [DIFFERENT_FREQUENCIES] * (len(set(frequencies)) > 1)
        self.settings: dict[str, Any] = {}
        self.files = [source.pipe.path for source in sources]
        self.snapshots = self.leftover_bytes = 0
        self._probes = {
            s: Probe(s.name, s.datatype, s.channels, s.authority) for s in probed(sources)
        }
        self._gain: float | None = None
        self._ended: list[PipedSource] = []
        for source in sources:
            source.pipe.take(source.header.start if source.header else 0)

    @property
    def segments(self) -> list[Segment]:
        return [Segment(0, self.snapshots, 0, 0, None)]

    @property
    def misreadings(self) -> list[Misreading]:
        return first_of_each_cause(self._probes.values())

    @property
    def findings(self) -> list[Misreading]:
        return self.misreadings

    def locate(self, start: int) -> tuple[int, Fraction | None]:
        return start, None

    def stop_when(self, stopping: Callable[[], bool]) -> None:
        """Once that is true, the recording ends with what has arrived."""
        self._pipes.stopping = stopping

    def _needs(self, snapshots: int) -> dict[Pipe, int]:
        return {source.pipe: source.bytes_for(snapshots) for source in self._sources}

    def _held(self, most: int) -> int:
        return min(most, *(source.held_bytes() // source.width for source in self._sources))

    def longest_stretch(self, enough: int) -> int:
        """Waits for `enough` snapshots, and gives their number: fewer if the pipes end first."""
        self._pipes.wait(self._needs(enough))
        return self._held(enough)

    def chunk(self, start: int, most: int) -> Chunk | None:
        """Up to `most` of the next snapshots: those that arrive soon. None at the end."""
        assert start == self.snapshots, "a pipe is read in order"
        if self._ended or not self.longest_stretch(1):
            self._ended = self._ended or self._sum_up()
            self._close()
            return None
        self._pipes.wait_for(self._needs(most), POLL_SECONDS)
        count = self._held(most)
        doubles = any(source.datatype.sample_bytes > 8 for source in self._sources)
        parts = [np.empty((count, s.channels), "c16" if doubles else "c8") for s in self._sources]
        for source, part in zip(self._sources, parts, strict=True):
            stored = source.take(count)
            source.datatype.decode(stored, part)
            if source in self._probes:
                self._probes[source].add(start, stored)
        samples = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        if doubles:
            samples = self._narrowed(samples)
        if self.swap_iq:
            swap_parts(samples)
        self.snapshots += count
        return Chunk(start, count, start, 0, None, self.tunings[0].frequency, samples)

    def _narrowed(self, samples: np.ndarray) -> np.ndarray:
        """Doubles as complex64, with a gain that the first of them to have any power fix."""
        with np.errstate(all="ignore"):
            if self._gain is None and samples.any():
                self._gain = gain_for(samples)
            return (samples * (self._gain or 1)).astype(np.complex64)

    def _sum_up(self) -> list[PipedSource]:
        """Notes what the end has shown, and gives the sources whose samples have ended."""
        ended = [source for source in self._sources if source.held_bytes() < source.width]
        if self._pipes.stopping():  # where that has cut the pipes is no fault of theirs
            return ended
        if not self.snapshots:
            raise no_snapshot(ended[0].name)
        warnings = [warning for source in ended for warning in source.warnings()]
        self.leftover_bytes = sum(source.held_bytes() for source in ended)
        if cut := [source.name for source in ended if source.held_bytes()]:
            warnings.append(cut_snapshot(cut[0], self.leftover_bytes))
        if len(ended) < len(self._sources):
            warnings.append(
                f"The pipes are of unequal length. They run to the end of the shortest, "
                f"{ended[0].name}, and the rest of the others is not read."
            )
        self.warnings += warnings
        for probe in self._probes.values():
            probe.judge()
        return ended

    def _close(self) -> None:
        for source in self._ended:  # its writer fails if what follows the samples is left unread
            while not source.pipe.ended:
                source.pipe.waiting.clear()
                self._pipes.wait({source.pipe: READ_BYTES})
        for source in self._sources:
            source.pipe.close()
