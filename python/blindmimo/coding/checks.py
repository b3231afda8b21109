"""The CRCs of 3GPP TS 38.212, section 5.1."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np


class Crc(NamedTuple):
    polynomial: int

    @property
    def bits(self) -> int:
        return self.polynomial.bit_length() - 1

    def of(self, bits: np.ndarray) -> np.ndarray:
        """The check bits of (n, length) bits."""
        sums = np.bitwise_xor.reduce(bits * _remainders(self, bits.shape[1]), axis=1)
        return (sums[:, None] >> np.arange(self.bits - 1, -1, -1) & 1).astype(np.uint8)


CRC24A, CRC24B, CRC16 = Crc(0x1864CFB), Crc(0x1800063), Crc(0x11021)


@lru_cache(64)
def _remainders(crc: Crc, length: int) -> np.ndarray:
    """What a one leaves at each place. The table doubles by a product with x to its own length."""
    values = np.array([crc.polynomial ^ 1 << crc.bits], np.int32)
    factor = 2
    while len(values) < length:
        values = np.append(values, _product(crc, values, factor))
        factor = int(_product(crc, np.array([factor], np.int32), factor)[0])
    return values[:length][::-1].copy()


def _product(crc: Crc, values: np.ndarray, factor: int) -> np.ndarray:
    total = np.zeros_like(values)
    for bit in reversed(range(crc.bits)):
        total = total << 1
        total ^= np.int32(crc.polynomial) * (total >> crc.bits) ^ values * (factor >> bit & 1)
    return total
