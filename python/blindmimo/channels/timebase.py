"""Where a waveform's frames lie among its samples, and the units that it gives the impairments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import one_of, whole_number
from ..link import SETTINGS, WAVEFORMS, Link
from ..waveforms.carrier.pulses import MAX_SPS, PULSE_DELAY


@dataclass(frozen=True)
class Timebase:
    frame_len: int
    sps: int  # samples in a unit of `timing`
    span: int  # samples a frame
    lead: int  # samples before the first frame
    cfo_samples: int  # carrier offsets are in cycles in so many
    noise_gain: float  # by which the matched filter or the FFT raises the SNR
    has_prefix: bool

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Timebase":
        """From a link's settings. A channel also carries frames that no receiver can separate."""
        if one_of("waveform", settings["waveform"], WAVEFORMS) == "ofdm":
            link = Link.of_sender({**settings, "users": 1, "header": False})
            gain = link.fft * link.symbols / link.frame_len
            return cls(link.frame_len, 1, link.frame_snapshots, 0, link.fft, gain, True)
        frame_len = SETTINGS["frame_len"].check("frame_len", settings["frame_len"])
        sps = whole_number("sps", settings["sps"], 1, MAX_SPS)
        lead = PULSE_DELAY * sps if sps > 1 else 0
        return cls(frame_len, sps, frame_len * sps, lead, sps, sps, False)
