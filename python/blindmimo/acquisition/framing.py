"""The two kinds of framing, behind the one interface that the receiver's other steps use."""

from typing import Protocol

import numpy as np

from ..decoding.crc import PacketReader
from ..detection.continuity import Continuity
from ..detection.streams import Streams
from ..link import Link
from .bursts import with_bursts
from .evidence import HeaderEvidence
from .extraction import Extraction, Extractor
from .front_end.interface import Excerpt
from .preambles import Preambles
from .region import Region
from .repair import repair
from .search import Candidate, HeaderSearch, Hint, Lock


class Namer(Protocol):
    def name(self, streams: Streams, times: np.ndarray) -> Streams:
        """The next frames' streams in their users' rows. `times` are in symbols."""

    def adopt(self, named: Streams, times: np.ndarray) -> None:
        """Takes note of frames that the loop has named."""

    def gap(self) -> None:
        """Takes note that snapshots were lost, or the radio was retuned."""


class Framing(Protocol):
    needs_filters: bool  # for `finish` and the namer
    loss: str  # why a lock is lost while somebody sends

    def search(
        self, extractor: Extractor, region: Region, hint: Hint | None, origin: float, last: bool
    ) -> Lock | None:
        """Where frames start in the region. `origin` is where the unbroken stream began."""

    def weigh(self, frames: Extraction, step: int, sure: bool) -> np.ndarray:
        """(N,) nats that tracked frames still are frames."""

    def finish(
        self, streams: Streams, frames: np.ndarray, excerpt: Excerpt | None = None
    ) -> Streams:
        """The last improvement of the streams of (N, M, T) frames, which may be an excerpt's."""

    def namer(self) -> Namer:
        """A new one, for one pass through the stream."""


class WithHeader:
    """The header shows where a frame starts, and `Detector` has named the streams by it."""

    needs_filters = False
    loss = "as the headers stopped fitting"

    def __init__(self, link: Link, reader: PacketReader | None) -> None:
        self._headers = HeaderEvidence(link.layout, reader)

    def search(
        self, extractor: Extractor, region: Region, hint: Hint | None, origin: float, last: bool
    ) -> Lock | None:
        return HeaderSearch(extractor, self._headers, region, hint).run(last)

    def weigh(self, frames: Extraction, step: int, sure: bool) -> np.ndarray:
        return self._headers.of_tracked(frames, step, sure)

    def finish(
        self, streams: Streams, frames: np.ndarray, excerpt: Excerpt | None = None
    ) -> Streams:
        return repair(excerpt, streams, self._headers.layout) if excerpt else streams

    def namer(self) -> Namer:
        return self

    def name(self, streams: Streams, times: np.ndarray) -> Streams:
        return streams

    def adopt(self, named: Streams, times: np.ndarray) -> None:
        pass

    def gap(self) -> None:
        pass


class WithoutHeader:
    """A frame is any T symbols, so a lock needs only the symbol timing and somebody who sends."""

    needs_filters = True
    loss = "as no stream fitted the constellation"

    def __init__(self, link: Link, reader: PacketReader | None) -> None:
        self._link, self._preambles = link, Preambles(link)

    def search(
        self, extractor: Extractor, region: Region, hint: Hint | None, origin: float, last: bool
    ) -> Lock | None:
        region, instants = region.timed(extractor.front_end, origin)
        starts = region.grid(instants[0]) if len(instants) else instants
        if not len(starts):
            return None
        frames = extractor.extract(starts, region.stretch)
        if not frames.streams.active.any():
            return None
        return Lock(Candidate(frames, region.stretch, np.zeros(len(starts)), 0.0), sure=True)

    def weigh(self, frames: Extraction, step: int, sure: bool) -> np.ndarray:
        return np.zeros(len(frames.starts))

    def finish(
        self, streams: Streams, frames: np.ndarray, excerpt: Excerpt | None = None
    ) -> Streams:
        return self._preambles.mend(with_bursts(streams, frames, self._link), frames, bool(excerpt))

    def namer(self) -> Namer:
        return Continuity(self._link.users)


def framing_of(link: Link, reader: PacketReader | None) -> Framing:
    return WithHeader(link, reader) if link.header else WithoutHeader(link, reader)
