"""The codes by name."""

from fractions import Fraction

import numpy as np

from ..errors import InputError, one_of
from ..frames.constellations import Constellation
from ..loading import load_extension
from .convolutional import Convolutional
from .interface import Code, Decoded
from .transport import Ldpc

CODES = ("none", "conv", "ldpc")
RATES = ("1/2", "2/3", "3/4", "5/6")


class Uncoded:
    """Carries `size` bytes in `room` bits as they are."""

    is_soft = False

    def __init__(self, room: int, native: bool) -> None:
        self.size, self._native = room // 8, native

    def encode(self, data: bytes) -> np.ndarray:
        return np.unpackbits(np.frombuffer(data, np.uint8))

    def decode(self, llrs: np.ndarray) -> Decoded:
        data = np.packbits(llrs[:, : 8 * self.size] < 0, axis=1)
        return Decoded(data, llrs, np.ones(len(llrs), bool))

    def of_symbols(self, symbols: np.ndarray, points: Constellation, at: np.ndarray) -> np.ndarray:
        """The (N, size) bytes in hard decisions on the elements `at` of (N, T) frames."""
        if self._native and points.is_square:
            given = symbols[..., None], at, points
            return load_extension("_kernel").coding.hard_bytes(*given, self.size)[:, 0]
        return np.packbits(points.bits(points.decide(symbols)[:, at])[:, : 8 * self.size], axis=-1)


def check_rate(code: str, rate: str) -> None:
    if one_of("rate", rate, RATES) != RATES[0] and code != "ldpc":
        raise InputError(
            f"rate is {rate}, but the code {code!r} has no choice of rate. Use the code 'ldpc'."
        )


def make_code(name: str, rate: str, room: int, bits_per_symbol: int, native: bool) -> Code:
    """With `native` it decodes in the kernel, which encoding never needs."""
    check_rate(one_of("code", name, CODES), rate)
    if name == "ldpc":
        return Ldpc.filling(room, Fraction(rate), bits_per_symbol, native)
    return Convolutional(room, native) if name == "conv" else Uncoded(room, native)
