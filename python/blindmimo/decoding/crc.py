"""Reads the packets in detected frames, and names their senders by the CRC."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..coding.codes import Uncoded
from ..coding.interface import Code
from ..coding.packets import NewerPacketError, Packet, PacketFormat, rows_of
from ..detection.result import Detection
from ..detection.streams import Streams
from .listener import Heard, Listener

# Where a code is needed, a header of a few bare symbols is often misread, and the stream comes
# out rotated or under another ID. The CRC tells which reading is right. Without parity checks, each
# one tried adds 2⁻³² to the chance that a wrong packet passes. Without a header, all are tried.
MAX_READINGS = 8

Reading = tuple[int, int, int, Packet]  # frame, row, user and packet
Found = dict[int, tuple[int, bytes]]  # by row: a user, and bytes for which that user's CRC holds
# The rows of one frame whose CRC holds, given the bytes of the rows that are known.
FrameDecoder = Callable[[Streams, dict[int, bytes], Listener], dict[int, Heard]]


class PacketReader:
    """Finds each stream's packet, and whose it is. A soft code's failures go to `decode_frame`."""

    def __init__(self, packet_format: PacketFormat, decode_frame: FrameDecoder) -> None:
        self._format, self._decode_frame = packet_format, decode_frame
        self.listener = Listener(packet_format) if packet_format.code.is_soft else None
        self.refusal: str | None = None  # set once a packet of a newer version has been seen

    def read(self, detection: Detection) -> list[Reading]:
        """Each packet in a batch. The user is mostly the row."""
        if (bodies := detection.streams.bodies) is not None:
            frames, rows = np.nonzero(detection.active)
            return self._parsed(frames, rows, bodies[frames, rows])
        data, ok = _decoded(detection, self._format.code)
        frames, rows = np.nonzero(ok)
        bodies, sound = self._format.bodies(rows, data[frames, rows])
        readings = self._parsed(frames[sound], rows[sound], bodies[sound])
        if len(readings) == detection.active.sum() or detection.streams.data is not None:
            return readings
        unread = detection.active.copy()
        unread[[each[0] for each in readings], [each[1] for each in readings]] = False
        for frame in np.flatnonzero(unread.any(axis=1)).tolist():
            read = np.flatnonzero(detection.active[frame] & ~unread[frame]).tolist()
            own = {row: data[frame, row].tobytes() for row in read}
            for row, (user, each) in self._others(detection[frame], own).items():
                if packet := self._packet(self._format.unpack, user, each):
                    readings.append((frame, row, user, packet))
        return sorted(readings, key=lambda reading: reading[:2])

    def shared_ids(self, detection: Detection, readings: list[Reading]) -> set[tuple[int, int]]:
        """(frame, user) where a row that gave no packet holds another packet of that user."""
        if len(readings) == detection.active.sum():
            return set()
        unread, shared = detection.active.copy(), set()
        packets: dict[int, dict[int, Packet]] = {}
        for frame, row, user, packet in readings:
            unread[frame, row] = False
            packets.setdefault(frame, {})[user] = packet
        for frame, row in np.argwhere(unread).tolist():
            own = packets.get(frame)
            if own and (found := self._reread(detection[frame], row, list(own))):
                user, data = found
                if self._packet(self._format.unpack, user, data) not in (None, own[user]):
                    shared.add((frame, user))
        return shared

    def _parsed(self, frames: np.ndarray, rows: np.ndarray, bodies: np.ndarray) -> list[Reading]:
        places = zip(frames.tolist(), rows.tolist(), rows_of(bodies), strict=True)
        return [
            (frame, row, row, packet)
            for frame, row, body in places
            if (packet := self._packet(self._format.parse, row, body))
        ]

    def _others(self, frame: Detection, known: dict[int, bytes]) -> Found:
        """A second try at one frame's rows that are not `known`."""
        if self.listener:
            heard = self._decode_frame(frame.streams, known, self.listener).items()
            return {row: (each.user or 0, each.data) for row, each in heard if row not in known}
        found: Found = {}
        free = [user for user in range(len(frame.active)) if user not in known]
        for row in np.flatnonzero(frame.active).tolist():
            if row not in known and (reading := self._reread(frame, row, free)):
                free.remove(reading[0])
                found[row] = reading
        return found

    def _reread(self, frame: Detection, row: int, users: list[int]) -> tuple[int, bytes] | None:
        """Tries the likeliest rotations, and IDs among those `users`."""
        layout, symbols = frame.layout, frame.symbols[row]
        points = layout.constellation
        misfit = layout.header_misfit(symbols)[users].T
        rotated = points.rotations[:, None] * symbols[layout.data_at]
        data = self._format.code.decode(points.llrs(rotated, frame.streams.error[row])).data
        for choice in np.argsort(misfit, axis=None)[: MAX_READINGS if layout.header_len else None]:
            user, each = users[choice % len(users)], data[choice // len(users)].tobytes()
            if self._format.is_from(user, each):
                return user, each
        return None

    def _packet(
        self, read: Callable[[int, bytes], Packet | None], user: int, data: bytes
    ) -> Packet | None:
        try:
            return read(user, data)
        except NewerPacketError as error:  # one such transmitter must not stop the others
            self.refusal = str(error)
            return None


def until_a_loss(named: Streams, packets: PacketFormat) -> Streams:
    """The frames before the first in which a row fails its CRC, with their `bodies`."""
    data, _ = _decoded(Detection.of(named, packets.layout), packets.code)
    frames, users = np.nonzero(named.active)
    found, sound = packets.bodies(users, data[frames, users])
    bodies = np.zeros((*named.active.shape, found.shape[1]), np.uint8)
    bodies[frames, users] = found
    return replace(named, bodies=bodies)[: frames[~sound].min(initial=len(data))]


def _decoded(detection: Detection, code: Code) -> tuple[np.ndarray, np.ndarray]:
    """The (N, K, size) bytes as the streams are turned, and whether they may be right."""
    streams, active = detection.streams, detection.active
    if streams.data is not None:
        return streams.data, streams.decoded
    if isinstance(code, Uncoded):  # which needs no LLRs
        symbols = streams.symbols if streams.held_out is None else streams.held_out
        return code.of_symbols(symbols, detection.layout), active
    data, ok = np.zeros((*active.shape, code.size), np.uint8), active.copy()
    decoded = code.decode(detection.llrs[active])
    data[active], ok[active] = decoded.data, decoded.ok
    return data, ok
