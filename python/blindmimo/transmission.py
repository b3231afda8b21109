"""A streaming transmitter: bytes or random data, to frames, to a waveform."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .coding.packets import Packet
from .errors import InputError, whole_number
from .link import Link


@dataclass
class _Queue:
    """One user's bytes that wait to be sent."""

    waiting: bytearray = field(default_factory=bytearray)
    sent: int = 0
    ended: bool = False
    done: bool = False
    holes: list[tuple[int, int]] = field(default_factory=list)  # (offset, bytes), ascending

    @property
    def stop(self) -> int:
        """The offset after its last byte."""
        return self.sent + len(self.waiting) + sum(size for _, size in self.holes)

    def packets(self, capacity: int) -> int:
        """How many it can send now, with none short but at a hole or at the end."""
        count, start, left = 0, self.sent, len(self.waiting)
        for offset, size in self.holes:
            count, left = count - (start - offset) // capacity, left - (offset - start)
            start = offset + size
        if self.ended:
            return 0 if self.done else max(count - -left // capacity, 1)
        return count + left // capacity

    def take(self, most: int) -> Packet:
        while self.holes and self.holes[0][0] == self.sent:
            self.sent += self.holes.pop(0)[1]
        if self.holes:
            most = min(most, self.holes[0][0] - self.sent)
        payload = bytes(self.waiting[:most])
        del self.waiting[:most]
        self.sent += len(payload)
        if self.holes and self.holes[0] == (self.sent, 0):
            del self.holes[0]
        self.done = self.ended and not self.waiting and not self.holes
        return Packet(payload, self.sent - len(payload), self.done)


class Transmitter:
    """Makes the frames of all users, or of `user` alone: a column for each.

    With `packets` they carry the bytes given to `write`. Otherwise they carry random data,
    which depends only on the seed and the user. A user with no bytes waiting sends empty packets,
    or nothing if `asynchronous`. With a `subcarrier_spacing`, OFDM comes out at `sample_rate`.

    With the waveform "nr" and its `grants`, each slot carries one transport block of each user, and
    the first is slot 0 of a radio frame. `centre` is the radio's frequency.
    """

    def __init__(
        self,
        users: int | None = None,
        frame_len: int | None = None,
        modulation: str = "qpsk",
        *,
        header: bool = True,
        user: int | None = None,
        packets: bool = False,
        code: str = "none",
        rate: str = "1/2",
        asynchronous: bool = False,
        sps: float = 1,
        rolloff: float = 0.35,
        waveform: str = "carrier",
        fft: int = 256,
        prefix: int = 18,
        subcarriers: int = 192,
        skip: Sequence[int] = (),
        symbols: int = 14,
        subcarrier_spacing: float = 0.0,
        grants: Any = None,
        sample_rate: float = 0.0,
        centre: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.link = link = Link.of(locals())
        self.layout, users = link.layout, link.users
        own = range(users) if user is None else [whole_number("user", user, 0, users - 1)]
        seed = whole_number("seed", seed, 0)
        self.channels = len(own)
        self._format, self._slots = link.packet_format(), link.allocations() if link.grants else ()
        formats = [each.packets for each in self._slots[0].grants] if self._slots else []
        self._formats = formats or [self._format] * users
        self.capacity = max(map(self.capacity_of, own))
        self._modulator = link.modem.modulator(self.channels)
        self._queues = {k: _Queue() for k in own}
        self._generators = {k: np.random.default_rng([seed, k]) for k in own}
        self._count = 0

    def capacity_of(self, user: int) -> int:
        """The bytes in each of a user's frames. Only with NR do they differ from `capacity`."""
        packets = self._formats[whole_number("user", user, 0, self.link.users - 1)]
        return packets.capacity if packets and self.link.packets else 0

    def write(self, data: bytes, user: int | None = None) -> None:
        """Queues bytes for a user."""
        queue = self._queue(user)
        if queue.ended:
            raise InputError(
                "This user's bytes have ended. Mark their end only after the last of them."
            )
        queue.waiting += memoryview(data).tobytes()

    def skip(self, count: int, user: int | None = None) -> None:
        """Leaves a hole in a user's bytes for `count` that were lost, which the receiver sees."""
        queue = self._queue(user)
        queue.holes.append((queue.stop, whole_number("count", count, 0)))

    def send(self, data: bytes, user: int | None = None) -> None:
        """Queues bytes that are not to wait for more: the last of their packets is padded."""
        self.write(data, user)
        queue = self._queue(user)
        if queue.waiting and queue.holes[-1:] != [(queue.stop, 0)]:
            self.skip(0, user)

    def end(self, user: int | None = None) -> None:
        """Marks the end of a user's bytes. Once they are sent, the user is silent."""
        self._queue(user).ended = True

    def queued(self, user: int | None = None) -> int:
        """How many of a user's bytes wait."""
        return len(self._queue(user).waiting)

    @property
    def done(self) -> bool:
        """Whether every user's last packet is out."""
        return all(queue.done for queue in self._queues.values())

    def ready_for(self, user: int | None = None) -> int:
        """How many packets a user has ready. Only one that ends its bytes or a `send` is short."""
        return self._queue(user).packets(
            self.capacity_of(next(iter(self._queues)) if user is None else user)
        )

    @property
    def ready(self) -> int:
        """How many frames all users have packets for, or any user if `asynchronous`."""
        if not self.capacity:
            return sys.maxsize
        counts = {user: self.ready_for(user) for user in self._queues}
        awaited = [counts[user] for user, queue in self._queues.items() if not queue.ended]
        return min(awaited) if awaited and not self.link.asynchronous else max(counts.values())

    def frames(self, count: int) -> np.ndarray:
        """The symbols of the next frames: (count · T, channels)."""
        count = whole_number("frame count", count, 0)
        symbols = np.zeros((count, self.layout.frame_len, self.channels), np.complex64)
        for column, user in enumerate(self._queues):
            if self._slots:
                self._fill_slots(user, symbols[..., column])
                continue
            bits = self._bits(user, count)
            symbols[: len(bits), :, column] = self.layout.build(bits, user)
        self._count += count
        return symbols.reshape(-1, self.channels)

    def shape(self, symbols: np.ndarray) -> np.ndarray:
        """The waveform of the next symbols: (n, channels) to (n · sps, channels)."""
        return self._modulator.push(symbols)

    def flush(self) -> np.ndarray:
        """The end of the waveform: the rest of the last pulses."""
        return self._modulator.flush()

    def _fill_slots(self, user: int, slots: np.ndarray) -> None:
        """With NR's transport blocks. A user with no bytes waiting is silent."""
        queue, packets = self._queues[user], self._formats[user]
        assert packets
        for number, slot in enumerate(slots, self._count):
            packet = (
                queue.take(packets.capacity)
                if self.capacity
                else Packet(self._generators[user].bytes(packets.capacity))
            )
            if packet.payload:
                grant = self._slots[number % len(self._slots)].grants[user]
                slot[grant.known_at] = grant.known
                slot[grant.data_at] = grant.modulate(packets.encode(user, packet))

    def _bits(self, user: int, count: int) -> np.ndarray:
        """The data bits of up to `count` frames, fewer if the user falls silent."""
        size = self.layout.data_bits
        if not self._format:
            # Whole words a frame, so that the data do not depend on how many frames are asked for.
            words = self._generators[user].bit_generator.random_raw((count, -(-size // 64)))
            return np.unpackbits(words.view(np.uint8), axis=1, count=size)
        queue = self._queues[user]
        rows = [
            self._format.encode(user, queue.take(self.capacity), filler=frame)
            for frame in range(self._count, self._count + count)
            if not queue.done and (not self.link.asynchronous or queue.waiting or queue.ended)
        ]
        return np.array(rows, np.uint8).reshape(-1, size)

    def _queue(self, user: int | None) -> _Queue:
        if not self.capacity:
            raise InputError("This transmitter sends random data. Turn packets on to send bytes.")
        if user is None and self.channels == 1:
            return next(iter(self._queues.values()))
        if user is None or user not in self._queues:
            raise InputError(f"user is {user}, but must be one of {list(self._queues)}.")
        return self._queues[user]
