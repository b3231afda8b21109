"""The sample clock and the users' common timing, before any frame is known."""

import numpy as np

from ...limits import MAX_CLOCK
from .timing import MIN_COHERENCE

CLOCK_STEP = 0.01  # symbols of slip, over all the windows, between two clocks that are tried
HARMONICS = np.arange(1, 4)  # the first alone vanishes for users half a symbol apart
BINS = 32
OCCUPIED = 0.15  # of the fullest bin's weight, or of one stream's in a quarter of the windows
MIN_FREE = 0.25  # users within ±0.25 symbol leave half a symbol free, less their spread


def survey(times: np.ndarray, modes: np.ndarray) -> tuple[float, list[float]]:
    """The clock error, and the likely middles of the users' delays at time 0.

    times are the middles of N windows in symbols, and modes their (N, K) eigenvalues from
    `Shaped.modes`. Delays are known only up to whole symbols. So with two groups of users about
    half a symbol apart, either may be the earlier: there are two middles, for the headers to judge.
    """
    weights = np.minimum(abs(modes), 1) ** 2 * (abs(modes) > MIN_COHERENCE)
    delays = np.angle(modes) / (2 * np.pi)
    steps = int(MAX_CLOCK * np.ptp(times) / CLOCK_STEP)
    clocks = MAX_CLOCK * np.array(sorted(range(-steps, steps + 1), key=abs)) / max(steps, 1)
    lines = (weights * np.exp(2j * np.pi * HARMONICS[:, None, None] * delays)).sum(axis=2)
    fit = sum(
        abs(np.exp(-2j * np.pi * harmonic * np.outer(clocks, times)) @ line) ** 2
        for harmonic, line in zip(HARMONICS, lines, strict=True)
    )
    clock = float(clocks[np.argmax(fit)])

    bins = np.rint((delays - clock * times[:, None]) * BINS).astype(int) % BINS
    density = np.bincount(bins.ravel(), weights.ravel(), BINS)
    density += np.roll(density, 1) + np.roll(density, -1)
    used = np.flatnonzero(density >= min(OCCUPIED * density.max(), len(times) / 4))
    free = np.diff(used, append=used[0] + BINS)
    widest = np.argsort(-free, kind="stable")[:2]
    widest = widest[(free[widest] >= MIN_FREE * BINS) | (widest == widest[0])]
    return clock, [(used[i] + free[i] / 2) / BINS % 1 - 0.5 for i in widest]
