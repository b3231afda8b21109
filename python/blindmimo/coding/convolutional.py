"""gr-fec's convolutional code."""

import ctypes
from typing import Any

import numpy as np

from ..errors import InputError

CONSTRAINT_LEN = 7
POLYNOMIALS = (109, 79)  # the only pair that gr-fec's decoder is made for
# gr-fec takes soft bits as bytes around 128. A typical one is put this far from 128, so that
# few are clipped and little is rounded away.
SOFT_SPREAD = 64


class Convolutional:
    """Carries `size` bytes in `room` bits by the terminated rate-1/2 code of gr-fec."""

    def __init__(self, room: int) -> None:
        try:
            from gnuradio import fec
        except ImportError as error:
            raise InputError(
                f"The code 'conv' needs GNU Radio's gr-fec, which did not load ({error}). "
                "Install GNU Radio for this Python, or use the code 'none'."
            ) from error
        self.size = max(room // 2 - (CONSTRAINT_LEN - 1), 0) // 8
        self._coded_bits = 2 * (8 * self.size + CONSTRAINT_LEN - 1)
        code = (8 * max(self.size, 1), CONSTRAINT_LEN, 2, list(POLYNOMIALS))
        self._encoder = fec.cc_encoder_make(*code, 0, fec.CC_TERMINATED, False)
        self._decoder = fec.cc_decoder.make(*code, 0, 0, fec.CC_TERMINATED, False)

    def encode(self, data: bytes) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(data, np.uint8))
        return _run(self._encoder, bits, self._coded_bits)

    def decode(self, llrs: np.ndarray) -> bytes:
        llrs = np.nan_to_num(llrs[: self._coded_bits].astype(np.float64), posinf=0, neginf=0)
        scale = SOFT_SPREAD / (abs(llrs).mean() or 1.0)
        soft = np.clip(128 - scale * llrs, 0, 255).astype(np.uint8)
        return np.packbits(_run(self._decoder, soft, 8 * self.size)).tobytes()


_new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCapsule_New", ctypes.pythonapi)
)


def _run(coder: Any, given: np.ndarray, count: int) -> np.ndarray:
    """One block through a gr-fec coder. Outside a flowgraph it takes only bare pointers."""
    result = np.empty(count, np.uint8)
    coder.generic_work(*(_new_capsule(array.ctypes.data, None, None) for array in (given, result)))
    return result
