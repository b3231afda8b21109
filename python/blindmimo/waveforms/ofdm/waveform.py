"""OFDM as a `Waveform`: where the subcarriers lie, and how a slot becomes samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from ...dsp.linalg import phasor
from ...errors import InputError, whole_number
from ...limits import MAX_FFT


def whole_numbers(name: str, values: object) -> tuple[int, ...]:
    """Subcarrier numbers, in order and each once."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of subcarriers, such as (-7, 7), not {values!r}.")
    return tuple(sorted({whole_number(name, each, -MAX_FFT, MAX_FFT) for each in values}))


@dataclass(frozen=True)
class Ofdm:
    """Refuses settings that cannot work. Subcarriers are numbered from DC."""

    fft: int
    prefix: int
    subcarriers: int
    skip: tuple[int, ...]
    symbols: int

    def __post_init__(self) -> None:
        if self.prefix > self.fft:
            raise InputError(
                f"The prefix of {self.prefix} samples is longer than the FFT of {self.fft}, whose "
                f"end it repeats. Use a shorter prefix, such as {max(self.fft // 8, 1)}."
            )
        if self.subcarriers % 2 or self.subcarriers >= self.fft:
            raise InputError(
                f"subcarriers is {self.subcarriers}, but half lie on each side of DC in an FFT of "
                f"{self.fft}. Use an even number below {self.fft}, such as {self.fft * 3 // 8 * 2}."
            )
        half = self.subcarriers // 2
        if outside := [each for each in self.skip if abs(each) > half]:
            raise InputError(
                f"skip names subcarrier {outside[0]}, but they are numbered from {-half} to {half}."
            )
        if not self.used.any():
            raise InputError("skip leaves no subcarrier for data. Skip fewer.")

    @cached_property
    def numbers(self) -> np.ndarray:
        """The columns of a slot's grid: every subcarrier from the lowest to the highest, and DC."""
        return np.arange(-(self.subcarriers // 2), self.subcarriers // 2 + 1)

    @cached_property
    def used(self) -> np.ndarray:
        """Which of them carry data."""
        return ~np.isin(self.numbers, [0, *self.skip])

    @property
    def frame_len(self) -> int:
        return self.symbols * int(self.used.sum())

    @property
    def step(self) -> int:
        """Samples from one OFDM symbol to the next."""
        return self.fft + self.prefix

    @property
    def frame_snapshots(self) -> int:
        return self.symbols * self.step

    @property
    def bandwidth(self) -> float:
        return len(self.numbers) / self.fft

    @cached_property
    def prefixes(self) -> np.ndarray:
        """Of each symbol, over as many slots as it takes them to repeat."""
        return np.full(self.symbols, self.prefix)

    @cached_property
    def phases(self) -> np.ndarray:
        """The cycles by which the sender turns each of those back."""
        return np.zeros(len(self.prefixes))

    @cached_property
    def places(self) -> np.ndarray:
        """(slots, symbols) where each would start with the usual prefix, in slots of the mean
        length after its own slot's start."""
        starts = (np.cumsum(self.prefixes + self.fft) - self.step).reshape(-1, self.symbols)
        return starts / self.frame_snapshots - np.arange(len(starts))[:, None]

    def modulator(self, channels: int) -> "OfdmModulator":
        return OfdmModulator(self, channels)


class OfdmModulator:
    """Turns streams of symbols into waveforms of the same mean power, chunk by chunk."""

    def __init__(self, ofdm: Ofdm, channels: int) -> None:
        self._ofdm, self._bins = ofdm, ofdm.numbers[ofdm.used]
        self._waiting = np.zeros((0, channels), np.complex64)
        self._made = 0  # OFDM symbols

    def push(self, symbols: np.ndarray) -> np.ndarray:
        """(n, channels) symbols to the samples of the OFDM symbols that they complete."""
        fft, width, channels = self._ofdm.fft, len(self._bins), self._waiting.shape[1]
        joined = np.concatenate([self._waiting, np.asarray(symbols, np.complex64)])
        count = len(joined) // width
        self._waiting = joined[count * width :].copy()
        spectra = np.zeros((count, fft, channels), np.complex64)
        spectra[:, self._bins] = joined[: count * width].reshape(count, width, channels)
        bodies = scipy.fft.ifft(spectra, axis=1, norm="forward") * np.float32(width**-0.5)
        places = (self._made + np.arange(count)) % len(self._ofdm.prefixes)
        prefixes, longest = self._ofdm.prefixes[places], self._ofdm.prefixes.max()
        self._made += count
        if self._ofdm.phases.any():
            bodies *= phasor(-2 * np.pi * self._ofdm.phases[places])[:, None, None]
        whole = np.concatenate([bodies[:, fft - longest :], bodies], axis=1)
        if self._ofdm.prefix == longest:
            return whole.reshape(-1, channels)
        return whole[np.arange(longest + fft) >= longest - prefixes[:, None]]

    def flush(self) -> np.ndarray:
        """An unfinished OFDM symbol, filled with zeros."""
        missing = -len(self._waiting) % len(self._bins)
        return self.push(np.zeros((missing, self._waiting.shape[1]), np.complex64))
