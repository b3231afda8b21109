"""Sends a receiver's packets on, each at the offset that it came with."""

from collections.abc import Callable

from ..coding.packets import OFFSET_MODULUS, Packet
from ..transmission import Transmitter


class Relay:
    """A packet that was lost on the first hop leaves its hole on the second."""

    def __init__(self, transmitter: Transmitter, warn: Callable[[str], None]) -> None:
        self._transmitter, self._warn = transmitter, warn
        # By the user who sends them on: whose packets, and their next offset or None once ended.
        self._senders: dict[int, int] = {}
        self._stops: dict[int, int | None] = {}

    def send(self, packet: Packet, sender: int, user: int) -> None:
        first, stop = self._senders.setdefault(user, sender), self._stops.get(user, 0)
        if sender != first:
            self._warn(f"Sends as one user, so it relays user {first} and not user {sender}.")
        elif stop is None:
            self._warn(f"User {sender}'s file has ended, and what follows it is not relayed.")
        else:
            # Offsets wrap, so a sender who begins again is one long hole too.
            if hole := (packet.offset - stop) % OFFSET_MODULUS:
                self._transmitter.skip(hole, user)
            self._transmitter.send(packet.payload, user)
            self._stops[user] = None if packet.last else packet.offset + len(packet.payload)
            if packet.last:
                self._transmitter.end(user)
