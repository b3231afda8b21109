"""Reads the packets in blindly detected frames, and identifies their senders by the CRC."""

from collections.abc import Callable

import numpy as np

from ..coding.packets import Packet
from ..detection.result import Detection
from ..detection.streams import Streams
from .decoder import Decoded, Decoder
from .listener import Heard, Listener

# Where a code is needed, a header of a few bare symbols is often misread, and the stream comes
# out rotated or under another ID. The CRC tells which reading is right. Without parity checks, each
# one tried adds 2⁻³² to the chance that a wrong packet passes. Without a header, all are tried.
MAX_READINGS = 8

Reading = tuple[int, int, int, Packet]  # frame, row, user and packet
Found = dict[int, tuple[int, Decoded | None]]  # by row, with the user
# The rows of one frame whose CRC holds, given the bytes of the rows that are known.
Turbo = Callable[[Streams, dict[int, bytes], Listener], dict[int, Heard]]


class PacketReader:
    """Finds each stream's packet, and whose it is. A soft code's failures go to `turbo`, if any."""

    def __init__(self, decoder: Decoder, turbo: Turbo | None = None) -> None:
        self.decoder, self._turbo, packets = decoder, turbo, decoder.own_format(0)
        self.listener = Listener(packets) if packets.code.is_soft else None

    def read(self, detection: Detection) -> list[Reading]:
        """Each packet in a batch. The user is mostly the row."""
        places, streams = np.argwhere(detection.active).tolist(), detection.streams
        found: dict[int, Found] = {}
        for (frame, row), each in zip(places, _decoded(detection, self.decoder), strict=True):
            found.setdefault(frame, {})[row] = row, each
        for frame, rows in found.items() if streams.data is None else ():
            known = {row: each.data for row, (_, each) in rows.items() if each}
            if len(known) < len(rows):
                rows |= self._others(detection[frame], known)
        return self._parsed(
            [
                (frame, row, user, each.body)
                for frame, rows in found.items()
                for row, (user, each) in rows.items()
                if each
            ]
        )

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
                user, decoded = found
                if self.decoder.packet(user, decoded.body) not in (None, own[user]):
                    shared.add((frame, user))
        return shared

    def _parsed(self, bodies: list[tuple[int, int, int, bytes]]) -> list[Reading]:
        return [
            (frame, row, user, packet)
            for frame, row, user, body in bodies
            if (packet := self.decoder.packet(user, body))
        ]

    def _others(self, frame: Detection, known: dict[int, bytes]) -> Found:
        """A second try at one frame's rows that are not `known`."""
        if self.listener:
            heard = self._turbo(frame.streams, known, self.listener) if self._turbo else {}
            return {
                row: (each.user, self.decoder.of_bytes(each.user, each.data))
                for row, each in heard.items()
                if row not in known and each.user is not None
            }
        found: Found = {}
        free = [user for user in range(len(frame.active)) if user not in known]
        for row in np.flatnonzero(frame.active).tolist():
            if row not in known and (reading := self._reread(frame, row, free)):
                free.remove(reading[0])
                found[row] = reading
        return found

    def _reread(self, frame: Detection, row: int, users: list[int]) -> tuple[int, Decoded] | None:
        """Tries the likeliest rotations, and IDs among those `users`."""
        layout, symbols = frame.layout, frame.symbols[row]
        order = np.argsort(layout.header_misfit(symbols)[users].T, axis=None)
        turns, places = np.divmod(order[: MAX_READINGS if layout.header_len else None], len(users))
        rotated = layout.constellation.rotations[turns, None] * symbols
        variance = np.full(rotated.shape, frame.streams.error[row])
        tried = [users[each] for each in places]
        found = zip(tried, self.decoder.decode(rotated, variance, tried), strict=True)
        return next(((user, each) for user, each in found if each), None)


def _decoded(detection: Detection, decoder: Decoder) -> list[Decoded | None]:
    """Each active stream, as it is turned and as its row's user's."""
    streams, active = detection.streams, detection.active
    users = np.nonzero(active)[1]
    if streams.data is not None:
        return decoder.checked(streams.data[active], users, streams.decoded[active])
    symbols = (streams.symbols if streams.held_out is None else streams.held_out)[active]
    llrs = detection.llrs[active] if decoder.is_coded else None
    return decoder.decode(
        symbols, np.broadcast_to(streams.error[active][:, None], symbols.shape), users, llrs
    )
