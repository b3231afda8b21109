"""OFDM's sizes at the sender's own rate, and which of its subcarriers carry data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from ..dsp.linalg import TINY, squared
from ..dsp.spectra import blocks_of, spread
from ..limits import MAX_CLOCK, MAX_FFT
from ..waveforms.ofdm.prefix import MAX_ANTENNAS, Prefixes
from ..waveforms.ofdm.waveform import Ofdm
from ..waveforms.rates import Resampler
from .lines import turned
from .prefix import LEAST_SUBCARRIERS

LEAST_SYMBOLS, MAX_SYMBOLS = 12, 96  # over more, the clock would move the timing
FFT_ERROR, STEP_ERROR = 0.2, 0.3  # in cycles of the bandwidth; in symbols, over all of them
EMPTY = 0.12  # a subcarrier's power over that of the stronger ones around it
AROUND = 9  # subcarriers
SPREADS = 6.0  # of the noise's power, by which a subcarrier must exceed it
SHARP = 4.0  # by which the power falls from a subcarrier to an empty one
PILOT = 0.8  # how nearly its steps from symbol to symbol are all none or half a turn


class Numerology(NamedTuple):
    ofdm: Ofdm
    carrier: float  # in cycles a sample
    length: float  # of the FFT, in samples


def numerology_of(samples: np.ndarray, fft: float, step: float, width: float) -> Numerology | None:
    """Of (n, M) samples with the signal around zero, from the lengths that its prefix has shown.

    None unless an empty subcarrier lies in its middle, as the receiver needs it.
    """
    if len(samples) < (LEAST_SYMBOLS + 2) * step:
        return None
    for size, prefix, scale in _sizes(fft, step, width, len(samples) / step):
        own = samples[: int((MAX_SYMBOLS + 2) * step), spread(samples.shape[1], MAX_ANTENNAS)]
        if scale != 1:
            passed = min(width * 0.55, 0.47 * min(1 / scale, 1))
            own = Resampler(own.shape[1], scale, passed, min(1, 1 / scale)).push(own)
        if found := _subcarriers(own / (abs(own).max() + TINY), size, prefix, width * scale):
            return Numerology(found[0], found[1] / (size * scale), size * scale)
    return None


def _sizes(
    fft: float, step: float, width: float, symbols: float
) -> Iterator[tuple[int, int, float]]:
    """A whole FFT and prefix, and the samples for each of theirs: one, or else what makes the FFT a
    power of two."""
    fft_error = FFT_ERROR / width + MAX_CLOCK * fft
    is_usual = round(fft).bit_count() == 1  # other whole numbers are often chance
    step_error = step * (MAX_CLOCK + STEP_ERROR / symbols**1.5 / (1 if is_usual else 6))
    if abs(step - round(step)) < min(step_error, 0.25) and abs(fft - round(fft)) < fft_error:
        yield round(fft), round(step) - round(fft), 1
    size = 2 ** int(np.ceil(np.log2(width * fft)))
    for each in (size, 2 * size):
        prefix = round(each * (step / fft - 1))
        is_near = abs(step * each / (each + prefix) - fft) < fft_error + step_error
        if is_near and prefix and each <= MAX_FFT:
            yield each, prefix, step / (each + prefix)


def _subcarriers(
    samples: np.ndarray, fft: int, prefix: int, width: float
) -> tuple[Ofdm, float] | None:
    """And the carrier, in spacings."""
    step = fft + prefix
    count = min((len(samples) - fft) // step, MAX_SYMBOLS)
    rough = Ofdm(fft, prefix, min(int(width * fft), fft - 1) // 2 * 2, (), count)
    if count <= LEAST_SYMBOLS or not (
        timing := Prefixes.of(samples[: count * step + fft], rough).timing()
    ):
        return None
    first = round(timing.start + timing.window) % step
    still = turned(samples[first:].T, timing.cfo / fft)[:, : (count - 1) * step]
    grid = scipy.fft.fftshift(scipy.fft.fft(blocks_of(still, step)[..., :fft]), axes=-1)
    powers = squared(grid).mean(axis=(0, 1), dtype=float)
    is_inside = abs(np.arange(fft) - fft // 2) < width * fft * 0.6 + 2
    floor = np.sort(powers[is_inside])[: max(fft // 64, 1)].mean()
    powers = np.maximum(powers - floor, floor / np.sqrt(grid[..., 0].size) + TINY)
    around = scipy.ndimage.percentile_filter(powers, 75, AROUND, mode="wrap")
    is_used = (powers > EMPTY * around) & (powers > SPREADS * powers.min()) & is_inside
    is_used &= around > EMPTY / 4 * np.quantile(powers[is_inside], 0.9)
    if is_used.sum() < LEAST_SUBCARRIERS:
        return None
    low, high = np.flatnonzero(is_used)[[0, -1]].tolist()
    middle = (low + high) // 2
    for run in scipy.ndimage.find_objects(scipy.ndimage.label(~is_used[low:high])[0]):
        start, stop = low + run[0].start, low + run[0].stop
        if min(powers[start - 1] / powers[start], powers[stop] / powers[stop - 1]) < SHARP:
            is_used[start:stop] = True  # a fade
    if (high - low) % 2 or is_used[middle]:
        return None
    numbers = np.arange(fft) - middle
    left_out = (~is_used | _pilots(grid, is_used)) & (abs(numbers) <= high - middle)
    skip = tuple(each for each in numbers[left_out].tolist() if each)
    return Ofdm(fft, prefix, high - low, skip, 1), middle - fft // 2 + timing.cfo


def _pilots(grid: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Subcarriers that keep their phase, or use BPSK among others that do not."""
    steps = (grid[:, 1:] * grid[:, :-1].conj()).sum(axis=0)
    steps /= abs(steps) + TINY
    realness = abs((steps**2).mean(axis=0))
    is_bpsk = np.median(realness[is_used]) > PILOT / 2
    return (abs(steps.mean(axis=0)) if is_bpsk else realness) > PILOT
