"""What a list of senders leaves out, or may have got wrong."""

from typing import Any

from ..band.selection import in_hertz
from .proposal import SAME_RATE
from .results import Sender

MIXTURES = "alike", "dependent", "echoes"  # findings about the separator's outputs
LONGER_PREFIX = 1 / 14 - 144 / 2048  # of the FFT: what the longer prefixes add to the mean


def of_the_rest(looked: int, total: int, is_retuned: bool) -> list[str]:
    if looked >= total:
        return []
    start = f"Only the first {looked} of {total} snapshots were looked at"
    if is_retuned:
        return [f"{start}, up to the first retune."]
    return [f"{start}. `blindmimo inspect --all` looks further."]


def of_strays(frequencies: list[float], rate: float | None) -> list[str]:
    if not frequencies:
        return []
    places = ", ".join(in_hertz(round(x, -3)) if rate else f"{x:.3f}" for x in frequencies[:8])
    flags = "--scan or --tune" if rate else "--sample-rate"
    return [
        f"The spectrum shows stations at {places}, which the list misses or joins. Try {flags}."
    ]


def of_fading(senders: list[Sender]) -> list[str]:
    """A sender whose channel changes fast is spread over several of the separator's outputs."""
    unknown = [each for each in senders if each.modulation == "unknown" and each.symbol_rate_hz]
    for one in unknown:
        rate = one.symbol_rate_hz or 0
        alike = sum(
            abs((each.symbol_rate_hz or 0) - rate) < SAME_RATE * rate
            and abs(each.frequency_hz - one.frequency_hz) < rate / 4
            for each in unknown
        )
        if alike > 1:
            return [
                f"{alike} unknown sources share a frequency and a symbol rate. They may be "
                "mixtures of fewer senders, as when the channel fades fast."
            ]
    return []


def of_cells(senders: list[Sender]) -> list[str]:
    """In LTE and NR, 14 symbols last as long as 15 FFTs."""
    sizes = [(x.fft, x.prefix) for x in senders if x.fft and x.prefix and not x.link]
    if not any(abs(prefix - fft / 14) < 1 + LONGER_PREFIX * fft for fft, prefix in sizes):
        return []
    return [
        "OFDM with a prefix of a fourteenth of its FFT may be LTE or 5G NR. To decode an NR "
        "uplink, give `detect` --waveform nr and its --grants."
    ]


def placed(findings: list[dict[str, Any]], senders: list[Sender]) -> list[dict[str, Any]]:
    """The separator's, with a word where the receiver has done better."""
    word = " This concerns `separate`: the OFDM senders with subcarriers come from the receiver."
    is_received = any(each.link for each in senders)
    return [
        x | {"message": x["message"] + word * (is_received and x["cause"] in MIXTURES)}
        for x in findings
    ]
