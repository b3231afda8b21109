"""Tells from their samples whether files were recorded at the same time, or by the same antennas.

Antennas that listen together hear the same signals, perhaps later or at another
frequency. One array's files from different times hear different signals from the same directions.
Tones and DC are alike at all times, so they are taken out first.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, squared
from ..dsp.spectra import centred, spread
from .source import Samples

WINDOW = 4096  # snapshots. Nothing is concluded from a shorter file.
PLACES = 4  # of the windows in a file, since its senders may be silent for a while
# For narrow signals, and for late ones: the last has most in common at a delay of 100,000.
LONG_WINDOWS = 2**15, 2**18
MAX_CHANNELS = 4  # of one file, or of one part
BAND_BINS = 32  # a bin far above the others in so many is a tone
TONE_POWER = 10.0  # times their median; noise passes that in one bin of 1000
# A signal's band is so far above the lower third of the spectrum. A filter's skirts lie below that.
SIGNAL_POWER = 10.0
MIN_COHERENCE = 0.15  # a sender 7 dB below the noise; a frame's header that recurs gives less
CLEAR_COHERENCE = 0.35  # what a signal must give, for its absence to count
# Of a coherence's square over its variance by chance: once in 10**6, over all delays and pairs.
MIN_SIGNIFICANCE = 30.0
MAX_CHANGE = 0.3  # of the antennas' correlations from part to part, relative to their size


def window(samples: Samples, start: int, count: int) -> np.ndarray:
    """Up to `count` snapshots from `start`, as (n, channels)."""
    out = np.empty((min(count, samples.snapshots - start), samples.channels), np.complex128)
    samples.read(start, out)
    return out


def without_tones(signals: np.ndarray) -> np.ndarray:
    """The spectra of (A, n) signals, with the same weights on all. n may lose a few samples."""
    size = signals.shape[1] // BAND_BINS * BAND_BINS
    taper = np.hanning(size).astype(np.float32)
    spectra = scipy.fft.fft(signals[:, :size] * taper)
    power = squared(spectra).mean(axis=0).reshape(-1, BAND_BINS) + TINY
    most = TONE_POWER * np.median(power, axis=1, keepdims=True)
    return spectra * np.minimum(most / power, 1).ravel()


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.sqrt(squared(rows).sum(axis=1, keepdims=True) + TINY)


def _signals(files: Sequence[Samples], start: int, count: int) -> np.ndarray:
    """A few of the channels of files that lie side by side, as (A, count) at unit energy."""
    chosen = [files[n] for n in spread(len(files), MAX_CHANNELS)]
    pieces = []
    for first in range(start, start + count, WINDOW):
        size = min(WINDOW, start + count - first)
        rows = np.hstack([window(samples, first, size) for samples in chosen])
        pieces.append(rows[:, spread(rows.shape[1], MAX_CHANNELS)])
    return _unit(centred(np.concatenate(pieces)))


def _correlations(rows: np.ndarray) -> np.ndarray:
    """Between each two antennas."""
    unit = _unit(rows)
    return (unit @ unit.conj().T)[np.triu_indices(len(unit), 1)]


def _holds_signal(spectra: np.ndarray) -> bool:
    """Whether much of the power lies in a band that stands out, or is common to the antennas."""
    bands = np.median(squared(spectra).mean(axis=0).reshape(-1, BAND_BINS), axis=1)
    signal = bands[bands > SIGNAL_POWER * np.quantile(bands, 1 / 3)].sum()
    stands_out = signal > CLEAR_COHERENCE * bands.sum()
    return bool(stands_out or (abs(_correlations(spectra)) > CLEAR_COHERENCE).any())


def _bunching(rows: np.ndarray) -> np.ndarray:
    """One over the number of values that hold the energy of each row, which is 1."""
    return (squared(rows) ** 2).sum(axis=1)


def _cohere(ours: np.ndarray, theirs: np.ndarray, shifted: bool = False) -> bool | None:
    """Whether any two of these spectra are of one signal. None if it is too narrow or too short.

    It tries every delay, and with `shifted` also every frequency offset at no delay.
    """
    spectra = _unit(ours), _unit(theirs)
    signals = tuple(scipy.fft.ifft(each, norm="ortho") for each in spectra)
    chance = np.maximum(*(np.sqrt(np.outer(*map(_bunching, both))) for both in (spectra, signals)))
    least = np.maximum(MIN_COHERENCE**2, MIN_SIGNIFICANCE * chance)
    for ours, theirs in (spectra, signals)[: 1 + shifted]:
        for one, floors in zip(ours, least, strict=True):
            peaks = squared(scipy.fft.fft(one * theirs.conj())).max(axis=1)
            if (peaks > floors).any():
                return True
    return False if least.min() < CLEAR_COHERENCE**2 else None


def _places(files: Sequence[Samples]) -> list[int]:
    length = min(samples.snapshots for samples in files)
    return [WINDOW * int(n) for n in spread(length // WINDOW, PLACES)]


def _is_narrow(signals: np.ndarray, spectra: np.ndarray) -> bool:
    """Whether much of their power went with the tones. The taper leaves 3/8 of it."""
    left = squared(spectra).mean() / (3 / 8 * squared(signals).sum(axis=1).mean() + TINY)
    return bool(signals.any() and left < 1 - CLEAR_COHERENCE)


def share_a_signal(first: Samples, second: Samples) -> bool | None:
    """Whether two files were recorded together. None unless each holds a signal that shows it."""
    heard = None
    for start in _places([first, second]):
        signals = [_signals([each], start, WINDOW) for each in (first, second)]
        pair = list(map(without_tones, signals))
        if _cohere(pair[0], pair[1]):
            return True
        if heard is None and all(map(_holds_signal, pair)) | all(map(_is_narrow, signals, pair)):
            heard = start
    if heard is None:
        return None
    length = min(first.snapshots, second.snapshots)
    for count in sorted({min(size, length) for size in LONG_WINDOWS}):
        start = min(max(heard - count // 2, 0), length - count)
        pair = [without_tones(_signals([each], start, count)) for each in (first, second)]
        if verdict := _cohere(pair[0][:2], pair[1][:2], shifted=True):
            return True
    return verdict if all(map(_holds_signal, pair)) else None


def have_same_directions(first: Sequence[Samples], second: Sequence[Samples]) -> bool:
    """Whether the antennas in two sets of files correlate among themselves in the same way."""
    found = []
    for files in (first, second):
        each = [_correlations(_signals(files, start, WINDOW)) for start in _places(files)]
        if not (heard := [one for one in each if (abs(one) > MIN_COHERENCE).any()]):
            return False
        found.append(np.mean(heard, axis=0))
    return bool(np.linalg.norm(found[0] - found[1]) < MAX_CHANGE * np.linalg.norm(found[0]))
