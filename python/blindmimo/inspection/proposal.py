"""The flags with which `detect` or `separate` should be run next."""

from typing import NamedTuple

import numpy as np

from ..band.selection import Selection
from ..frames.constellations import MODULATIONS, constellation
from ..limits import MAX_CLOCK
from ..link import Link
from .headers import MAX_SLOT
from .results import Sender

SAME_RATE = 2e-3
LEAST_FRAME, FRAME_FOR_USER = 480, 160  # symbols
MAX_SPS = 16  # above which the link is tuned to, since that is faster
CFO_MARGIN, LEAST_CFO = 1.5, 0.005
FOLLOWED = 0.35  # subcarrier spacings that OFDM's carrier may be off
NO_RATE = "detect needs --sample-rate for these senders, since it must tune to them or resample."


class Proposal(NamedTuple):
    flags: list[str] | None  # for `detect`, if it suits
    notes: list[str]  # what they leave out, or why there are none


def separate_flags(chosen: Selection | None) -> list[str]:
    if not chosen:
        return []
    place = [f"--tune={each:.12g}" for each in chosen.tune] or ["--scan"]
    return [*place, "--bandwidth", f"{chosen.bandwidth:.10g}"]


def proposal(
    senders: list[Sender], rate: float | None, centre: float, among: list[Sender] | None = None
) -> Proposal:
    """For the largest group of senders that the receiver can take together, `among` some."""
    among = senders if among is None else among
    known = [each for each in among if each.modulation in MODULATIONS and each.symbol_rate_hz]
    groups = [
        [each for each in known if each.modulation == one.modulation and _go_together(one, each)]
        for one in known
    ]
    groups += [[each for each in among if each.link is one.link] for one in among if one.link]
    if not groups:
        return Proposal(None, [])
    group = max(groups, key=lambda each: (len(each), sum(one.sinr_db for one in each)))
    first, others = group[0], [each for each in senders if not any(each is x for x in group)]
    if first.link:
        streams = first.link.users
        flags = _of_ofdm(group, streams, first.link, rate, centre)
    else:  # the receiver cannot be told to pass over a sender on the same clock and carrier
        streams = len(group) + sum(_go_together(first, each) for each in others)
        flags = _of_one_carrier(group, streams, rate, centre)
    if flags is None:
        return Proposal(None, [NO_RATE])
    notes = []
    if others:
        numbers = ", ".join(str(n) for n, x in enumerate(senders) if any(x is y for y in group))
        notes.append(
            f"The settings for detect are for source{'s' * (len(group) > 1)} {numbers} of the "
            f"{len(senders)} that inspect lists."
        )
        if streams > len(group) and "--no-header" in flags:
            notes[-1] += " --users also counts the others in their channel."
        else:
            notes[-1] += " For another, give --auto with its --tune or --modulation."
    longest = max(each.searched for each in group)
    if "--no-header" in flags and not (first.link and longest == MAX_SLOT):
        kind, flag = ("slots", "--symbols") if first.link else ("frames", "--frame-len")
        notes.append(
            f"This project's header was not found. If these are its {kind}, those of over "
            f"{longest} symbols were too few to show it: give --header and {flag}."
        )
    return Proposal(flags, notes)


def _of_one_carrier(
    group: list[Sender], streams: int, rate: float | None, centre: float
) -> list[str] | None:
    baud = float(np.mean([each.symbol_rate_hz or 0 for each in group]))
    sps, most = (rate or 1) / baud, constellation(group[0].modulation).max_cfo
    if 2 * (1 - MAX_CLOCK) < sps < 2:  # the receiver follows such a clock
        sps, baud = 2, (rate or 1) / 2
    frequencies = np.array([each.frequency_hz for each in group])
    flags, frame_len = _framing(group, streams)
    frame_len = frame_len or max(LEAST_FRAME, FRAME_FOR_USER * streams)
    flags += ["--frame-len", str(frame_len), "--modulation", group[0].modulation]
    is_off = CFO_MARGIN * abs(frequencies - centre).max() / baud > most / 2
    is_aligned = group[0].rolloff is None
    if rate and not is_aligned and (is_off or sps > MAX_SPS or group[0].channel_hz is not None):
        centre = float(frequencies.min() + frequencies.max()) / 2
        flags.append(f"--tune={centre:.12g}")
    cfo = CFO_MARGIN * abs(frequencies - centre).max() / baud + LEAST_CFO
    if is_aligned:
        return [*flags, "--sync", "--max-cfo", f"{min(cfo, 0.99 * most):.3f}"]
    if (sps < 2 or cfo > most) and not rate:
        return None
    flags += ["--asynchronous"] + ["--out-rate", f"{4 * baud:.9g}"] * (sps < 2)
    flags += (
        ["--symbol-rate", str(baud) if sps == 2 else f"{baud:.9g}"]
        if rate
        else ["--sps", f"{sps:.9g}"]
    )
    rolloff = float(np.median([each.rolloff or 0 for each in group]))
    return [*flags, "--rolloff", f"{rolloff:.2f}", "--max-cfo", f"{min(cfo, 0.99 * most):.3f}"]


def _of_ofdm(
    group: list[Sender], streams: int, link: Link, rate: float | None, centre: float
) -> list[str] | None:
    flags, frame_len = _framing(group, streams)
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


def _framing(group: list[Sender], streams: int) -> tuple[list[str], int | None]:
    """And the frames' length. Senders who all repeat the same symbols have pilots, and not IDs."""
    headers = [each.header for each in group if each.header]
    lengths, users = {each.frame_len for each in headers}, {each.user for each in headers}
    is_rare = 2 * len(headers) < len(group) and not any(each.code for each in headers)
    if len(lengths) != 1 or len(users) < len(headers) or is_rare:
        return ["--no-header", "--users", str(streams)], None
    flags = ["--header", "--users", str(max(len(group), *(each.least_users for each in headers)))]
    if len(codes := {(each.code, each.rate) for each in headers if each.code}) == 1:
        code, rate = codes.pop()
        flags += ["--packets", "--code", code] + ["--rate", rate] * (code == "ldpc")
    return flags, lengths.pop()


def _go_together(one: Sender, other: Sender) -> bool:
    assert one.symbol_rate_hz
    reach = constellation(one.modulation).max_cfo * one.symbol_rate_hz
    return (
        other.modulation in (*MODULATIONS, "unknown")
        and abs((other.symbol_rate_hz or 0) / one.symbol_rate_hz - 1) < SAME_RATE
        and abs(other.frequency_hz - one.frequency_hz) < reach
    )
