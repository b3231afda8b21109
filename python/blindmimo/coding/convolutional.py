"""The rate-1/2 convolutional code that gr-fec has too. lib/kernel/coding/viterbi.cc is the twin."""

import numpy as np

from ..loading import load_extension
from .interface import Decoded

CONSTRAINT_LEN = 7
# Bit d of each is the tap on the input of d steps before.
FIRST_POLYNOMIAL = 109
SECOND_POLYNOMIAL = 79
MAX_LLR = 1000.0  # float32 then keeps a path's small steps beside its large ones

_TAPS = np.array([[FIRST_POLYNOMIAL], [SECOND_POLYNOMIAL]]) >> np.arange(CONSTRAINT_LEN) & 1
_STATES = 2 ** (CONSTRAINT_LEN - 1)


class Convolutional:
    """Carries `size` bytes in `room` bits, and ends on the state of zeros."""

    is_soft = False

    def __init__(self, room: int, native: bool) -> None:
        self.size = max(room // 2 - (CONSTRAINT_LEN - 1), 0) // 8
        self._coded_bits, self._native = 2 * (8 * self.size + CONSTRAINT_LEN - 1), native

    def encode(self, data: bytes) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(data, np.uint8))
        return (np.array([np.convolve(bits, taps) for taps in _TAPS], np.uint8) & 1).T.ravel()

    def decode(self, llrs: np.ndarray) -> Decoded:
        decoder = load_extension("_kernel").coding.viterbi if self._native else viterbi
        bits = decoder(llrs[:, : self._coded_bits])[:, : 8 * self.size]
        return Decoded(np.packbits(bits, axis=1), llrs, np.ones(len(llrs), bool))


def viterbi(llrs: np.ndarray) -> np.ndarray:
    """The (n, steps) likeliest inputs, from (n, 2 · steps) LLRs. A NaN counts as zero."""
    pairs = np.nan_to_num(np.clip(llrs.astype(np.float32), -MAX_LLR, MAX_LLR))
    pairs = pairs.reshape(len(llrs), llrs.shape[1] // 2, 2, 1).swapaxes(0, 1)
    registers = np.arange(2 * _STATES)  # the state before, moved up by the new bit
    outputs = _TAPS @ (registers >> np.arange(CONSTRAINT_LEN)[:, None] & 1) % 2
    signs = (1 - 2 * outputs).astype(np.float32)
    scores = np.full((len(llrs), _STATES), -np.inf, np.float32)
    scores[:, 0] = 0
    oldest = np.empty((len(pairs), len(llrs), _STATES), bool)  # the bit that each state dropped
    for step, pair in enumerate(pairs):
        paths = (scores - scores[:, :1])[:, registers >> 1] + (pair * signs).sum(axis=1)
        oldest[step] = paths[:, _STATES:] > paths[:, :_STATES]
        scores = np.maximum(paths[:, :_STATES], paths[:, _STATES:])
    bits, state = np.empty((len(llrs), len(pairs)), np.uint8), np.zeros(len(llrs), int)
    for step in reversed(range(len(pairs))):
        bits[:, step] = state & 1
        state = (state + _STATES * oldest[step, np.arange(len(llrs)), state]) >> 1
    return bits
