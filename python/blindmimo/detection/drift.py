"""A carrier's phase within a frame, as a line plus a random walk."""

from functools import lru_cache

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY
from .carrier import centred_time

# The ratios tried between the phase's step in a symbol and the noise, in power: zero,
# and from one downwards in steps of so many decades.
WALKS = 12
WALK_DECADES = 0.5
DRIFT_RATIOS = np.append(0, 10 ** (WALK_DECADES * np.arange(2 - WALKS, 1)))
DRIFT_EVIDENCE = 3.0  # nats by which drift must explain the phase better than noise does


def smooth_phase(seen: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The phase behind (T,) noisy readings, and its line's value at 0 and slope.

    It is a line plus a random walk. The cosine transform makes a walk's terms independent, so
    the walk's strength is fitted by likelihood, and smoothing is a weight for each term. A
    steady carrier gets no walk, and loses nothing. Each symbol's own reading is left out of its
    phase: otherwise noise would pull it towards its decision, and flatter the SINR.
    """
    time = centred_time(len(seen))
    slope = seen @ time / (time @ time)
    line = seen.mean() + slope * time
    terms = scipy.fft.dct(seen - line, norm="ortho")
    noise_share, price = _walks(len(seen))
    cost = len(seen) / 2 * np.log(noise_share @ terms**2 + TINY) + price
    weights = 1 - noise_share[cost.argmin()]
    phase = line + scipy.fft.idct(weights * terms, norm="ortho")
    own = weights.mean()
    return (phase - own * seen) / (1 - own), line[0], slope


@lru_cache(maxsize=4)
def _walks(frame_len: int) -> tuple[np.ndarray, np.ndarray]:
    """For each of DRIFT_RATIOS: the noise's share of each term, and what it costs in likelihood."""
    walk = np.zeros(frame_len)
    walk[1:] = (2 * np.sin(np.pi * np.arange(1, frame_len) / (2 * frame_len))) ** -2.0
    spread = 1 + DRIFT_RATIOS[:, None] * walk
    price = np.log(spread).sum(axis=1) / 2 + DRIFT_EVIDENCE * (DRIFT_RATIOS > 0)
    return (1 / spread).astype(np.float32), price.astype(np.float32)
