"""Puts one user's packets back together as files. docs/files.md gives the rules.

A file's end counts as one more byte after its last, which is held or missing like the others.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

from .packets import Packet
from .rounds import place_of
from .spans import Span, Spans

COPIED_BYTES = 2**20  # at a time


@dataclass
class _Round:
    """What one round has brought to a file, which `earlier` ones may have begun."""

    earlier: Spans = field(default_factory=Spans)
    held: Spans = field(default_factory=Spans)
    agreed: Span | None = None  # from the first to the last bytes that match the earlier ones


class ReceivedFile:
    """Each payload in its place in an empty, seekable file. Lost bytes stay zeros."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.ended = False  # the last packet has come
        self._held, self._round = Spans(), _Round()
        self._joins = set[int]()  # that the rounds before this one have left
        self._position = self._written = 0

    @property
    def size(self) -> int:
        """Bytes up to the furthest that a packet has told of."""
        return self._held.stop - self.ended

    @property
    def missing(self) -> list[Span]:
        """The holes, ascending."""
        return self._held.lacking(0, self.size)

    @property
    def joins(self) -> list[int]:
        """The offsets from which the bytes may be those of another file."""
        return sorted(edge for edge in self._doubtful_edges() if edge in self._held)

    @property
    def complete(self) -> bool:
        return self.ended and not self.missing and not self.joins

    def contradicts(self, start: int, packet: Packet) -> bool:
        stop = start + len(packet.payload)
        if self.ended and stop > self.size or packet.last and stop < self.size:
            return True
        return any(
            self._read(a, b) != packet.payload[a - start : b - start]
            for a, b in self._held.within(start, stop)
        )

    def add(self, start: int, packet: Packet) -> None:
        """Takes the round's next packet, which does not contradict the file."""
        stop, own = start + len(packet.payload), self._round
        if start >= self._held.stop:
            self._write(start, packet.payload)
        else:
            for a, b in self._held.within(start, stop):
                matching = packet.payload[a - start : b - start]
                if matching.strip(matching[:1]):  # files that differ often share their padding
                    own.agreed = own.agreed[0] if own.agreed else a, b
            for a, b in self._held.lacking(start, stop):
                self._write(a, packet.payload[a - start : b - start])
        self._held.add(start, stop + packet.last)
        own.held.add(start, stop + packet.last)
        self.ended |= packet.last

    def begin_round(self) -> None:
        self._joins, self._round = self._doubtful_edges(), _Round(Spans(self._held.edges))

    def move_round(self, other: "ReceivedFile") -> None:
        """Gives an empty file all that this round has brought, and is again as before it.

        A round is contradicted before it passes the file's size, so it has only filled holes.
        """
        own = self._round
        for start, stop in _pieces(own.held):
            other.add(start, Packet(self._read(start, stop)))
        other.file.flush()
        for span in _pieces(own.held):
            for start, stop in own.earlier.lacking(*span):
                self._write(start, bytes(stop - start))
        self._held, self._round = own.earlier, _Round(Spans(own.earlier.edges))

    def _doubtful_edges(self) -> set[int]:
        """Where bytes of different rounds meet, or will, with no sign that they are of one file.

        A round that matches the earlier ones vouches for an edge that it has crossed, and for
        that of its own bytes if it matches on both sides.
        """
        own = self._round
        if not any(own.held.lacking(*span) for span in own.earlier):
            return set()
        edges = {edge for span in own.held for new in own.earlier.lacking(*span) for edge in new}
        if own.agreed is None:
            return self._joins | edges - {0}
        first, last = own.agreed
        edges = {edge for edge in edges if self._held.crosses(edge) and not first < edge < last}
        return {edge for edge in self._joins | edges if not own.held.crosses(edge)}

    def _read(self, start: int, stop: int) -> bytes:
        self.file.seek(start)
        data = self.file.read(stop - start)
        self._position = start + len(data)
        return data

    def _write(self, position: int, data: bytes) -> None:
        if not data and position > self._written:  # an end alone gives the file its size
            position, data = position - 1, b"\0"
        if self._position != position:
            self.file.seek(position)
        self._position = position + self.file.write(data)
        self._written = max(self._written, self._position)


def _pieces(spans: Spans) -> Iterator[Span]:
    for start, stop in spans:
        for first in range(start, stop, COPIED_BYTES):
            yield first, min(first + COPIED_BYTES, stop)


class Reassembler:
    """One user's `files`, in the order in which they came. `create` opens one more, empty.

    A round that agrees with the latest file fills its holes, as when a sender repeats itself. One
    that contradicts it, however late, becomes the next file. Packets that are out of order land
    in their places, but look like several rounds.
    """

    def __init__(self, create: Callable[[], BinaryIO]) -> None:
        self.files = [ReceivedFile(create())]
        self._create = create
        self._latest: tuple[Packet, int] | None = None
        self._expected = 0

    def add(self, packet: Packet, round: int = 0) -> None:
        """`round` is the receiver's number, which also knows of the time between packets."""
        before, number = self._latest or (Packet(b""), round)
        if packet == before and number == round or not (packet.payload or packet.last):
            return
        file, start = self.files[-1], place_of(packet.offset, 0 if before.last else self._expected)
        if before.last or start < self._expected or number != round:
            file.begin_round()
        if file.contradicts(start, packet):
            self.files.append(ReceivedFile(self._create()))
            file.move_round(self.files[-1])
            file.file.close()
        self.files[-1].add(start, packet)
        self._latest, self._expected = (packet, round), start + len(packet.payload)
