"""OFDM as a `Waveform` at a sample rate that is not the FFT's length times the spacing."""

import math
from dataclasses import dataclass

from ...errors import InputError
from ..interface import Modulator
from ..rates import Converted, Resampler
from .waveform import Ofdm

MAX_OVERSAMPLING = 4096
# Of the lower rate, on each side. A filter that passes this much is 120 of its samples long.
MAX_PASSED = 0.48
SAME_RATE = 1e-9  # rates that differ by less than this share differ only by rounding


@dataclass(frozen=True)
class Resampled:
    ofdm: Ofdm
    oversampling: float  # samples for each of the FFT's

    @property
    def frame_snapshots(self) -> float:
        return self.ofdm.frame_snapshots * self.oversampling

    @property
    def bandwidth(self) -> float:
        return self.ofdm.bandwidth / self.oversampling

    @property
    def passed(self) -> float:
        """What the filter keeps on each side, in cycles a sample."""
        return min(_edge(self.ofdm) / self.oversampling, MAX_PASSED / max(self.oversampling, 1))

    def modulator(self, channels: int) -> Modulator:
        ratio = self.oversampling
        resampler = Resampler(channels, 1 / ratio, self.passed * ratio, min(ratio, 1))
        return Converted(self.ofdm.modulator(channels), resampler)


def _edge(ofdm: Ofdm) -> float:
    """Of the band, in the FFT's rate: one spacing past the last subcarrier's centre, which leaves
    room for the carrier's offset."""
    return (ofdm.subcarriers / 2 + 1) / ofdm.fft


def least_oversampling(ofdm: Ofdm) -> float:
    """At which the band still passes the filter."""
    return min(_edge(ofdm) / MAX_PASSED, 1.0)


def oversampling_for(ofdm: Ofdm, spacing: float, sample_rate: float) -> float:
    """The samples for each of the FFT's, if the rate can carry the subcarriers."""
    if not sample_rate:
        raise InputError(
            "A subcarrier spacing needs the sample rate. Give that too, or leave the spacing out "
            f"if the rate is {ofdm.fft} times it."
        )
    own = ofdm.fft * spacing
    if math.isclose(sample_rate, own, rel_tol=SAME_RATE):
        return 1.0
    least = least_oversampling(ofdm) * own
    if sample_rate < least * (1 - SAME_RATE):
        raise InputError(
            f"{ofdm.subcarriers} subcarriers {spacing:.10g} Hz apart do not fit into "
            f"{sample_rate:.10g} samples a second. Raise the sample rate to at least "
            f"{math.ceil(least):d}, or check the spacing."
        )
    if sample_rate > MAX_OVERSAMPLING * own:
        raise InputError(
            f"{sample_rate:.10g} samples a second are over {MAX_OVERSAMPLING} times the {own:.10g} "
            "that this OFDM needs. Lower the sample rate, or check that the spacing is in hertz."
        )
    return sample_rate / own
