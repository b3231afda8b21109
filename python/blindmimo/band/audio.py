"""Turns a channel's samples into sound: FM, AM and single sideband."""

import math

import numpy as np
import scipy.signal

from ..dsp.linalg import phasor
from ..errors import InputError, one_of, real_number
from ..waveforms.rates import Resampler
from .selection import in_hertz

AUDIO_RATE = 48_000
KINDS = ("fm", "wfm", "am", "usb", "lsb")
LOUDNESS = 0.5  # of full scale: FM at its full deviation, and AM at its full depth
DEVIATIONS = {"fm": 5e3, "wfm": 75e3}
TOPS = {"fm": 4e3, "wfm": 15e3, "am": 5e3}  # of the sound, in hertz
BOTTOM = 20.0  # which takes out a carrier, or its offset
SIDEBAND = 200.0, 3000.0
DE_EMPHASIS = 75.0  # microseconds
PASSED = 0.4  # of the lower rate, by the resampler
LEAST_RATES = {"wfm": 100e3}
LEAST_RATE, MOST_RATE = 6e3, 25e6
LEVEL_SECONDS = {"am": 0.05, "usb": 0.5, "lsb": 0.5}  # of the gain control
SPEECH_RMS = 0.12  # of full scale, for a sideband
FADE = 240  # samples, in which the squelch opens and closes


class _Filter:
    def __init__(self, sections: np.ndarray) -> None:
        self._sections, self._state = sections, np.zeros((len(sections), 2))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if len(samples):
            samples, self._state = scipy.signal.sosfilt(self._sections, samples, zi=self._state)
        return samples


def _one_pole(seconds: float) -> np.ndarray:
    decay = math.exp(-1 / (seconds * AUDIO_RATE))
    return np.array([[1 - decay, 0, 0, 1, -decay, 0]])


def check(kind: str, sample_rate: float | None) -> None:
    least = LEAST_RATES.get(one_of("audio", kind, KINDS), LEAST_RATE)
    if not sample_rate:
        raise InputError("Sound needs the sample rate. Give that too.")
    if not least <= sample_rate <= MOST_RATE:
        raise InputError(
            f"The sound {kind} needs a channel at {in_hertz(least)} to {in_hertz(MOST_RATE)}, not "
            f"at {in_hertz(sample_rate)}. Give another output rate."
        )


class Demodulator:
    """Sound sample n belongs to the time n / AUDIO_RATE. It begins at the channel's sample `first`.

    With a `de_emphasis` of zero, FM is the discriminator's plain output, for decoders of data.
    """

    def __init__(
        self, kind: str, sample_rate: float, de_emphasis: float = DE_EMPHASIS, first: int = 0
    ) -> None:
        check(kind, sample_rate)
        self._kind, self._rate, step = kind, sample_rate, sample_rate / AUDIO_RATE
        period = min(1, 1 / step)
        self._resampler = Resampler(1, step, PASSED * period, period)
        self._resampler.start_at(first, math.ceil(first / step))
        self._last = np.zeros(1, complex)
        seconds = 1e-6 * real_number("The de-emphasis", de_emphasis, 0, 1e4)
        sections = [np.array([[1.0, 0, 0, 1, 0, 0]])]
        if kind in ("usb", "lsb"):
            half = (SIDEBAND[1] - SIDEBAND[0]) / 2
            sections = [scipy.signal.ellip(8, 0.2, 70, half, fs=AUDIO_RATE, output="sos")]
        elif kind != "fm" or seconds:
            sections = [
                scipy.signal.ellip(6, 0.1, 60, TOPS[kind], fs=AUDIO_RATE, output="sos"),
                scipy.signal.butter(1, BOTTOM, "highpass", fs=AUDIO_RATE, output="sos"),
                *([_one_pole(seconds)] if seconds and kind != "am" else []),
            ]
        self._filter = _Filter(np.vstack(sections))
        self._means = [_Filter(_one_pole(LEVEL_SECONDS.get(kind, 1))) for _ in range(2)]

    @property
    def made(self) -> int:
        """The number of the next sound sample."""
        return self._resampler.made

    def push(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        """Takes (n,) samples, and gives sound within about ±1."""
        kind, first = self._kind, self.made
        if kind == "wfm":
            samples = self._discriminated(samples, self._rate).astype(np.complex64)
        pieces = [self._resampler.push(samples[:, None])]
        samples = np.concatenate(pieces + ([self._resampler.flush()] if last else []))[:, 0]
        samples = samples.astype(complex)
        if kind == "wfm":
            return self._filter(samples.real)
        if kind == "fm":
            return self._filter(self._discriminated(samples, AUDIO_RATE))
        if kind == "am":
            carrier = self._mean(abs(samples))
            depth = np.divide(abs(samples) - carrier, carrier, where=carrier > 0, out=0 * carrier)
            return self._filter(LOUDNESS * np.minimum(depth, 1 / LOUDNESS))
        middle = sum(SIDEBAND) / 2 / AUDIO_RATE * (1 if kind == "usb" else -1)
        turns = phasor(2 * np.pi * (middle * np.arange(first, self.made) % 1))
        sound = (self._filter(samples * turns.conj()) * turns).real
        level = np.sqrt(self._mean(sound**2)) / SPEECH_RMS
        return np.tanh(np.divide(sound, level, where=level > 0, out=0 * level))

    def _discriminated(self, samples: np.ndarray, rate: float) -> np.ndarray:
        both = np.concatenate([self._last, samples])
        self._last = both[-1:]
        return np.angle(both[1:] * both[:-1].conj()) * (
            LOUDNESS * rate / (2 * np.pi * DEVIATIONS[self._kind])
        )

    def _mean(self, values: np.ndarray) -> np.ndarray:
        """Of those so far that are not missing, the more recent the more."""
        sums, weights = self._means[0](values), self._means[1](1.0 * (values != 0))
        return sums / np.maximum(weights, 1e-30)


class Squelch:
    """Fades the sound in and out at the times that it is told."""

    def __init__(self) -> None:
        self._changes: list[tuple[int, bool]] = []
        self._is_open, self._gain = False, 0.0

    def set(self, sample: int, is_open: bool) -> None:
        self._changes.append((sample, is_open))

    def __call__(self, first: int, sound: np.ndarray) -> np.ndarray:
        gains, done = np.empty(len(sound)), 0
        while done < len(sound):
            while self._changes and self._changes[0][0] <= first + done:
                self._is_open = self._changes.pop(0)[1]
            stop = min(self._changes[0][0] - first, len(sound)) if self._changes else len(sound)
            steps = np.arange(1, stop - done + 1) / (FADE if self._is_open else -FADE)
            gains[done:stop] = np.clip(self._gain + steps, 0, 1)
            self._gain, done = gains[stop - 1], stop
        return sound * gains
