"""`--tune`: the channel that a link needs of a wide recording, and the link at its rate."""

import argparse
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...band.channeliser import SKIRT
from ...band.selection import ROOM, Selection, in_hertz
from ...errors import InputError
from ...link import Link
from ...recordings.reader import Opened
from ...recordings.tuned import TunedRecording
from ..channels import centre_of

SPS = 4

Linker = Callable[[float | None, dict[str, Any]], Link]  # from a sample rate and stored settings


def tuned(args: argparse.Namespace, band: Opened, link_at: Linker) -> tuple[TunedRecording, Link]:
    """`--sps` and `--fft` count samples at `--out-rate` if that is given, or else the band's."""
    if len(args.tune or ()) > 1:
        raise InputError("detect takes one channel. Run it once for each frequency.")
    if args.scheduler:
        raise InputError("Workers cannot read their own parts of a channel. Drop --scheduler.")
    rate = band.sample_rate
    assert rate
    counted = args.out_rate or min(SPS * (args.symbol_rate or rate), rate)
    stored = dict(band.settings)
    if stored.get("waveform") == "ofdm":
        stored["subcarrier_spacing"] = stored.get("subcarrier_spacing") or rate / stored["fft"]
    elif stored.get("sps", 1) > 1 and not args.symbol_rate:
        stored["sps"] *= counted / rate
    link = link_at(counted, stored)
    filled = link.bandwidth * counted
    width = args.bandwidth or min(filled / (1 - SKIRT), counted, rate)
    room = rate - 2 * abs(args.tune[0] - centre_of(band)) if args.tune else rate
    if not args.bandwidth and room > width / 2:  # a sender at the band's edge loses its skirts
        width = min(width, room)
    if width < link.modem.bandwidth * counted * (1 - SKIRT):
        band.warnings.append(
            f"The signal is {in_hertz(round(filled))} wide, so a bandwidth of {in_hertz(width)} "
            f"cuts it. {'Give a wider one, or none.' if args.bandwidth else 'The band ends there.'}"
        )
    if not args.out_rate:
        link = _narrowed(link, width, rate)
    chosen = Selection.of(rate, centre_of(band), args.tune, False, width, link.sample_rate)
    assert chosen
    return TunedRecording(band, chosen), link


def _narrowed(link: Link, width: float, most: float) -> Link:
    """At a whole multiple of its own rate that holds the channel."""
    own = link.sample_rate / (link.oversampling if link.waveform == "ofdm" else link.sps)
    least = 1 if link.waveform == "ofdm" else SPS
    rate = own * max(math.ceil(ROOM * width / own), least)
    if rate >= most:
        rate = most
    elif link.waveform != "ofdm" and link.sps == 1:
        return link
    if link.waveform == "ofdm":
        return replace(link, sample_rate=rate, subcarrier_spacing=own / link.fft)
    return replace(link, sample_rate=rate, sps=round(rate / own, 12))
