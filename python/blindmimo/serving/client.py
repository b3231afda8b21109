"""One program at the other end of an rtl_tcp connection.

The server greets it with 12 bytes, and then sends 8-bit samples. The client sends commands of five
bytes, a code and a big-endian number, which are never answered.
"""

import socket
import struct
import threading
import time
from collections import deque

from ..recordings.radios.interface import GAINS

R820T = 5  # the tuner's type
GREETING = b"RTL0" + struct.pack(">II", R820T, len(GAINS))
FREQUENCY, SAMPLE_RATE = 1, 2
# rtl_tcp's own commands, and those of its forks and of rsp_tcp. All but the two above do nothing.
KNOWN = frozenset((*range(0x01, 0x12), *range(0x1F, 0x27), *range(0x40, 0x60)))
READ_BYTES = 1000
BUFFER_SECONDS, BUFFER_BYTES = 4.0, 2**25  # of samples that it has not taken
STALL_SECONDS = 30.0  # after which it is taken to be gone
SETTLE_SECONDS, FIRST_SECONDS = 0.1, 0.6  # within which a program sends its next command, or any
_COMMAND = struct.Struct(">BI")


class Client:
    """`frequency` and `sample_rate` are what it last asked for. Any thread may `put`."""

    def __init__(self, connection: socket.socket, name: str, source: int) -> None:
        self.connection, self.name, self.source = connection, name, source
        self.frequency: float | None = None
        self.sample_rate: float | None = None
        self.dropped = 0  # samples
        self._progress = time.monotonic()
        self._settles = self._progress + FIRST_SECONDS
        self._commands = b""
        self._outbox, self._held = deque([memoryview(GREETING)]), len(GREETING)
        self._lock = threading.Lock()
        self.is_talking = True  # until it has closed its half of the connection

    @property
    def is_settled(self) -> bool:
        return time.monotonic() > self._settles

    @property
    def has_output(self) -> bool:
        return bool(self._outbox)

    @property
    def is_stalled(self) -> bool:
        return self.has_output and time.monotonic() - self._progress > STALL_SECONDS

    def put(self, samples: memoryview, sample_rate: float) -> None:
        """Whole samples, which are dropped if too many wait already."""
        with self._lock:
            if self._held > min(2 * BUFFER_SECONDS * sample_rate, BUFFER_BYTES):
                self.dropped += len(samples) // 2
            elif len(samples):
                self._progress = self._progress if self._outbox else time.monotonic()
                self._outbox.append(samples)
                self._held += len(samples)

    def write(self) -> None:
        """What the connection takes now."""
        if not self.is_talking and self.connection.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise ConnectionResetError  # it has only probed the port
        while self._outbox:
            sent = self.connection.send(self._outbox[0], socket.MSG_NOSIGNAL)
            with self._lock:
                self._held, self._progress = self._held - sent, time.monotonic()
                if len(rest := self._outbox[0][sent:]):
                    self._outbox[0] = rest
                    return
                self._outbox.popleft()

    def read(self) -> None:
        """Commands that arrive beside an unknown one are rubbish too, and must not tune a radio."""
        received = self.connection.recv(READ_BYTES)
        self.is_talking, text = bool(received), self._commands + received
        whole = len(text) - len(text) % _COMMAND.size
        commands = dict(_COMMAND.iter_unpack(text[:whole]))
        if not KNOWN.issuperset(commands):
            self._commands = b""
            return
        self._commands = text[whole:]
        wishes = (
            commands.get(FREQUENCY, self.frequency),
            commands.get(SAMPLE_RATE, self.sample_rate),
        )
        if wishes != (self.frequency, self.sample_rate):
            self._settles = time.monotonic() + SETTLE_SECONDS
            self.frequency, self.sample_rate = wishes
