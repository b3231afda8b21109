"""The OFDM slot, version 1: a frame whose known symbols are scattered over time and frequency."""

import hashlib
import math

import numpy as np

from ..errors import InputError
from .layout import FrameLayout

VERSION = 1
KNOWN_SHARE = 100  # fewer than one symbol in so many is known
MAX_KNOWN = 24  # they give 33 nats in QPSK, where 10 settle the slot's start, ID and rotation
# The channel is flat over about so many subcarriers, and a blind start needs so many symbols for
# each user in them.
FLAT_SUBCARRIERS = 24
SYMBOLS_A_USER = 8


def check_room(users: int, symbols: int, subcarriers: int) -> None:
    """Refuses a slot that is too small to separate the users in."""
    needed = -(-SYMBOLS_A_USER * users // min(subcarriers, FLAT_SUBCARRIERS))
    if symbols < needed:
        raise InputError(
            f"{users} users cannot be separated in {symbols} OFDM symbols of {subcarriers} "
            f"subcarriers. Use at least {needed} symbols, or fewer users."
        )


class SlotLayout(FrameLayout):
    """`symbols` OFDM symbols of `subcarriers` each, one after another."""

    def __init__(
        self, users: int, symbols: int, subcarriers: int, modulation: str, header: bool = True
    ) -> None:
        check_room(users, symbols, subcarriers)
        self.symbols, self.subcarriers = symbols, subcarriers
        super().__init__(users, symbols * subcarriers, modulation, header)
        count = self.header_len
        if count > subcarriers:
            raise InputError(
                f"The header of {users} users needs {count} subcarriers, but there are "
                f"{subcarriers}. Use more, or no header."
            )
        # Each lies on a subcarrier of its own, so that a shift in time moves it onto data.
        stride = next(n for n in range(3 * count // 8, count + 2) if math.gcd(n, count) == 1)
        order = np.arange(count)
        rows = (2 * order + 1) * symbols // max(2 * count, 1)
        columns = (2 * (stride * order % max(count, 1)) + 1) * subcarriers // max(2 * count, 1)
        self.header_at = rows * subcarriers + columns
        self.data_at = np.delete(np.arange(self.frame_len), self.header_at)

    def _headers(self) -> np.ndarray:
        """A zero and the ID's digits, over and over, as scrambled rotations of the reference."""
        points = self.constellation
        width = points.symmetry.bit_length() - 1
        digits = -(-(self.users - 1).bit_length() // width)
        most = min((self.frame_len - 1) // KNOWN_SHARE, MAX_KNOWN, self.subcarriers)
        count = max(most, digits + 2)
        shifts = width * (digits - np.arange(count) % (digits + 1))
        key = hashlib.shake_128(b"blindmimo slot %d" % VERSION).digest(count)
        turns = (np.arange(self.users)[:, None] >> shifts) + np.frombuffer(key, np.uint8)
        rotated = points.points[points.reference] * points.rotations[turns % points.symmetry]
        return points.nearest(rotated)
