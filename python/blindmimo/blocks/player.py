"""What the blocks that play a recording or a radio share: its tags, and its warnings."""

from typing import Any

import pmt

from ..limits import SAMPLE_BYTES
from ..recordings.reader import Opened
from ..recordings.recording import Chunk
from .shell import Shell, native, vectors

CHUNK_BYTES = 2**22  # still in the cache when it is copied to the output


class Player(Shell):
    def __init__(self, name: str, antennas: int) -> None:
        super().__init__(name, [], [vectors(antennas)])
        self._size = max(CHUNK_BYTES // (antennas * SAMPLE_BYTES), 1)
        self.hold_output(0, self._size)
        self._played, self._again = 0, False
        self._frequency: float | None = None

    def _put_out(self, chunk: Chunk, rate: float | None) -> None:
        for key, value in self._tags(chunk, rate).items():
            self.add_item_tag(0, self.next_offset(0), pmt.intern(key), value, self.alias_pmt())
        self.emit(0, chunk.samples)
        self._played, self._frequency = self._played + chunk.count, chunk.frequency

    def _tags(self, chunk: Chunk, rate: float | None) -> dict[str, Any]:
        """Those of a chunk's first snapshot. Starting over is a gap of unknown size."""
        lost = None if self._again and not chunk.start else chunk.lost
        opens, tags = lost != 0 or not chunk.start, {}
        if opens and chunk.time is not None and chunk.time >= 0:
            seconds, fraction = divmod(chunk.time, 1)
            time = pmt.from_uint64(int(seconds)), pmt.from_double(float(fraction))
            tags["rx_time"] = pmt.make_tuple(*time)
        if opens and rate:
            tags["rx_rate"] = pmt.from_double(rate)
        if chunk.frequency is not None and (opens or chunk.frequency != self._frequency):
            tags["rx_freq"] = pmt.from_double(chunk.frequency)
        if lost != 0:
            tags["gap"] = pmt.from_long(native.UNKNOWN_LOSS if lost is None else lost)
        return tags

    def _log_faults(self, recording: Opened) -> None:
        for message in (*recording.warnings, *(each.message for each in recording.findings)):
            self.warn_once(message)
