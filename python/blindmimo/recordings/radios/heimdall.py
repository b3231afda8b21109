"""A client of Heimdall, the KrakenSDR's firmware.

Its data port sends one frame for each request, and drops those that are not fetched in time. Its
control port takes commands of 128 bytes, and answers each with as many.
"""

import struct
from contextlib import suppress

from ...errors import InputError
from ..heimdall import HEADER_BYTES, FrameHeader
from .connection import Connection
from .interface import Frame, Stopping

MAX_PAYLOAD_BYTES = 2**29  # twelve times the usual frame
COMMAND_BYTES = 128


class Heimdall:
    PORT = 5000
    remedy = (
        "Start Heimdall with out_data_iface_type = eth. It serves one program at a time, so end "
        "any other that reads it."
    )
    waits = True

    def __init__(self, host: str, port: int, stopping: Stopping, sample_rate: float | None) -> None:
        self.warnings: list[str] = []
        self._host, self._port, self._stopping = host, port, stopping
        self._data: Connection | None = None
        self._control: Connection | None = None

    def open(self) -> None:
        self._data, self._request = Connection(self._host, self._port, self._stopping), b"streaming"

    def frame(self) -> Frame:
        assert self._data
        self._data.send(self._request)
        self._request = b"IQDownload"
        header = FrameHeader.parse(self._data.read(HEADER_BYTES).tobytes())
        if header.payload_bytes > MAX_PAYLOAD_BYTES:
            raise InputError(
                f"A frame claims {header.payload_bytes} bytes, and the limit is "
                f"{MAX_PAYLOAD_BYTES}."
            )
        return Frame(header, self._data.read(header.payload_bytes))

    def close(self) -> None:
        data, self._data = self._data, None
        if data:
            with suppress(OSError):
                data.send(b"q")  # then it awaits the next client
            data.close()

    def set_frequency(self, hertz: float) -> None:
        self._command(b"FREQ" + struct.pack("<Q", round(hertz)))

    def set_gain(self, tenths: int, antennas: int) -> None:
        self._command(b"GAIN" + struct.pack("<I", tenths) * antennas)

    def _command(self, command: bytes) -> None:
        self._control = self._control or Connection(self._host, self._port + 1, self._stopping)
        self._control.send(command[:COMMAND_BYTES].ljust(COMMAND_BYTES, b"\0"))
        if not self._control.read(COMMAND_BYTES).tobytes().startswith(b"FNSD"):
            raise InputError("Its answer is not Heimdall's.")

    def release(self) -> None:
        control, self._control = self._control, None
        if control:
            control.close()
