"""The single carrier as a `Waveform`."""

from dataclasses import dataclass

from ..interface import Modulator
from ..rates import Converted, Resampler
from .pulses import PulseShaper, check_pulse

MAX_WORKING_SPS, CONVERTED_SPS = 8, 4


@dataclass(frozen=True)
class Carrier:
    frame_len: int
    sps: float
    rolloff: float

    check = staticmethod(check_pulse)

    @property
    def frame_snapshots(self) -> float:
        return self.frame_len * self.sps

    @property
    def bandwidth(self) -> float:
        return min((1 + self.rolloff) / self.sps, 1.0)

    @property
    def working_sps(self) -> int:
        """The samples a symbol that the modem works at. Other rates are converted."""
        whole = self.sps == round(self.sps) and self.sps <= MAX_WORKING_SPS
        return round(self.sps) if whole else CONVERTED_SPS

    def modulator(self, channels: int) -> Modulator:
        shaper = PulseShaper(channels, self.working_sps, self.rolloff)
        if self.working_sps == self.sps:
            return shaper
        return Converted(
            shaper, Resampler(channels, CONVERTED_SPS / self.sps, 1 / CONVERTED_SPS, 1)
        )
