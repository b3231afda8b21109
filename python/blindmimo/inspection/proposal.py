"""The flags with which `detect` or `separate` should be run next."""

import numpy as np

from ..band.selection import Selection
from ..frames.constellations import MODULATIONS, constellation
from .results import Sender

SAME_RATE = 2e-3
LEAST_FRAME, FRAME_FOR_USER = 480, 160  # symbols
MAX_SPS = 16  # above which the link is tuned to, since that is faster
CFO_MARGIN, LEAST_CFO = 1.5, 0.005


def separate_flags(chosen: Selection | None) -> list[str]:
    if not chosen:
        return []
    place = [f"--tune={each:.12g}" for each in chosen.tune] or ["--scan"]
    return [*place, "--bandwidth", f"{chosen.bandwidth:.10g}"]


def detect_flags(senders: list[Sender], rate: float | None, centre: float) -> list[str] | None:
    """For the largest group of senders that the receiver can take together."""
    known = [each for each in senders if each.modulation in MODULATIONS and each.symbol_rate_hz]
    groups = [[each for each in known if _go_together(one, each)] for one in known]
    if not groups:
        return None
    group = max(groups, key=lambda each: (len(each), sum(one.sinr_db for one in each)))
    baud = float(np.mean([each.symbol_rate_hz or 0 for each in group]))
    sps, most = (rate or 1) / baud, constellation(group[0].modulation).max_cfo
    frequencies = np.array([each.frequency_hz for each in group])
    flags = [*_framing(group), "--modulation", group[0].modulation]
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


def _framing(group: list[Sender]) -> list[str]:
    """Senders who all repeat the same symbols have pilots, and not IDs."""
    framed = [each for each in group if each.frame_len]
    lengths, users = ({getattr(each, x) for each in framed} for x in ("frame_len", "user"))
    if len(lengths) == 1 and len(users) == len(framed) and 2 * len(framed) >= len(group):
        count = max(len(group), *(each.least_users for each in framed))
        return ["--header", "--users", str(count), "--frame-len", str(framed[0].frame_len)]
    length = max(LEAST_FRAME, FRAME_FOR_USER * len(group))
    return ["--no-header", "--users", str(len(group)), "--frame-len", str(length)]


def _go_together(one: Sender, other: Sender) -> bool:
    assert one.symbol_rate_hz and other.symbol_rate_hz
    reach = constellation(one.modulation).max_cfo * one.symbol_rate_hz
    return (
        one.modulation == other.modulation
        and abs(other.symbol_rate_hz / one.symbol_rate_hz - 1) < SAME_RATE
        and abs(other.frequency_hz - one.frequency_hz) < reach
    )
