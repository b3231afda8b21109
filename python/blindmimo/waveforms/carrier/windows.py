"""Windows cut from a stream: scaled, without DC, and resampled if the clock needs it."""

from dataclasses import dataclass

import numpy as np

from ...antennas.calibration import Calibration
from ...antennas.history import History
from ...dsp.resampling import REACH, RUN, stretch_by

# A window is resampled once the clock slips this many symbols in it. Less leaves interference
# 33 dB down for the detector, and `Shaped.streams` then corrects it to first order.
MAX_SLIP = 0.05
MARGIN = REACH + RUN + 1  # snapshots that resampling reads on each side of a window
# A frame's own mean holds 1 / T of its power. At this many times that, the DC has changed.
DC_JUMP = 12.0


@dataclass(frozen=True)
class Windows:
    """N stretches of a stream, each scaled to a peak near one, and without DC."""

    samples: np.ndarray  # (N, L, M)
    scale: np.ndarray  # (N,) the input's units in one of these
    dc: np.ndarray  # (N, M) what was removed, in the input's units
    weights: np.ndarray | None  # (M,) by which the antennas were then multiplied
    missing: np.ndarray  # (N, L) bool: past the stream's ends or not finite; now zero
    lag: np.ndarray  # (N,) samples by which the window is early, in its middle
    clock: float  # the clock's error, unless the window was resampled


def cut(
    history: History,
    starts: np.ndarray,
    symbols: int,
    sps: int,
    stretch: float,
    calibration: Calibration | None,
) -> Windows:
    """Windows of `symbols` · `sps` samples that lie `stretch` snapshots apart.

    Without a calibration, the mean of all the windows is removed.
    """
    length = symbols * sps
    slips = abs(stretch - 1) * symbols > MAX_SLIP
    margin = MARGIN if slips else 0
    span = int(length * stretch) + 2 * margin if slips else length
    whole = np.floor(starts).astype(np.int64)
    samples = np.empty((len(starts), span, history.antennas), np.complex64)
    for start, window in zip(whole.tolist(), samples, strict=True):
        history.read(start - margin, window)
    scale, missing = _normalise(samples)
    removed = _remove_dc(samples, scale, missing, calibration.dc if calibration else None, symbols)
    weights = calibration.weights if calibration else None
    if weights is not None:
        samples *= weights
    clock = 0.0 if slips else stretch - 1
    lag = starts - whole + clock * length / 2
    if slips:
        times = margin + stretch * np.arange(length)
        samples = np.array([stretch_by(window, margin, stretch, length) for window in samples])
        missing = missing[:, times.astype(int)]
    return Windows(samples, scale, removed, weights, missing, lag, clock)


def _normalise(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zeroes the snapshots that are not finite, and scales each window by a power of two."""
    parts = samples.view(np.float32)
    missing = np.zeros(samples.shape[:2], bool)
    peak = np.maximum(parts.max(axis=(1, 2)), -parts.min(axis=(1, 2)))
    for index in np.flatnonzero(~np.isfinite(peak)):
        missing[index] = ~np.isfinite(parts[index]).all(axis=1)
        parts[index, missing[index]] = 0
        peak[index] = abs(parts[index]).max()
    scale = np.ldexp(1.0, np.clip(np.frexp(peak)[1], -126, 126))
    parts *= (1 / scale).astype(np.float32)[:, None, None]
    return scale, missing


def _remove_dc(
    samples: np.ndarray, scale: np.ndarray, missing: np.ndarray, dc: np.ndarray | None, symbols: int
) -> np.ndarray:
    """Removes `dc`, or a window's own mean where that is too far from it.

    Its own mean is the last resort: it takes 1 / T of each user's power along.
    """
    count = np.maximum((~missing).sum(axis=1), 1)
    means = np.ones(samples.shape[1], np.complex64) @ samples / count[:, None]
    if dc is None:
        dc = count * scale @ means / count.sum()
    flat = samples.view(np.float32).reshape(len(samples), 1, -1)
    power = (flat @ flat.swapaxes(1, 2))[:, 0, 0] / count - (abs(means) ** 2).sum(axis=1)
    expected = dc / scale[:, None]
    jumped = (abs(means - expected) ** 2).sum(axis=1) > DC_JUMP * power / symbols
    removed = np.where(jumped[:, None], means, expected)
    samples -= removed.astype(np.complex64)[:, None]
    if missing.any():
        samples[missing] = 0
    return removed * scale[:, None]
