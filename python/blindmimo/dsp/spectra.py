"""Prepares a stretch of snapshots for measurements that know nothing of its frames."""

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter

from .linalg import TINY, squared

# A bin is cut down to this many times the typical one's power. One antenna's periodogram passes
# that in one bin of 16, which does no harm.
MAX_BIN_POWER = 4.0
# So many snapshots of so many antennas give a level within 0.2 dB. A rise of 2 dB is a new signal.
LEVEL_SNAPSHOTS, LEVEL_ANTENNAS = 64, 8
RISE = 1.6


def levelled(snapshots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (A, n) signals of the antennas that vary, without DC and at unit power, and their rows.

    What is not finite becomes zero.
    """
    signals = centred(snapshots)
    power = squared(signals).mean(axis=1)
    live = np.flatnonzero(power > TINY)
    return signals[live] / np.sqrt(power[live, None]), live


def centred(snapshots: np.ndarray) -> np.ndarray:
    """(M, n) complex64 without DC, with a peak near one and zeros for what is not finite."""
    signals = np.array(snapshots.T, np.result_type(snapshots, np.complex64), order="C")
    parts, finite = signals.view(signals.real.dtype), np.isfinite(signals)
    signals[~finite] = 0
    np.ldexp(parts, -np.frexp(max(parts.max(), -parts.min()))[1], out=parts)
    sums = signals.sum(axis=1, keepdims=True, dtype=complex)
    signals -= sums / np.maximum(finite.sum(axis=1, keepdims=True), 1)
    signals[~finite] = 0
    parts /= max(parts.max(), -parts.min()) or 1
    return signals.astype(np.complex64, copy=False)


def in_band(
    signals: np.ndarray, width: float, flatten: bool = False, ceiling: float = MAX_BIN_POWER
) -> np.ndarray:
    """(A, n) signals within `width` cycles a sample. `flatten` holds tones and stations down."""
    size = scipy.fft.next_fast_len(signals.shape[1])
    spectra = scipy.fft.fft(signals, size)
    inside = abs(scipy.fft.fftfreq(size)) <= width / 2
    weights = inside.astype(np.float32)
    if flatten:
        power = squared(spectra).mean(axis=0) + TINY
        weights *= np.sqrt(np.minimum(ceiling * np.median(power[inside]) / power, 1))
    return scipy.fft.ifft(spectra * weights)[:, : signals.shape[1]]


def tapered(signals: np.ndarray, ramp: float) -> np.ndarray:
    """(A, n) signals that rise and fall over so many samples."""
    places = np.arange(signals.shape[1], dtype=np.float32) + 0.5
    return signals * np.sin(np.pi / 2 * np.minimum(np.minimum(places, places[::-1]) / ramp, 1)) ** 2


def spans_of(mask: np.ndarray) -> np.ndarray:
    """(n, 2) where each run of true values starts and stops."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def blocks_of(signals: np.ndarray, size: int) -> np.ndarray:
    """(A, n) signals as (A, blocks, size), without what is left over."""
    return signals[:, : signals.shape[1] // size * size].reshape(len(signals), -1, size)


def levels(hops: np.ndarray) -> np.ndarray:
    """The power without DC of each of (N, n, M) stretches, from a few of its samples."""
    snapshots, antennas = hops.shape[1:]
    some = hops[:, :: max(snapshots // LEVEL_SNAPSHOTS, 1), :: max(antennas // LEVEL_ANTENNAS, 1)]
    with np.errstate(all="ignore"):
        # Less the first sample, so that DC costs no precision
        parts = (some - some[:, :1]).astype(complex, order="C").view(float)
        means = np.full(parts.shape[1], 1 / parts.shape[1]) @ parts
        flat = parts.reshape(len(parts), 1, -1)
        power = (flat @ flat.swapaxes(1, 2))[:, 0, 0] / parts.shape[1] - (means**2).sum(axis=1)
        power /= some.shape[2]
    return np.where(np.isfinite(power), power, 0)


def spread(count: int, most: int) -> np.ndarray:
    """Up to `most` of the numbers below `count`, evenly apart."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def longest_run(present: np.ndarray) -> tuple[int, int]:
    """Where the longest run of true values starts and stops. Zeros if there is none."""
    edges = spans_of(present)
    return tuple(edges[np.diff(edges).argmax()].tolist()) if len(edges) else (0, 0)


def kurtosis_sigmas(signal: np.ndarray, oversampling: float) -> float:
    """How many standard errors its kurtosis lies from that of Gaussian noise.

    `oversampling` of its samples count as one that is independent.
    """
    powers = squared(signal)
    excess = np.mean(powers**2) / np.mean(powers) ** 2 - 2
    return float(abs(excess) / (2 * np.sqrt(oversampling / np.float64(powers.size))))


def running_median(values: np.ndarray, size: int) -> np.ndarray:
    """Of a spectrum that is mirrored at its ends. scipy 1.15's own "mirror" corrupts the heap."""
    padded = np.pad(values, size, "reflect")
    return median_filter(padded, size, mode="nearest")[size:-size]
