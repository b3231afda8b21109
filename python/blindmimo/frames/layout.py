"""The frame: a header of one reference symbol and the user's ID, or none, then data."""

import numpy as np

from ..errors import InputError, whole_number
from ..limits import MAX_FRAME_LEN, MAX_USERS
from .constellations import constellation


class FrameLayout:
    """Where each symbol of a frame sits, for K users and T symbols. Refuses impossible sizes."""

    def __init__(
        self, users: int, frame_len: int, modulation: str = "qpsk", header: bool = True
    ) -> None:
        self.users = whole_number("users", users, 1, MAX_USERS)
        self.frame_len = whole_number("frame_len", frame_len, 1, MAX_FRAME_LEN)
        self.constellation = constellation(modulation)
        # (K, header_len): row k opens each frame of user k
        self.headers = self._headers()[:, : None if header else 0]
        self.header_len = self.headers.shape[1]
        # Where the header and the data lie in a frame
        self.header_at: slice | np.ndarray = slice(self.header_len)
        self.data_at: slice | np.ndarray = slice(self.header_len, None)
        self.data_len = self.frame_len - self.header_len
        self.data_bits = self.data_len * self.constellation.bits_per_symbol
        if self.data_len < 1:
            raise InputError(
                f"frame_len {self.frame_len} leaves no room for data: the header of {self.users} "
                f"{modulation} users takes {self.header_len} symbols. Use longer frames."
            )
        if self.users >= self.frame_len:
            raise InputError(
                f"{self.users} users cannot be separated in frames of {self.frame_len} symbols. "
                f"Use a frame_len above {self.users}."
            )

    def _headers(self) -> np.ndarray:
        width = self.constellation.bits_per_symbol
        digits = -(-(self.users - 1).bit_length() // width)
        shifts = width * np.arange(digits - 1, -1, -1)
        ids = (np.arange(self.users)[:, None] >> shifts) & ((1 << width) - 1)
        labels = np.insert(ids, 0, self.constellation.reference, axis=1)
        return self.constellation.points[labels]

    def header_misfit(self, symbols: np.ndarray) -> np.ndarray:
        """For (..., T) streams: the squared distance from each user's header, in each rotation.

        The result is (..., K, symmetry), and entry [k, s] is Σ |rotations[s] · y − headers[k]|².
        """
        rotations = self.constellation.rotations[:, None]
        apart = symbols[..., self.header_at][..., None, None, :] * rotations - self.headers[:, None]
        return (apart.real**2 + apart.imag**2).sum(axis=-1)

    def build(self, bits: np.ndarray, user: int | None = None) -> np.ndarray:
        """Frames from data bits: (..., K, data_bits) to (..., K, T) complex64.

        With `user`, the frames of that user alone: (..., data_bits) to (..., T).
        """
        data = self.constellation.modulate(bits)
        header = self.headers
        if user is not None:
            header = header[whole_number("user", user, 0, self.users - 1)]
        frames = np.empty((*data.shape[:-1], self.frame_len), np.complex64)
        frames[..., self.header_at], frames[..., self.data_at] = header, data
        return frames

    def random(self, rng: np.random.Generator) -> np.ndarray:
        """One (K, T) frame of random data."""
        return self.build(rng.integers(0, 2, (self.users, self.data_bits), dtype=np.uint8))
