"""The flags with which `detect` or `separate` should be run next."""

import numpy as np

from ..band.selection import Selection
from ..frames.constellations import MODULATIONS, constellation
from ..link import Link
from .results import Sender

SAME_RATE = 2e-3
LEAST_FRAME, FRAME_FOR_USER = 480, 160  # symbols
MAX_SPS = 16  # above which the link is tuned to, since that is faster
CFO_MARGIN, LEAST_CFO = 1.5, 0.005
FOLLOWED = 0.35  # subcarrier spacings that OFDM's carrier may be off


def separate_flags(chosen: Selection | None) -> list[str]:
    if not chosen:
        return []
    place = [f"--tune={each:.12g}" for each in chosen.tune] or ["--scan"]
    return [*place, "--bandwidth", f"{chosen.bandwidth:.10g}"]


def detect_flags(senders: list[Sender], rate: float | None, centre: float) -> list[str] | None:
    """For the largest group of senders that the receiver can take together."""
    known = [each for each in senders if each.modulation in MODULATIONS and each.symbol_rate_hz]
    groups = [[each for each in known if _go_together(one, each)] for one in known]
    groups += [[each for each in senders if each.link is one.link] for one in senders if one.link]
    if not groups:
        return None
    group = max(groups, key=lambda each: (len(each), sum(one.sinr_db for one in each)))
    if group[0].link:
        return _of_ofdm(group, group[0].link, rate, centre)
    baud = float(np.mean([each.symbol_rate_hz or 0 for each in group]))
    sps, most = (rate or 1) / baud, constellation(group[0].modulation).max_cfo
    frequencies = np.array([each.frequency_hz for each in group])
    flags, frame_len = _framing(group)
    frame_len = frame_len or max(LEAST_FRAME, FRAME_FOR_USER * len(group))
    flags += ["--frame-len", str(frame_len), "--modulation", group[0].modulation]
    is_off = CFO_MARGIN * abs(frequencies - centre).max() / baud > most / 2
    is_aligned = group[0].rolloff is None
    if rate and not is_aligned and (is_off or sps > MAX_SPS or group[0].channel_hz is not None):
        centre = float(frequencies.min() + frequencies.max()) / 2
        flags.append(f"--tune={centre:.12g}")
    cfo = CFO_MARGIN * abs(frequencies - centre).max() / baud + LEAST_CFO
    if is_aligned:
        return [*flags, "--sync", "--max-cfo", f"{min(cfo, 0.99 * most):.3f}"]
    if sps < 2 or (cfo > most and not rate):
        return None
    flags += ["--asynchronous"]
    flags += ["--symbol-rate", f"{baud:.9g}"] if rate else ["--sps", f"{sps:.9g}"]
    rolloff = float(np.median([each.rolloff or 0 for each in group]))
    return [*flags, "--rolloff", f"{rolloff:.2f}", "--max-cfo", f"{min(cfo, 0.99 * most):.3f}"]


def _of_ofdm(
    group: list[Sender], link: Link, rate: float | None, centre: float
) -> list[str] | None:
    flags, frame_len = _framing(group)
    symbols = (frame_len or link.frame_len) * link.symbols // link.frame_len
    flags += f"--modulation {link.modulation} --waveform ofdm --fft {link.fft}".split()
    flags += f"--prefix {link.prefix} --subcarriers {link.subcarriers} --symbols {symbols}".split()
    flags += [f"--skip={','.join(map(str, link.skip))}"] if link.skip else []
    first, spacing = group[0], (link.subcarrier_spacing or 1 / link.fft) * (rate or 1)
    is_off = abs(first.frequency_hz - centre) > FOLLOWED * spacing or first.channel_hz is not None
    if not rate and (is_off or link.subcarrier_spacing):
        return None
    flags += ["--subcarrier-spacing", f"{spacing:.9g}"] if link.subcarrier_spacing else []
    return flags + [f"--tune={first.frequency_hz:.12g}"] * is_off


def _framing(group: list[Sender]) -> tuple[list[str], int | None]:
    """And the frames' length. Senders who all repeat the same symbols have pilots, and not IDs."""
    headers = [each.header for each in group if each.header]
    lengths, users = {each.frame_len for each in headers}, {each.user for each in headers}
    if len(lengths) != 1 or len(users) < len(headers) or 2 * len(headers) < len(group):
        return ["--no-header", "--users", str(len(group))], None
    flags = ["--header", "--users", str(max(len(group), *(each.least_users for each in headers)))]
    if len(codes := {(each.code, each.rate) for each in headers if each.code}) == 1:
        code, rate = codes.pop()
        flags += ["--packets", "--code", code] + ["--rate", rate] * (code == "ldpc")
    return flags, lengths.pop()


def _go_together(one: Sender, other: Sender) -> bool:
    assert one.symbol_rate_hz and other.symbol_rate_hz
    reach = constellation(one.modulation).max_cfo * one.symbol_rate_hz
    return (
        one.modulation == other.modulation
        and abs(other.symbol_rate_hz / one.symbol_rate_hz - 1) < SAME_RATE
        and abs(other.frequency_hz - one.frequency_hz) < reach
    )
