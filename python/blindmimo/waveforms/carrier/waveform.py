"""The single carrier as a `Waveform`."""

from dataclasses import dataclass

from ...frames.layout import FrameLayout
from .front_end import CarrierFrontEnd
from .pulses import PulseShaper, check_pulse
from .stages import STAGES
from .timing import MatchedFilter


@dataclass(frozen=True)
class Carrier:
    frame_len: int
    sps: int
    rolloff: float

    check = staticmethod(check_pulse)

    @property
    def frame_snapshots(self) -> int:
        return self.frame_len * self.sps

    @property
    def bandwidth(self) -> float:
        return min((1 + self.rolloff) / self.sps, 1.0)

    def modulator(self, channels: int) -> PulseShaper:
        return PulseShaper(channels, self.sps, self.rolloff)

    def front_end(
        self, antennas: int, layout: FrameLayout, max_cfo: float, backend: str, threads: int
    ) -> CarrierFrontEnd:
        matched = MatchedFilter(self.frame_len, self.sps, self.rolloff, max_cfo)
        return CarrierFrontEnd(antennas, layout, matched, STAGES[backend](matched, layout, threads))
