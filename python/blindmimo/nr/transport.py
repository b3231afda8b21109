"""A user's transport block and its bits on the air: 3GPP TS 38.212, section 6.2, and the
scrambling of TS 38.211, section 6.3.1.1."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ..coding.checks import CRC16, CRC24A
from ..coding.interface import Decoded
from ..coding.ldpc import DATA_COLUMNS, MAX_LIFTING, base_graph_for
from ..coding.packets import Packet
from ..coding.transport import BLOCK_CRC, Ldpc
from .sequences import gold
from .sizes import MAX_SMALL_BITS


class TransportCode:
    """A `Code` whose `ok` includes the block's CRC. `seed` is the scrambling's c_init."""

    is_soft = True

    def __init__(
        self, bits: int, rate: Fraction, room: int, bits_per_symbol: int, seed: int, native: bool
    ) -> None:
        self.size, self._crc = bits // 8, CRC24A if bits > MAX_SMALL_BITS else CRC16
        base, total = base_graph_for(bits, float(rate)), bits + self._crc.bits
        most = DATA_COLUMNS[base] * MAX_LIFTING
        count = -(-total // (most - BLOCK_CRC.bits)) if total > most else 1
        each = total // count + BLOCK_CRC.bits * (count > 1)
        self._ldpc = Ldpc(base, count, each, room, bits_per_symbol, native)
        self._scrambling = gold(seed, room)
        self._signs = 1 - 2 * self._scrambling.astype(np.float32)

    def encode(self, data: bytes) -> np.ndarray:
        check = self._checks(np.frombuffer(data, np.uint8)[None])
        return self._ldpc.encode(data + check.tobytes()) ^ self._scrambling

    def decode(self, llrs: np.ndarray) -> Decoded:
        found = self._ldpc.decode(llrs * self._signs)
        data, ok = found.data[:, : self.size], found.ok
        if ok.any():
            ok = ok & (self._checks(data) == found.data[:, self.size :]).all(axis=1)
        return Decoded(data, np.multiply(found.llrs, self._signs, out=found.llrs), ok)

    def _checks(self, data: np.ndarray) -> np.ndarray:
        return np.packbits(self._crc.of(np.unpackbits(data, axis=1)), axis=1)


class TransportFormat:
    """A `Format` in which the block is all payload. A short one is filled up with zeros."""

    def __init__(self, code: TransportCode) -> None:
        self.code, self.capacity = code, code.size

    def encode(self, user: int, packet: Packet, filler: int = 0) -> np.ndarray:
        return self.code.encode(packet.payload.ljust(self.capacity, b"\0"))

    def bodies(
        self, users: Sequence[int] | np.ndarray, data: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.ascontiguousarray(data), np.ones(len(data), bool)

    def parse(self, user: int, body: bytes) -> Packet:
        return Packet(body)
