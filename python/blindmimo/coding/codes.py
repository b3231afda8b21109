"""What a code offers, and the codes by name."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .convolutional import Convolutional


class Code(Protocol):
    """Carries `size` bytes in the data bits of one frame."""

    size: int

    def encode(self, data: bytes) -> np.ndarray:
        """The bits for `size` bytes. They may leave a few of the frame's bits over."""

    def decode(self, llrs: np.ndarray) -> bytes:
        """The likeliest bytes, given log P(0) / P(1) of each of the frame's data bits."""


class Uncoded:
    """Carries `size` bytes in `room` bits as they are."""

    def __init__(self, room: int) -> None:
        self.size = room // 8

    def encode(self, data: bytes) -> np.ndarray:
        return np.unpackbits(np.frombuffer(data, np.uint8))

    def decode(self, llrs: np.ndarray) -> bytes:
        return np.packbits(llrs[: 8 * self.size] < 0).tobytes()


# Each is made for the number of data bits in a frame.
CODES: dict[str, Callable[[int], Code]] = {"none": Uncoded, "conv": Convolutional}
