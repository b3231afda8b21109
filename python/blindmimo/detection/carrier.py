"""Each stream's carrier: its phase, and its frequency where offsets are allowed."""

import numpy as np
import scipy.fft

from ..dsp.linalg import Matrix, phases, squared
from ..frames.constellations import Constellation

# With bins this much finer than 1 / T, the strongest is within a decision step's reach.
ZERO_PADDING = 4


def centred_time(frame_len: int) -> np.ndarray:
    """Symbol times from the middle of the frame, where phase and frequency errors decouple."""
    return np.arange(frame_len, dtype=np.float32) - np.float32((frame_len - 1) / 2)


def carriers(cfo: np.ndarray, frame_len: int) -> Matrix:
    """exp(2πj · cfo · t) for each offset, of zero phase in the middle of the frame."""
    cycles = np.outer(cfo.astype(np.float64), centred_time(frame_len))
    return np.exp(2j * np.pi * cycles).astype(np.complex64)


def find_frequency(outputs: Matrix, points: Constellation, max_cfo: float) -> np.ndarray:
    """Each row's offset in cycles a symbol: the strongest line of its 2nd, 4th or 8th power."""
    size = 1 << (ZERO_PADDING * outputs.shape[1] - 1).bit_length()
    spectrum = squared(scipy.fft.fft(stripped(outputs, points), size, axis=1))
    reach = min(int(np.ceil(max_cfo * points.symmetry * size)), size // 2 - 1)
    bins = np.arange(-reach, reach + 1)
    return (bins[spectrum[:, bins].argmax(axis=1)] / (size * points.symmetry)).astype(np.float32)


def find_phase(outputs: Matrix, points: Constellation) -> np.ndarray:
    """The unit factor that turns each row onto the points, up to their symmetry.

    A square grid has its corners on the diagonals, so its fourth power points backwards.
    """
    moment = stripped(outputs, points).sum(axis=1) * (-1 if points.is_square else 1)
    return np.exp(-1j * np.angle(moment) / points.symmetry).astype(np.complex64)


def stripped(outputs: Matrix, points: Constellation) -> Matrix:
    """The power that removes the modulation. For 8-PSK its size is held to |y|², against noise."""
    if points.symmetry == 8:
        return phases(outputs) ** 6 * outputs**2
    return outputs**points.symmetry
