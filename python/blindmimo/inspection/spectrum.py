"""Where one sender lies in its band, and the sender alone at a rate that suits it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal

from ..dsp.linalg import TINY, squared

MAX_BINS, LEAST_FRAMES = 1024, 32
OUTSIDE = 0.005  # of the power, on each side of the bandwidth
WHITE = 2.0  # the strongest part of the band over the weakest
KEPT = 1.5  # times the bandwidth
OVERSAMPLING = 6  # the rate over the bandwidth
MAX_SAMPLES = 2**19
PEAKED = 0.7  # the main lobe over the bandwidth. A root-raised cosine has 0.8 and more.


@dataclass(frozen=True)
class Spectrum:
    """Frequencies are in cycles a sample. With white noise of that `floor`, the power is that."""

    frequencies: np.ndarray
    powers: np.ndarray
    floor: float
    centre: float
    width: float

    @property
    def is_white(self) -> bool:
        parts = [each.mean() for each in np.array_split(self.powers, 16)]
        return bool(max(parts) < WHITE * min(parts))

    @property
    def main_lobe(self) -> "Spectrum | None":
        """If much lies beside it, as with square pulses. Its width is 1.5 of their symbol rate."""
        apart = (self.frequencies - self.centre + 0.5) % 1 - 0.5
        smooth = scipy.ndimage.median_filter(self.powers, 9, mode="wrap")  # tones do not count
        above = np.maximum(smooth - self.floor, 0) * (abs(apart) <= self.width / 2)
        if not above.any():
            return None
        weights = (above / above.sum()) ** 2
        width = float(1 / weights.sum() / len(above))
        centre = self.centre + float(weights @ apart / weights.sum())
        return replace(self, centre=centre, width=width) if width < PEAKED * self.width else None

    @classmethod
    def of(cls, samples: np.ndarray, filled: float = 1.0) -> "Spectrum":
        """The noise fills that share of the band."""
        bins = int(np.clip(len(samples) // LEAST_FRAMES, 16, MAX_BINS))
        both = scipy.signal.welch(
            samples, window="blackmanharris", nperseg=bins, detrend=False, return_onesided=False
        )
        frequencies, powers = (scipy.fft.fftshift(each).astype(float) for each in both)
        smooth = scipy.ndimage.uniform_filter1d(powers, max(bins // 64, 1), mode="wrap")
        spread = np.sqrt(bins / len(samples) / max(bins / 256, 1))
        inside = smooth[abs(frequencies) <= filled / 2]
        floor = float(np.quantile(inside, 0.08)) * (1 + spread)
        above = np.where(smooth > floor * (1.25 + 4 * spread), np.maximum(powers - floor, 0), 0)
        if not above.any():
            return cls(frequencies, powers, 0.0, 0.0, filled)
        turn = int(smooth.argmin())  # so that a sender across the band's edge stays whole
        shares = np.cumsum(np.roll(above, -turn)) / above.sum()
        low, high = frequencies[0] + (turn + np.searchsorted(shares, [OUTSIDE, 1 - OUTSIDE])) / bins
        centre = float((low + high) / 2 + 0.5) % 1 - 0.5
        return cls(frequencies, powers, floor, centre, float(high - low) + 1 / bins)


@dataclass(frozen=True)
class Baseband:
    """The sender around zero, with no noise from outside. A sample is `step` of the input's."""

    samples: np.ndarray
    step: float
    centre: float  # in the input
    width: float  # at its own rate
    noise: float  # its power, beside the signal's of one

    @classmethod
    def of(cls, samples: np.ndarray, spectrum: Spectrum) -> "Baseband":
        rate = OVERSAMPLING * spectrum.width
        count = min(len(samples), int(MAX_SAMPLES / rate))
        while scipy.fft.next_fast_len(count) != count:
            count -= 1
        size, middle = (
            scipy.fft.next_fast_len(int(rate * count) + 16),
            round(spectrum.centre * count),
        )
        bins, reach = (
            np.rint(size * scipy.fft.fftfreq(size)),
            min(KEPT * spectrum.width, 1) * count / 2,
        )
        gains = np.clip((reach - abs(bins)) / (0.1 * reach), 0, 1).astype(np.float32)
        kept = scipy.fft.fft(samples[:count]).take(middle + bins.astype(int), mode="wrap") * gains
        own = scipy.fft.ifft(kept) * np.float32(size / count)
        noise = spectrum.floor * float(np.sum(gains**2)) / count
        total = float(squared(own).mean(dtype=float))
        signal = max(total - noise, 0.01 * total, TINY)
        own = (own / np.sqrt(signal)).astype(np.complex64)
        return cls(own, count / size, middle / count, spectrum.width * count / size, noise / signal)

    @property
    def kurtosis(self) -> float:
        """The signal's own: one for a constant envelope, and two for noise."""
        fourth = float(np.mean(squared(self.samples) ** 2, dtype=float))
        return fourth - 4 * self.noise - 2 * self.noise**2
