"""Tells where a sender may have begun again, with the same file or another.

A packet names no file, so there are only its offset and its time to go by.
"""

import math

from .packets import OFFSET_MODULUS, Packet, PacketFormat

# An offset this near the one before, modulo 2³², may have wrapped. A sender who begins again is
# that near by chance once in 128 times, and only after 4 GB.
NEAR_BYTES = 2**24


def place_of(offset: int, expected: int) -> int:
    """Where in the user's bytes a packet lies, if the one before it stopped at `expected`."""
    step = (offset - expected + NEAR_BYTES) % OFFSET_MODULUS - NEAR_BYTES
    onwards = step < NEAR_BYTES or offset >= expected % OFFSET_MODULUS
    return expected + step if onwards and expected + step >= 0 else offset


class Rounds:
    """Numbers each user's rounds: runs of packets between which it cannot have begun again.

    `span` is a frame's length in snapshots.
    """

    def __init__(self, packets: PacketFormat | None, span: float) -> None:
        self._capacity, self._span = packets.capacity if packets else 1, span
        self._latest: dict[int, tuple[int, float, float]] = {}  # round, next place, frame's start

    def gap(self, lost: int | None) -> None:
        """So many snapshots, or an unknown number, have passed that the starts do not count."""
        for user, (number, expected, start) in self._latest.items():
            self._latest[user] = number, expected, -math.inf if lost is None else start - lost

    def number(self, user: int, packet: Packet, start: float) -> int:
        """The round of the user's next packet, whose frame starts at that snapshot."""
        number, expected, before = self._latest.get(user, (-1, math.inf, start))
        place = packet.offset if expected == math.inf else place_of(packet.offset, int(expected))
        if place < expected:
            number += 1
        elif place % self._capacity == 0:  # a file's packets are full, unlike messages
            unheard = (start - before) / self._span - 1
            number += unheard + 0.5 > place // self._capacity > 0
        stop = math.inf if packet.last else place + len(packet.payload)
        self._latest[user] = number, stop, start
        return number
