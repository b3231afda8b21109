"""The error that users with nearly the same channel hide from each other.

The loop's first pass is an LMMSE filter, and later ones cancel the other users' decisions.
Where the filter gets two such users wrong together, the antennas miss little. The wrong decisions
then stay, and their outputs show only a part of the error.
"""

import numpy as np
import scipy.special

from ..detection.streams import Streams
from ..dsp.linalg import TINY, adjoint, squared
from ..link import Link

ALIKE = 5.0  # times a lone user's error, that the filter leaves: a cos² of 0.8 to the others
GAINED = 1.5  # times the error that is shown: with less, cancellation has changed little
# Times the error that is shown. In simulation the hidden one is from 0 to 10 times that.
HIDDEN = 5.0
ASTRAY = 1 / 16  # of the squared gap: no output of a frame without wrong decisions is so far off


def linear_errors(frame: Streams) -> tuple[np.ndarray, np.ndarray]:
    """(K,) what noise leaves in one frame's unbiased LMMSE outputs, and in each user's if alone.

    Both are zero if the noise is not known.
    """
    if not (noise := float(frame.noise_power)) > 0:
        return np.zeros(len(frame.active)), np.zeros(len(frame.active))
    channel = frame.channel.astype(complex) / np.sqrt(noise)
    late = frame.delays[:, None] - frame.delays
    gram = adjoint(channel) @ channel * np.sinc(late - np.rint(late))  # the pulses' overlap
    gram = np.nan_to_num(gram, posinf=0, neginf=0)
    biased = np.linalg.pinv(gram + np.eye(len(gram)), hermitian=True).diagonal().real
    return abs(biased) / np.maximum(1 - biased, TINY), 1 / (gram.diagonal().real + TINY)


def hidden_error(frame: Streams, link: Link) -> np.ndarray:
    """(K,) for one frame's streams. A blind start hides none, and neither does OFDM's loop."""
    if frame.taps or link.waveform == "ofdm":
        return np.zeros(len(frame.active))
    points, (linear, alone) = frame.points, linear_errors(frame)
    wrong = points.neighbours * scipy.special.erfc(np.sqrt(points.gap / (linear + TINY)) / 2) / 2
    farthest = squared(frame.symbols - points.nearest(frame.symbols)) * (frame.symbols != 0)
    hides = (linear > ALIKE * alone) & (linear > GAINED * frame.error)
    hides &= frame.active & (farthest.max(axis=1) > ASTRAY * points.gap)
    return np.where(hides, np.minimum(wrong * points.gap, HIDDEN * frame.error), 0)
