"""SigMF's complex sample formats, such as cf32_le, ci16_be and cu8."""

import re
from dataclasses import dataclass

import numpy as np

from ..errors import InputError

_NAME = re.compile(r"([cr])(f32|f64|i32|i16|i8|u32|u16|u8)(_le|_be)?")
CACHED_PARTS = 2**16  # converted, and then scaled while the cache holds them


@dataclass(frozen=True)
class Datatype:
    """I then Q, each of type `part`. Integers stand for values from -1 to 1."""

    part: np.dtype
    packed: bool = False  # only the upper three of its four bytes are stored, as in 24-bit WAV
    spare_bits: int = 0  # above full scale, as with 24 bits in the low end of 32

    @classmethod
    def named(cls, name: object) -> "Datatype":
        """The format with this SigMF name. It is little-endian unless the name ends in _be."""
        match = _NAME.fullmatch(name.strip().lower()) if isinstance(name, str) else None
        if not match:
            raise InputError(
                f"The datatype {name!r:.60} is unknown. Use cf32, cf64, ci32, ci16, cu32 or cu16, "
                "followed by _le or _be; or ci8 or cu8."
            )
        if match[1] == "r":
            raise InputError(
                f"The datatype {match[0]} is real-valued, but the receiver needs complex samples. "
                "Record I and Q, for example as cf32_le."
            )
        order = ">" if match[3] == "_be" else "<"
        return cls(np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}"))

    @property
    def name(self) -> str:
        order = {"<": "_le", ">": "_be", "|": ""}[self.part.str[0]]
        return f"c{self.part.kind}{4 * self.sample_bytes}{order}"

    @property
    def sample_bytes(self) -> int:
        return 2 * (self.part.itemsize - self.packed)

    @property
    def is_integer(self) -> bool:
        return self.part.kind != "f"

    @property
    def full_scale(self) -> int:
        return 1 << (8 * self.part.itemsize - self.spare_bits - 1)

    def has_form_of(self, other: "Datatype") -> bool:
        """Whether the two differ at most in sign and byte order."""
        return (self.sample_bytes, self.is_integer) == (other.sample_bytes, other.is_integer)

    def decode(self, stored: np.ndarray, out: np.ndarray) -> None:
        """Converts the bytes of `out.size` samples into `out`, contiguous and complex."""
        if self.packed:
            wide, low = np.zeros((len(stored) // 3, 4), np.uint8), int(self.part.str[0] == "<")
            wide[:, low : low + 3] = stored.reshape(-1, 3)
            stored = wide.reshape(-1)
        parts, floats = stored.view(self.part), out.reshape(-1).view(out.real.dtype)
        if self.part.kind == "u":  # centre first: float32 cannot hold a small step from 2**31
            parts = (parts ^ self.part.type(self.full_scale)).view(f"i{self.part.itemsize}")
        with np.errstate(all="ignore"):
            for first in range(0, len(floats), CACHED_PARTS):
                some = floats[first : first + CACHED_PARTS]
                some[:] = parts[first : first + CACHED_PARTS]
                if self.is_integer:
                    some *= 1 / self.full_scale

    def encode(self, samples: np.ndarray) -> np.ndarray:
        """The bytes of these samples. Integer formats clip at full scale."""
        parts = np.ascontiguousarray(samples, np.complex64).reshape(-1).view(np.float32)
        if self.is_integer:
            scale = self.full_scale
            parts = np.rint(parts.astype(np.float64) * scale).clip(-scale, scale - 1)
            parts += scale if self.part.kind == "u" else 0
        return parts.astype(self.part, copy=False).view(np.uint8)


def swap_parts(samples: np.ndarray) -> None:
    """Exchanges I and Q, in place."""
    samples.real, samples.imag = samples.imag.copy(), samples.real.copy()
