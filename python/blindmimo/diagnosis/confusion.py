"""The error that users with nearly the same channel hide from each other.

The loop's first pass is an LMMSE filter, and later ones cancel the other users' decisions.
Where the filter gets two such users wrong together, the antennas miss little. The wrong decisions
then stay, and their outputs show only a part of the error. The channels tell where that is to be
feared. With more senders than antennas they do not, but the error has more outliers than noise.
"""

import numpy as np
import scipy.special

from ..detection.streams import Streams
from ..dsp.linalg import TINY, adjoint, squared
from ..link import Link

ALIKE = 5.0  # times a lone user's error, that the filter leaves: a cos² of 0.8 to the others
GAINED = 1.5  # times the error that is shown: with less, cancellation has changed little
ASTRAY = 1 / 16  # of the squared gap: an output that is further off is an outlier
# Gaussian noise gives a known share of outliers, within the margin. Each further one stands for a
# wrong decision, if they are more than the second figure.
GAUSSIAN_MARGIN, LEAST_OUTLIERS = 1.5, 0.002
# The most that is taken to be hidden, in times the error that is shown: by the channels alone, and
# in all. In simulation, these leave as many SINRs 3 dB too high as too low.
MOST_BY_CHANNELS, MOST_HIDDEN = 2.5, 5.0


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
    sent = frame.symbols != 0
    astray = sent & (squared(frame.symbols - points.nearest(frame.symbols)) > ASTRAY * points.gap)
    is_alike = (linear > ALIKE * alone) & (linear > GAINED * frame.error) & astray.any(axis=1)
    by_channels = np.minimum(wrong * points.gap, MOST_BY_CHANNELS * frame.error) * is_alike
    outliers = astray.sum(axis=1) / np.maximum(sent.sum(axis=1), 1)
    outliers -= GAUSSIAN_MARGIN * np.exp(-ASTRAY * points.gap / frame.error)
    by_outliers = outliers * points.gap * (outliers > LEAST_OUTLIERS)
    return np.minimum(np.maximum(by_channels, by_outliers), MOST_HIDDEN * frame.error)
