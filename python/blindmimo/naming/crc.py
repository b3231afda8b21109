"""Reads the packets in detected frames, and names their senders by the CRC."""

from collections.abc import Iterator

import numpy as np

from ..detection.result import Detection
from ..frames.packets import NewerPacketError, Packet, PacketFormat

# Where a code is needed, a header of a few bare symbols is often misread, and the stream comes
# out rotated or under another ID. The CRC tells which reading is right; each one tried adds 2⁻³²
# to the chance that a wrong packet passes. Without a header all are alike, and all are tried.
MAX_READINGS = 8


class PacketReader:
    """Finds each stream's packet, and whose it is."""

    def __init__(self, packet_format: PacketFormat) -> None:
        self._format = packet_format
        self.refusal: str | None = None  # set once a packet of a newer version has been seen

    def read(self, detection: Detection) -> Iterator[tuple[int, int, int, Packet]]:
        """(frame, row, user, packet) for each packet in a batch. The user is mostly the row."""
        for frame, active in enumerate(detection.active):
            rows = np.flatnonzero(active).tolist()
            packets = {row: self._decode(row, detection.llrs[frame, row]) for row in rows}
            free = [user for user in range(len(active)) if packets.get(user) is None]
            for row, packet in packets.items():
                if packet is not None:
                    yield frame, row, row, packet
                elif other := self._reread(detection, frame, row, free):
                    free.remove(other[0])
                    yield frame, row, *other

    def _reread(
        self, detection: Detection, frame: int, row: int, free: list[int]
    ) -> tuple[int, Packet] | None:
        """Tries the next likeliest rotations, and IDs among the `free` ones."""
        layout, symbols = detection.layout, detection.symbols[frame, row]
        points = layout.constellation
        misfit = layout.header_misfit(symbols)[free].T
        rotated = points.rotations[:, None] * symbols[layout.data_at]
        llrs = points.llrs(rotated, detection.streams.error[frame, row])
        most = MAX_READINGS if layout.header_len else None
        for choice in np.argsort(misfit, axis=None)[:most]:
            rotation, user = choice // len(free), free[choice % len(free)]
            if (rotation, user) != (0, row) and (packet := self._decode(user, llrs[rotation])):
                return user, packet
        return None

    def _decode(self, user: int, llrs: np.ndarray) -> Packet | None:
        try:
            return self._format.decode(user, llrs)
        except NewerPacketError as error:  # one such transmitter must not stop the others
            self.refusal = str(error)
            return None
