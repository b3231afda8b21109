"""An FFT channeliser by overlap-save: one transform of the band serves all its channels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..antennas.history import History
from ..dsp.linalg import phasor
from ..dsp.resampling import REACH, TRANSITION, Lowpass
from ..errors import InputError
from ..limits import SAMPLE_BYTES
from ..waveforms.rates import Resampler
from .selection import Selection, in_hertz, spelled

SKIRT = 0.1  # of the bandwidth: from the filter's flat top to its stop band, 70 dB down
GUARDS = 8  # in a block, at least. One at each end is thrown away.
MIN_BLOCK, MAX_BLOCK_BYTES = 1024, 2**26
# The FFT gives the output rate itself if that is at most so many bandwidths, and an output falls on
# a snapshot often enough. Otherwise it gives about the second number, which is then resampled.
MAX_OVERSAMPLING, OVERSAMPLING = 2.5, 1.4
MAX_PERIOD = 1024  # snapshots, or the filter's reach if that is longer


@dataclass(frozen=True)
class FilterBank:
    """The sizes. Lengths are in snapshots of the band, and widths in cycles a snapshot."""

    ratio: Fraction  # the channels' rate over the band's
    size: int
    guard: int
    stopped: float  # on each side of a channel's middle
    passed: float
    step: float  # of the channels' samples, in one of the output

    @classmethod
    def of(cls, chosen: Selection, antennas: int) -> "FilterBank":
        width, out = (each / chosen.sample_rate for each in (chosen.bandwidth, chosen.out_rate))
        stopped = min((1 + SKIRT) * width, out, 1) / 2
        reach = math.ceil(REACH * TRANSITION / (SKIRT * width))
        least = 1.25 * GUARDS * reach * antennas * SAMPLE_BYTES / MAX_BLOCK_BYTES
        if least > 1:
            raise InputError(
                f"A bandwidth of {in_hertz(chosen.bandwidth)} is too narrow for {antennas} "
                f"antennas at this sample rate. Give at least "
                f"{spelled(float(f'{1.05 * least * chosen.bandwidth:.2g}'))}."
            )
        ratio, step = Fraction(out).limit_denominator(max(MAX_PERIOD, reach // 4)), 1.0
        if not math.isclose(ratio, out, rel_tol=1e-13) or out > min(MAX_OVERSAMPLING * width, 1):
            every = max(int(1 / (OVERSAMPLING * width)), 1)
            while scipy.fft.next_fast_len(every, real=True) != every:
                every -= 1
            ratio, step = Fraction(1, every), 1 / (every * out)
        period = ratio.denominator
        guard = -(-reach // period) * period
        periods = -(-max(GUARDS * guard, MIN_BLOCK) // period)
        size = scipy.fft.next_fast_len(periods, real=True) * period
        return cls(ratio, size, guard, stopped, stopped - SKIRT * width, step)

    @property
    def hop(self) -> int:
        return self.size - 2 * self.guard

    def samples_in(self, snapshots: int) -> int:
        """How many of a channel's samples lie before that snapshot."""
        return -(-snapshots * self.ratio.numerator // self.ratio.denominator)

    def outputs_in(self, snapshots: int) -> int:
        """Likewise at the output's rate."""
        return math.ceil(self.samples_in(snapshots) / self.step)

    def resampler(self, channels: int) -> Resampler:
        """From a channel's rate to the output's, for a `step` other than one."""
        period = min(1, 1 / self.step)
        return Resampler(channels, self.step, self.passed / self.ratio, period)

    @cached_property
    def response(self) -> np.ndarray:
        """For the bins from one stop band to the other, with the transforms' scale."""
        taps = Lowpass(self.passed, self.stopped).taps[0]
        side = min(int(self.stopped * self.size), (self.samples_in(self.size) - 1) // 2)
        gains = abs(scipy.fft.fft(taps, self.size))[np.arange(-side, side + 1)]
        return gains * np.float32(self.ratio)


@dataclass(frozen=True)
class Spectra:
    """Some blocks of the band."""

    values: np.ndarray  # (blocks, size, M)
    block: int  # the number of the first
    first: int  # of the channels' samples that they give
    stop: int


class Channeliser:
    """Transforms a stretch with no gap from the snapshot `origin` on, `blocks` at a time.

    Blocks are counted from the stream's start, so a channel's samples keep their times over a gap.
    """

    def __init__(self, bank: FilterBank, antennas: int, blocks: int, origin: int = 0) -> None:
        self._bank, self._blocks, self._history = bank, blocks, History(antennas)
        self._history.skip(origin)
        self._block, self._made = origin // bank.hop, bank.samples_in(origin)

    def push(self, snapshots: np.ndarray, last: bool = False) -> Iterator[Spectra]:
        bank, history = self._bank, self._history
        history.append(snapshots)
        while self._made < (total := bank.samples_in(history.end)):
            start = self._block * bank.hop - bank.guard
            stop = start + self._blocks * bank.hop + 2 * bank.guard
            if stop > history.end and not last:
                return
            is_held = history.first <= start and stop <= history.end
            held = history.between(start, stop) if is_held else history.padded(start, stop)
            blocks = sliding_window_view(held, bank.size, axis=0)[:: bank.hop].swapaxes(1, 2)
            block, first, self._block = self._block, self._made, self._block + self._blocks
            self._made = min(bank.samples_in(self._block * bank.hop), total)
            history.forget(stop - 2 * bank.guard)
            yield Spectra(scipy.fft.fft(blocks, axis=1), block, first, self._made)


class Tuner:
    """Moves exactly the frequency `offset`, in cycles a snapshot, to zero, and filters."""

    def __init__(self, bank: FilterBank, antennas: int, offset: float) -> None:
        self._bank, self._offset = bank, offset
        middle, side = round(offset * bank.size), len(bank.response) // 2
        bins = np.arange(-side, side + 1)
        inside = abs(middle + bins) <= bank.size / 2
        self._length, guard = bank.samples_in(bank.size), bank.samples_in(bank.guard)
        # In the order of the inverse transform, whose other bins are zeros
        self._bins, gains = np.zeros(self._length, int), np.zeros(self._length, np.float32)
        self._bins[bins[inside]] = (middle + bins[inside]) % bank.size
        gains[bins[inside]] = bank.response[inside]
        self._kept = slice(guard, self._length - guard)
        times = np.arange(self._length)[self._kept] / float(bank.ratio)
        turns = phasor(-2 * np.pi * (offset - middle / bank.size) * times)
        # numpy is slow over a short last axis
        self._gains = np.repeat(gains[:, None], 2 * antennas, axis=1)
        self._turns = np.repeat(turns[:, None], antennas, axis=1)

    def __call__(self, spectra: Spectra) -> np.ndarray:
        """The channel's (n, M) samples from `spectra.first` on."""
        bank, count = self._bank, len(spectra.values)
        bins = spectra.values.take(self._bins, axis=1)
        np.multiply(bins.view(np.float32), self._gains, out=bins.view(np.float32))
        samples = scipy.fft.ifft(bins, axis=1, overwrite_x=True)[:, self._kept] * self._turns
        starts = (spectra.block + np.arange(count)) * bank.hop - bank.guard
        samples *= phasor(-2 * np.pi * (self._offset * starts % 1))[:, None, None]
        base = bank.samples_in(spectra.block * bank.hop)
        return samples.reshape(-1, samples.shape[2])[spectra.first - base : spectra.stop - base]
