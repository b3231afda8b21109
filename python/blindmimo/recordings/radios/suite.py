"""A client of the KrakenSDR Suite's server.

Its data port sends packets unasked: eight big-endian words, a frequency and a gain for each channel
as little-endian floats, and each channel's 8-bit samples in turn. They have no count and no time.
Its control port speaks JSON, an object on each line.
"""

import json
import struct
import time
from contextlib import closing, suppress
from typing import Any

import numpy as np

from ...errors import InputError, whole_number
from ...limits import checked_frequency
from ..heimdall import DATA, DUMMY, FrameHeader
from ..source import checked_rate
from .connection import Connection
from .interface import Frame, Stopping

MAGIC = b"MCHQ"
MAX_CHANNELS, MAX_SNAPSHOTS = 16, 2**20
USUAL_RATE = 2_400_000
INCOHERENT = 0xC00  # bits of the phase state
CLIPPED_SHARE = 1e-3  # of a channel's values, at the ends of their range
ANSWER_SECONDS, ANSWER_BYTES = 3.0, 2**20
# magic, channels, snapshots, phase state, noise source, two counts of retunes, retuning
_FIELDS = struct.Struct(">4sIIII8xI")


class Suite:
    PORT = 8091
    remedy = "Start the KrakenSDR Suite's server. For the older firmware, write heimdall://."
    waits = False

    def __init__(self, host: str, port: int, stopping: Stopping, sample_rate: float | None) -> None:
        self.warnings: list[str] = []
        self._host, self._port, self._stopping = host, port, stopping
        self._rate, self._count = sample_rate, 0
        self._data: Connection | None = None

    def open(self) -> None:
        rate = self._asked_rate() or self._rate  # it may have been started again with another
        self._data = Connection(self._host, self._port, self._stopping)
        if not rate:
            self.warnings.append(
                f"The Suite's control port, {self._port + 1}, does not say the sample rate, so it "
                f"is taken as {USUAL_RATE} Hz. Give the rate if it is another."
            )
        self._rate = rate or USUAL_RATE

    def _asked_rate(self) -> float | None:
        with suppress(OSError, InputError, KeyError, TypeError):
            return checked_rate("The rate", self._ask("get_status")["settings"]["sample_rate"])
        return None

    def frame(self) -> Frame:
        assert self._data and self._rate
        magic, channels, snapshots, state, noise, retuning = _FIELDS.unpack(
            self._data.read(_FIELDS.size).data
        )
        if magic != MAGIC:
            raise InputError("A packet does not open with the Suite's header.")
        whole_number("A packet's number of channels", channels, 1, MAX_CHANNELS)
        whole_number("A packet's length", snapshots, 0, MAX_SNAPSHOTS)
        frequencies = self._data.read(8 * channels).view("<f4")[::2]
        # A float's steps are up to 128 Hz. Its shortest decimal is what the user typed.
        frequency = checked_frequency("A packet's frequency", float(str(frequencies[0])))
        payload = self._data.read(2 * channels * snapshots)
        self._count = (self._count + 1) % 2**32
        header = FrameHeader(
            kind=DUMMY if retuning else DATA,
            antennas=channels,
            frequency=round(frequency),
            sample_rate=round(self._rate),
            snapshots=snapshots,
            stamp=round(1000 * time.time()),
            block=self._count,
            count_of_frames=self._count,
            bits=8,
            overdriven=_clipped(payload.reshape(channels, 2 * snapshots)),
            in_step=not state & INCOHERENT and bool((frequencies == frequencies[0]).all()),
            noise_source=noise,
        )
        return Frame(header, payload)

    def close(self) -> None:
        data, self._data = self._data, None
        if data:
            data.close()

    def set_frequency(self, hertz: float) -> None:
        self._ask("set_frequency", frequency=round(hertz))

    def set_gain(self, tenths: int, antennas: int) -> None:
        self._ask("set_gain", gain=tenths / 10)

    def release(self) -> None:
        """Each command has a connection of its own, on which no status piles up unread."""

    def _ask(self, command: str, **arguments: float) -> dict[str, Any]:
        with closing(Connection(self._host, self._port + 1, self._stopping)) as control:
            control.patience, deadline = ANSWER_SECONDS, time.monotonic() + ANSWER_SECONDS
            control.send(json.dumps({"command": command, **arguments}).encode() + b"\n")
            room, rest = bytearray(2**16), b""
            while len(rest) < ANSWER_BYTES and time.monotonic() < deadline:
                *lines, rest = (rest + room[: control.read_into(memoryview(room))]).split(b"\n")
                for answer in map(_object, lines):
                    if answer.get("status") == "error":
                        raise InputError(f"It says: {answer.get('message')!s:.200}")
                    if "status" in answer or (not arguments and "settings" in answer):
                        return answer
        raise TimeoutError("the server gave no answer")


def _object(line: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(line), dict):
            return value
    return {}


def _clipped(rows: np.ndarray) -> int:
    """A bit for each channel."""
    some = rows[:, ::7] + np.uint8(1)  # 255 and 0 become 0 and 1
    counts = np.count_nonzero(some < 2, axis=1)
    return sum(1 << int(n) for n in np.flatnonzero(counts > CLIPPED_SHARE * some.shape[1] + 1))
