"""Packets: one in each frame of each user, checked and scrambled. docs/formats.md has the bits."""

import hashlib
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, whole_number
from ..frames.layout import FrameLayout
from .codes import make_code
from .interface import demapped

VERSION = 1
CRC_BYTES = 4
HEAD_BYTES = 7  # 3 bits of version, the `last` bit, 20 bits of length and 32 of offset
OFFSET_MODULUS = 2**32
LENGTH_MASK = 2**20 - 1  # more than the longest frame holds


@dataclass(frozen=True)
class Packet:
    """A piece of one user's bytes."""

    payload: bytes
    offset: int = 0  # how many of the user's bytes came before, modulo 2³²
    last: bool = False  # the user's bytes end with this packet


class NewerPacketError(InputError):
    """A sound packet in a later version of the format."""


class PacketFormat:
    """Turns a packet into the data bits of one frame, and a frame's LLRs back into the packet."""

    def __init__(
        self, layout: FrameLayout, code: str = "none", rate: str = "1/2", native: bool = True
    ) -> None:
        self.layout, self._native, points = layout, native, layout.constellation
        self.code = make_code(code, rate, layout.data_bits, points.bits_per_symbol, native)
        self.capacity = self.code.size - CRC_BYTES - HEAD_BYTES  # payload bytes a frame
        if self.capacity < 1:
            raise InputError(
                f"A frame of {layout.frame_len} {points.name} symbols carries "
                f"{self.code.size} bytes with the code {code!r}, but a packet needs at least "
                f"{CRC_BYTES + HEAD_BYTES + 1}. Use longer frames."
            )

    def encode(self, user: int, packet: Packet, filler: int = 0) -> np.ndarray:
        """The frame's `data_bits` bits.

        `filler` goes into the room that the payload leaves. A count of frames there makes
        empty packets differ, and so look like random data once scrambled.
        """
        user = whole_number("user", user, 0, self.layout.users - 1)
        length = whole_number("payload length", len(packet.payload), 0, self.capacity)
        room = self.capacity - length
        head = VERSION << 53 | packet.last << 52 | length << 32 | packet.offset % OFFSET_MODULUS
        padding = filler.to_bytes(8, "little")[:room].ljust(room, b"\0")
        body = head.to_bytes(HEAD_BYTES, "big") + packet.payload + padding
        crc = zlib.crc32(_name(user) + body).to_bytes(CRC_BYTES, "big")
        sent = np.frombuffer(body, np.uint8) ^ _sequences([_name(user) + crc], len(body))[0]
        return self.bits_of(crc + sent.tobytes())

    def bits_of(self, data: bytes) -> np.ndarray:
        """The frame's bits for the bytes that the code carries."""
        # Constant bits left over would look like a header, so they repeat the first ones.
        return np.resize(self.code.encode(data), self.layout.data_bits)

    def llrs(self, symbols: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Of (..., n) data symbols, each with its variance. A variance of zero is no symbol."""
        return demapped(self.layout.constellation, symbols, variance, self._native)

    def decode(self, user: int, llrs: np.ndarray) -> Packet | None:
        """The packet that `user` sent, or None if these LLRs do not hold one of theirs."""
        if np.shape(llrs) != (self.layout.data_bits,):
            raise InputError(
                f"A frame has {self.layout.data_bits} LLRs a user, not {np.shape(llrs)}."
            )
        decoded = self.code.decode(np.asarray(llrs)[None])
        return self.unpack(user, decoded.data[0].tobytes()) if decoded.ok[0] else None

    def is_from(self, user: int, data: bytes) -> bool:
        """Whether the CRC holds for `user`, in a packet of any version."""
        return bool(self.bodies([user], np.frombuffer(data, np.uint8)[None])[1][0])

    def unpack(self, user: int, data: bytes) -> Packet | None:
        """As `decode`, from the bytes that the code has given."""
        bodies, sound = self.bodies([user], np.frombuffer(data, np.uint8)[None])
        return self.parse(user, bodies.tobytes()) if sound[0] else None

    def bodies(
        self, users: Sequence[int] | np.ndarray, data: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What `parse` takes, for each row of (n, size) bytes, and whether its user's CRC holds."""
        crcs, names = data[:, :CRC_BYTES].copy(), np.array(users, ">u2")[:, None].view(np.uint8)
        keys = rows_of(np.hstack([names, crcs]))
        bodies = data[:, CRC_BYTES:] ^ _sequences(keys, data.shape[1] - CRC_BYTES)
        found = list(map(zlib.crc32, rows_of(np.hstack([names, bodies]))))
        return bodies, crcs.view(">u4")[:, 0] == found

    def parse(self, user: int, body: bytes) -> Packet | None:
        """The packet in a body whose CRC holds."""
        head = int.from_bytes(body[:HEAD_BYTES], "big")
        version, length = head >> 53, head >> 32 & LENGTH_MASK
        if version > VERSION:
            raise NewerPacketError(
                f"User {user} sends packets of version {version}, but this receiver reads "
                f"version {VERSION}. Update gr-blindmimo."
            )
        if version < VERSION or length > self.capacity:
            return None
        payload = body[HEAD_BYTES : HEAD_BYTES + length]
        return Packet(payload, head % OFFSET_MODULUS, bool(head >> 52 & 1))


def rows_of(array: np.ndarray) -> list[bytes]:
    return array.view(f"V{array.shape[1]}")[:, 0].tolist()


def _name(user: int) -> bytes:
    return int(user).to_bytes(2, "big")


def _sequences(keys: list[bytes], size: int) -> np.ndarray:
    """The scrambling sequences. A key ends with the CRC, so that it differs in each frame."""
    joined = b"".join([hashlib.shake_128(key).digest(size) for key in keys])
    return np.frombuffer(joined, np.uint8).reshape(-1, size)
