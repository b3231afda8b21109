"""Puts one user's packets back together as a file."""

from typing import BinaryIO

from .packets import OFFSET_MODULUS, Packet


class Reassembler:
    """Writes each payload in its place in an empty, seekable file. Lost bytes stay zeros.

    Packets may come in any order and more than once, so a transmitter that repeats its file
    fills the holes of the first round.
    """

    def __init__(self, file: BinaryIO) -> None:
        self.size = 0  # bytes up to the furthest that a packet has told of
        self.ended = False  # the last packet has come
        self.missing: list[tuple[int, int]] = []  # (start, stop) of each hole, ascending
        self._file = file
        self._latest = self._position = 0

    @property
    def complete(self) -> bool:
        return self.ended and not self.missing

    def add(self, packet: Packet) -> None:
        half = OFFSET_MODULUS // 2
        start = self._latest + (packet.offset - self._latest + half) % OFFSET_MODULUS - half
        if start < 0:
            start += OFFSET_MODULUS
        stop = start + len(packet.payload)
        if start > self.size:
            self.missing.append((self.size, start))
            self._write(start - 1, b"\0")
        elif start < self.size:
            pieces = [((a, min(b, start)), (max(a, stop), b)) for a, b in self.missing]
            if stop > start:
                self.missing = [(a, b) for pair in pieces for a, b in pair if a < b]
        self._write(start, packet.payload)
        self._latest = start
        self.size = max(self.size, stop)
        self.ended |= packet.last

    def _write(self, position: int, data: bytes) -> None:
        if self._position != position:
            self._file.seek(position)
        self._position = position + self._file.write(data)
