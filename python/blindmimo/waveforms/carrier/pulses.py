"""Root-raised-cosine pulses."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...errors import InputError, real_number

MAX_SPS = 4096
MIN_ROLLOFF = 0.05  # below this the pulse outlasts PULSE_DELAY, and timing has too little band
PULSE_DELAY = 16  # symbols on each side of the peak; what is cut off is 53 dB down at 0.35


def check_sps(name: str, value: Any) -> Any:
    """The samples a symbol, as an int if they are whole. One means no pulse."""
    sps = real_number(name, value, 1, MAX_SPS)
    if 1 < sps < 2:
        raise InputError(f"{name} is {sps:g}, but pulses need 2 or more. Raise the sample rate.")
    return round(sps) if sps == round(sps) else sps


def check_pulse(sps: float, rolloff: float) -> tuple[Any, float]:
    """The samples a symbol and the roll-off, if they are usable."""
    return check_sps("sps", sps), real_number("rolloff", rolloff, MIN_ROLLOFF, 1)


def pulse_spectrum(frequency: np.ndarray, rolloff: float) -> np.ndarray:
    """The pulse's Fourier transform, at frequencies in cycles a symbol. It is 1 in the middle."""
    into_edge = np.clip((abs(frequency) - (1 - rolloff) / 2) / rolloff, 0, 1)
    return np.sin(np.pi / 2 * (1 - into_edge))


def pulse(time: np.ndarray, rolloff: float) -> np.ndarray:
    """The pulse of unit energy, at times in symbols.

    The flat middle of the spectrum and its two edges each give a sinc, so there is no pole.
    """
    edges = sum(
        np.sinc(rolloff * time + side / 4) * np.cos(np.pi * (time + side / 4)) for side in (-1, 1)
    )
    return (1 - rolloff) * np.sinc((1 - rolloff) * time) + rolloff * edges


class PulseShaper:
    """Turns streams of symbols into waveforms of the same mean power, chunk by chunk.

    Symbol i peaks at sample (PULSE_DELAY + i) · sps. With sps = 1 symbols pass unchanged.
    """

    def __init__(self, channels: int, sps: int, rolloff: float = 0.35) -> None:
        self.sps, self.rolloff = check_pulse(sps, rolloff)
        # Row p makes the sample that lies p after a symbol's, from the symbols around it.
        time = np.arange(self.sps)[:, None] / self.sps - np.arange(-PULSE_DELAY, PULSE_DELAY + 1)
        self._taps = (pulse(time, self.rolloff) * (abs(time) <= PULSE_DELAY)).astype(np.float32)
        self._recent = np.zeros((2 * PULSE_DELAY if self.sps > 1 else 0, channels), np.complex64)

    def push(self, symbols: np.ndarray) -> np.ndarray:
        """(n, channels) symbols to (n · sps, channels) samples."""
        symbols = np.asarray(symbols, np.complex64)
        if self.sps == 1 or not len(symbols):
            return symbols
        joined = np.ascontiguousarray(np.concatenate([self._recent, symbols]))
        self._recent = joined[len(symbols) :].copy()
        around = sliding_window_view(joined.view(np.float32), self._taps.shape[1], axis=0)
        samples = np.ascontiguousarray(self._taps @ around.swapaxes(1, 2))
        return samples.view(np.complex64).reshape(-1, symbols.shape[1])

    def flush(self) -> np.ndarray:
        """The rest of the last pulses."""
        return self.push(np.zeros_like(self._recent))
