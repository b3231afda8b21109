"""What a blind start makes of one window, under any settings. It keeps nothing between calls.

There is one search and one detection, with no lock to keep and no second try at a packet. So it
finds fewer frames than the receiver does, which is enough to tell one setting from another.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..acquisition.blind_slots import BlindSlots, SlotClock
from ..acquisition.bursts import with_bursts
from ..acquisition.extraction import Extractor
from ..acquisition.framing import framing_of
from ..acquisition.front_end.interface import Excerpt
from ..acquisition.region import Region
from ..acquisition.search import SHORT_FRAMES
from ..acquisition.slot_search import Sighting, SlotSearch
from ..decoding.crc import PacketReader
from ..decoding.decoder import Decoder
from ..detection.detector import Detector
from ..detection.result import Detection
from ..detection.streams import Streams
from ..grid.detector import GridDetector
from ..link import DEFAULTS, Link
from ..waveforms.ofdm.front_end import OfdmFrontEnd
from . import own_clocks
from .outcome import Outcome

# Senders with their own clocks are detected in pieces of so many symbols, whatever their frames.
PIECE_SYMBOLS, SYMBOLS_A_USER = 240, 30
BURST_PIECES = 5  # a signal in so few has too many that a sender fills only in part
SLOTS = 4  # that are detected: even one user then gives enough streams to agree


def unframed(link: Link, frame_len: int) -> Link:
    """The link that takes any `frame_len` symbols for a frame."""
    return replace(
        link, frame_len=frame_len, header=False, packets=False, code="none", rate=DEFAULTS["rate"]
    )


@dataclass(frozen=True)
class BlindStart:
    """It calls `checkpoint` between its steps. Snapshots are (n, M), at the link's working rate."""

    backend: str
    checkpoint: Callable[[], None]

    def outcome(self, snapshots: np.ndarray, link: Link) -> Outcome:
        """Without `sync`, the snapshots start on a frame."""
        if link.asynchronous and link.header:
            link = _in_pieces(link)
        decoder, outcome = Decoder.of(link, self.backend), Outcome(link)
        reader = PacketReader(decoder) if decoder else None
        if link.waveform == "ofdm":
            streams = self._slots(snapshots, link, reader)
        elif not link.sync:
            streams = self._aligned(snapshots, link)
        elif link.header:
            streams = self._searched(snapshots, link, reader)
        else:
            times = link.frame_len * np.arange(len(snapshots) // link.frame_snapshots)
            streams = self._pieces(snapshots, link, times)
        if streams:
            detection = Detection.of(streams, link.layout)
            failed = detection.active.copy()
            for frame, row, *_ in reader.read(detection) if reader else ():
                failed[frame, row] = False
            outcome.add(detection, failed)
        return outcome

    def sound(self, snapshots: np.ndarray, link: Link) -> int:
        """How many of the users' frames pass their CRC or, with no packets, fit their headers."""
        if not link.asynchronous:
            return self.outcome(snapshots, link).sound
        pieces = _in_pieces(link)
        times = own_clocks.cuts(len(snapshots) // link.sps, pieces.frame_len)
        if not (streams := self._pieces(snapshots, pieces, times)):
            return 0
        decoder = Decoder.of(link, self.backend)
        senders = own_clocks.joined(streams, times)
        return sum(own_clocks.sound_frames(each, link.layout, decoder) for each in senders)

    def _aligned(self, snapshots: np.ndarray, link: Link) -> Streams | None:
        if not (count := len(snapshots) // link.frame_len):
            return None
        frames = snapshots[: count * link.frame_len].reshape(count, link.frame_len, -1)
        return self._detector(link).streams(frames.swapaxes(1, 2))

    def _searched(
        self, snapshots: np.ndarray, link: Link, reader: PacketReader | None
    ) -> Streams | None:
        """The frames at the start that the headers point to."""
        extractor = self._extractor(snapshots, link)
        region = Region(0, len(snapshots), link.frame_len, link.sps)
        last = region.frames >= SHORT_FRAMES + 1  # on fewer, a last attempt tries every start
        lock = framing_of(link, reader).search(extractor, region, hint=None, origin=0, last=last)
        return lock.candidate.frames.output(extractor.detector) if lock else None

    def _pieces(self, snapshots: np.ndarray, link: Link, times: np.ndarray) -> Streams | None:
        """The frames that start at those times, in symbols, with each stream at its own timing."""
        if not len(times):
            return None
        return self._extractor(snapshots, link).extract(times * float(link.sps)).streams

    def _slots(
        self, snapshots: np.ndarray, link: Link, reader: PacketReader | None
    ) -> Streams | None:
        """The first few after the start that the known symbols point to."""
        skip, span = np.flatnonzero(~link.ofdm.used).tolist(), link.frame_snapshots
        sizes = link.shape, link.users, link.modulation
        detector = GridDetector(*sizes, header=link.header, skip=skip, backend=self.backend)
        front_end = OfdmFrontEnd(link.ofdm, link.antennas)
        front_end.history.append(snapshots)
        search = SlotSearch(link, front_end, detector)
        seen: Sighting | None = None
        for first in range(0, len(snapshots) - span + 1, span):
            self.checkpoint()
            if (seen := search.attempt(first, 0, seen)) and seen.start is not None:
                break
        if not seen or seen.start is None:
            return None
        earliest = seen.onset - link.ofdm.step / 2
        clock, cfo = SlotClock(earliest + (seen.start - earliest) % span, span), 0.0
        blind = BlindSlots(link, front_end, detector, reader.listener if reader else None)
        found: list[Streams] = []
        while len(found) < SLOTS and clock.start + span - link.prefix <= len(snapshots):
            self.checkpoint()
            if not (slot := blind.cut(clock, cfo)):
                break
            found.append(blind.name(slot, *blind.detect([slot])[0])[0])
            clock, cfo = slot.following, slot.cfo
        return Streams.joined(found) if found else None

    def _extractor(self, snapshots: np.ndarray, link: Link) -> Extractor:
        """It holds the snapshots. Repairs are slow, so only a short burst's ends get one."""

        def finish(found: Streams, frames: np.ndarray, excerpt: Excerpt) -> Streams:
            short = not link.header and found.active.any(axis=1).sum() <= BURST_PIECES
            return with_bursts(found, frames, link) if short else found

        extractor = Extractor(link, self._detector(link), finish, self.checkpoint)
        extractor.front_end.history.append(snapshots)
        return extractor

    def _detector(self, link: Link) -> Detector:
        sizes = link.shape, link.users, link.frame_len, link.modulation
        return Detector(*sizes, header=link.header, backend=self.backend, max_cfo=link.max_cfo)


def _in_pieces(link: Link) -> Link:
    return unframed(link, max(PIECE_SYMBOLS, SYMBOLS_A_USER * link.users))
