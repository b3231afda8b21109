"""5G NR's OFDM as a `Waveform`: 3GPP TS 38.211, sections 5.3.1 and 5.4.

It differs from plain OFDM in three points. The middle subcarrier is in use. The first prefix of
each half millisecond is longer. And the carrier's phase starts anew with each symbol.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from .ofdm.waveform import Ofdm

PRB, SYMBOLS = 12, 14
FFT_STEP = 128  # an FFT's length is a multiple, so that the prefixes are whole
MOST_FILLED = 0.9  # of an FFT that is chosen freely


def slots_a_frame(spacing_khz: int) -> int:
    return 10 * spacing_khz // 15


def fft_for(prbs: int, spacing_khz: int, sample_rate: float) -> int:
    """That of the sample rate if there is one, and it is not far too long. Else a power of two."""
    least = max(FFT_STEP, 2 ** math.ceil(math.log2(PRB * prbs / MOST_FILLED)))
    own = sample_rate / (1e3 * spacing_khz)
    is_whole = math.isclose(own, round(own / FFT_STEP) * FFT_STEP, rel_tol=1e-9)
    return round(own) if is_whole and PRB * prbs < own <= 4 * least else least


@dataclass(frozen=True)
class Nr(Ofdm):
    """Slots are numbered as in the radio frame. `prefix` and `step` are the usual ones."""

    spacing_khz: int = 30
    centre: float = 0.0  # in hertz

    @classmethod
    def of(cls, prbs: int, spacing_khz: int, sample_rate: float, centre: float) -> "Nr":
        fft = fft_for(prbs, spacing_khz, sample_rate)
        return cls(fft, 9 * fft // 128, PRB * prbs, (), SYMBOLS, spacing_khz, centre)

    @cached_property
    def numbers(self) -> np.ndarray:
        return np.arange(self.subcarriers) - self.subcarriers // 2

    @cached_property
    def used(self) -> np.ndarray:
        return np.ones(self.subcarriers, bool)

    @property
    def frame_snapshots(self) -> int:
        """On average."""
        return 15 * self.fft

    @cached_property
    def prefixes(self) -> np.ndarray:
        """Of each symbol of a subframe, which lasts a millisecond."""
        scale = self.spacing_khz // 15
        is_long = np.arange(SYMBOLS * scale) % (SYMBOLS // 2 * scale) == 0
        return self.prefix + is_long * (scale * self.fft // 128)

    @cached_property
    def phases(self) -> np.ndarray:
        rate, bodies = 1000 * self.spacing_khz * self.fft, np.cumsum(self.prefixes + self.fft)
        return np.array(
            [float(Fraction(self.centre) * (x - self.fft) / rate % 1) for x in bodies.tolist()]
        )
