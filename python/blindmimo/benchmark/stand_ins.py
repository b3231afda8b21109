"""Stand-ins for a KrakenSDR's two servers, on the loopback address, and a client of rtl_tcp."""

import json
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

LOOPBACK = "127.0.0.1"
RATE, CENTRE = 2_400_000, 433_500_000


def heimdall_frame(
    snapshots: np.ndarray,
    index: int,
    *,
    rate: int = RATE,
    frequency: int = CENTRE,
    kind: int = 0,
    overdriven: int = 0,
    in_step: bool = True,
    claimed: int | None = None,
) -> bytes:
    """Its stamp follows from its index. It may be `claimed` to have another length."""
    count, antennas = claimed or len(snapshots), snapshots.shape[1]
    header = bytearray(1024)
    struct.pack_into("<II16sIII", header, 0, 0x2BF7B95A, kind, b"kraken5", 0, antennas, 0)
    struct.pack_into("<QQQI", header, 40, frequency, rate, rate, count)
    stamp = 1_800_000_000_000 + round(1000 * (index + 1) * count / rate)
    struct.pack_into("<QII", header, 72, stamp, index, index)
    struct.pack_into("<III", header, 96, 3, 32, overdriven)
    struct.pack_into("<IIII", header, 236, in_step, in_step, 6, kind == 3)
    struct.pack_into("<I", header, 1020, 7)
    return bytes(header) + snapshots.T.astype("<c8").tobytes()


def suite_packet(
    snapshots: np.ndarray,
    *,
    frequency: float = CENTRE,
    state: int = 4,
    noise_source: bool = False,
    retuning: bool = False,
) -> bytes:
    count, antennas = snapshots.shape
    header = b"MCHQ" + struct.pack(">7I", antennas, count, state, noise_source, 0, 0, retuning)
    parts = np.ascontiguousarray(snapshots.T, np.complex64).view(np.float32)
    stored = np.rint(128 * parts + 128).clip(0, 255).astype(np.uint8)
    return header + struct.pack("<ff", frequency, 20.7) * antennas + stored.tobytes()


class StandIn:
    """Each of the `visits` gives the bytes for one connection, which is closed after them.

    Heimdall sends an item for each request, and the Suite all at once. With `piece`, they leave in
    parts of so many bytes. `commands` holds what the control port was told.
    """

    def __init__(
        self, scheme: str, *visits: Iterable[bytes], piece: int = 0, rate: int = RATE
    ) -> None:
        self.commands: list[Any] = []
        self.frequency, self.has_ended = CENTRE, threading.Event()
        self._scheme, self._visits, self._piece, self.rate = scheme, visits, piece, rate
        self._data, self._control = _neighbours()
        self.address = f"{scheme}://{LOOPBACK}:{self._data.getsockname()[1]}"
        for job in (self._send_all, self._obey_all):
            threading.Thread(target=_quietly, args=[job], daemon=True).start()

    def close(self) -> None:
        for listener in (self._data, self._control):
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
            listener.close()

    def _send_all(self) -> None:
        for items in self._visits:
            with self._data.accept()[0] as client, suppress(OSError):
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._send(client, items)
        self.has_ended.set()

    def _send(self, client: socket.socket, items: Iterable[bytes]) -> None:
        def is_asked(request: bytes) -> bool:
            return self._scheme != "heimdall" or client.recv(1024) == request

        if not is_asked(b"streaming"):
            return
        for item in items:
            for first in range(0, len(item), self._piece or len(item)):
                client.sendall(memoryview(item)[first : first + (self._piece or len(item))])
                time.sleep(1e-4 * bool(self._piece))
            if not is_asked(b"IQDownload"):
                return
        client.shutdown(socket.SHUT_WR)

    def _obey_all(self) -> None:
        obey = self._obey_heimdall if self._scheme == "heimdall" else self._obey_suite
        while True:
            with self._control.accept()[0] as client, suppress(OSError):
                obey(client)

    def _obey_heimdall(self, client: socket.socket) -> None:
        while command := client.recv(128, socket.MSG_WAITALL):
            if command.startswith(b"FREQ"):
                (self.frequency,) = struct.unpack_from("<Q", command, 4)
                self.commands.append(("FREQ", self.frequency))
            else:
                gains = np.trim_zeros(np.frombuffer(command[4:], "<u4"), "b").tolist()
                self.commands.append((command[:4].decode(), gains))
            client.sendall(b"FNSD".ljust(128, b"\0"))

    def _obey_suite(self, client: socket.socket) -> None:
        client.sendall(b'{"spectrum": "a broadcast, which answers nothing"}\n')
        for line in client.makefile("rb"):
            command = json.loads(line)
            if command["command"] != "get_status":
                self.frequency = command.get("frequency", self.frequency)
                self.commands.append(tuple(command.values()))
            answer = {"status": "success", "settings": {"sample_rate": self.rate}}
            client.sendall(json.dumps(answer).encode() + b"\n")


def _quietly(job: Callable[[], None]) -> None:
    with suppress(OSError):  # it was closed
        job()


def _neighbours() -> tuple[socket.socket, socket.socket]:
    while True:
        data = socket.create_server((LOOPBACK, 0))
        try:
            return data, socket.create_server((LOOPBACK, data.getsockname()[1] + 1))
        except (OSError, OverflowError):
            data.close()


class Listener:
    """A client of rtl_tcp."""

    def __init__(
        self, port: int, frequency: float | None = None, rate: float | None = None
    ) -> None:
        self.socket = socket.create_connection((LOOPBACK, port), 30)
        self._stream = self.socket.makefile("rb")
        self.greeting = self._stream.read(12)
        for code, value in ((2, rate), (1, frequency)):
            if value is not None:
                self.command(code, value)

    def command(self, code: int, value: float) -> None:
        self.socket.sendall(struct.pack(">BI", code, round(value)))

    def read(self, count: int = -1) -> np.ndarray:
        """So many samples, or all to the end, with a full scale of one."""
        stored = np.frombuffer(self._stream.read(2 * count if count > 0 else -1), np.uint8)
        return ((stored.astype(np.float32) - 128) / 128).view(np.complex64)

    def close(self) -> None:
        self._stream.close()
        self.socket.close()
