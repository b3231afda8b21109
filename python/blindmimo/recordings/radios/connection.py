"""A TCP connection whose waits can be ended."""

import socket
import struct
import time
from contextlib import suppress

import numpy as np

from ..pipes import POLL_SECONDS
from .interface import Stopping

CONNECT_SECONDS = 3.0
SILENT_SECONDS = 10.0


class Connection:
    """It raises TimeoutError once the server has been silent for `patience` seconds."""

    def __init__(self, host: str, port: int, stopping: Stopping) -> None:
        self.patience, self._stopping = SILENT_SECONDS, stopping
        self._socket = socket.create_connection((host, port), CONNECT_SECONDS)
        if self._socket.getsockname() == self._socket.getpeername():
            self.close()  # TCP lets a client that was given the absent server's port reach itself
            raise ConnectionRefusedError("nobody listens")
        # The kernel gathers a whole frame in one call, and so the interpreter is left to the work.
        self._socket.settimeout(None)
        wait = struct.pack("ll", 0, round(1e6 * POLL_SECONDS))
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, wait)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, wait)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, message: bytes) -> None:
        self._socket.sendall(message, socket.MSG_NOSIGNAL)

    def read(self, size: int) -> np.ndarray:
        """Exactly so many bytes."""
        whole = np.empty(size, np.uint8)
        rest = whole.data
        while len(rest):
            rest = rest[self.read_into(rest, socket.MSG_WAITALL) :]
        return whole

    def read_into(self, room: memoryview, flags: int = 0) -> int:
        """At least one byte."""
        deadline = time.monotonic() + self.patience
        while not self._stopping() and time.monotonic() < deadline:
            with suppress(BlockingIOError):
                if count := self._socket.recv_into(room, 0, flags):
                    return count
                raise ConnectionError("the server closed the connection")
        raise TimeoutError(f"the server sent nothing for {self.patience:g} s")

    def close(self) -> None:
        self._socket.close()
