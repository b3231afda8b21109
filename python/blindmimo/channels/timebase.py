"""Where a waveform's frames lie among its samples, and the units that it gives the impairments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import one_of
from ..link import SETTINGS, WAVEFORMS, Link, refuse_spacing
from ..waveforms.carrier.pulses import PULSE_DELAY, check_sps


@dataclass(frozen=True)
class Timebase:
    frame_len: int
    sps: float  # samples in a unit of `timing`
    span: float  # samples a frame
    lead: float  # samples before the first frame
    cfo_samples: float  # carrier offsets are in cycles in so many
    noise_gain: float  # by which the matched filter or the FFT raises the SNR
    has_prefix: bool

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Timebase":
        """From a link's settings. A channel also carries frames that no receiver can separate."""
        if one_of("waveform", settings["waveform"], WAVEFORMS) != "carrier":
            users = settings["users"] if settings["waveform"] == "nr" else 1
            link = Link.of_sender({**settings, "users": users, "header": False})
            fft = link.cfo_snapshots
            gain = fft * link.symbols / link.frame_len
            return cls(link.frame_len, link.oversampling, link.frame_span, 0, fft, gain, True)
        refuse_spacing(settings["subcarrier_spacing"])
        frame_len = SETTINGS["frame_len"].check("frame_len", settings["frame_len"])
        sps = check_sps("sps", settings["sps"])
        lead = PULSE_DELAY * sps if sps > 1 else 0
        return cls(frame_len, sps, frame_len * sps, lead, sps, sps, False)
