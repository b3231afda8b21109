"""The Gold sequence of 3GPP TS 38.211, section 5.2.1, and the DMRS that is made from it."""

import numpy as np

REGISTER, SKIPPED = 31, 1600
FIRST_TAPS, SECOND_TAPS = (0, 3), (0, 1, 2, 3)


def gold(seeds: np.ndarray | int, length: int) -> np.ndarray:
    """(..., length) bits for each c_init."""
    starts = np.asarray(seeds, np.int64)[..., None] >> np.arange(REGISTER) & 1
    first = _shifted(np.eye(1, REGISTER)[0], FIRST_TAPS, SKIPPED + length)
    return (first ^ _shifted(starts, SECOND_TAPS, SKIPPED + length))[..., SKIPPED:]


def _shifted(start: np.ndarray, taps: tuple[int, ...], length: int) -> np.ndarray:
    """A recurrence modulo two also holds with all its lags doubled, so the strides can grow."""
    bits = np.empty((*start.shape[:-1], length), np.uint8)
    bits[..., :REGISTER], done, scale = start, REGISTER, 1
    while done < length:
        scale *= 1 + (done >= 2 * scale * REGISTER)
        count, first = min(scale * (REGISTER - taps[-1]), length - done), done - scale * REGISTER
        earlier = [bits[..., first + scale * tap :][..., :count] for tap in taps]
        bits[..., done : done + count] = np.bitwise_xor.reduce(earlier)
        done += count
    return bits


def dmrs(identity: np.ndarray | int, symbols: np.ndarray, count: int) -> np.ndarray:
    """(..., count) of section 6.4.1.1.1.1, in those symbols of the radio frame, with n_SCID 0."""
    identity = np.asarray(identity, np.int64)
    seeds = (2**17 * (symbols + 1) * (2 * identity + 1) + 2 * identity) % 2**31
    signs = (1 - 2 * gold(seeds, 2 * count).astype(np.float32)) * np.float32(0.5**0.5)
    return signs.view(np.complex64)
