"""What a code takes and offers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..frames.constellations import Constellation
from ..loading import load_extension


@dataclass(frozen=True, eq=False)
class Decoded:
    """What a decoder makes of n frames' bits."""

    data: np.ndarray  # (n, size) uint8: the likeliest bytes
    llrs: np.ndarray  # (n, room) float32: the LLRs given, plus what the code adds to them
    ok: np.ndarray  # (n,) bool: the code sees no fault. One that cannot tell never does.


def demapped(
    points: Constellation, symbols: np.ndarray, variance: np.ndarray, native: bool
) -> np.ndarray:
    """The LLRs of (..., n) symbols, each with its variance. A variance of zero is no symbol."""
    if not native:
        return points.llrs(symbols, np.where(variance > 0, variance, np.inf))
    llrs = load_extension("_kernel").coding.demap(symbols, variance, points.sides)
    return llrs.reshape(*symbols.shape[:-1], symbols.shape[-1] * points.bits_per_symbol)


class Code(Protocol):
    """Carries `size` bytes in the `room` data bits of one frame."""

    size: int
    is_soft: bool  # it has parity checks, and adds to the LLRs

    def encode(self, data: bytes) -> np.ndarray:
        """The bits for `size` bytes. They may leave a few of the frame's bits over."""

    def decode(self, llrs: np.ndarray) -> Decoded:
        """From the (n, room) values of log P(0) / P(1)."""
