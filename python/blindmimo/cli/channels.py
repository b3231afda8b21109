"""The flags that take channels out of a wide recording."""

import argparse
from typing import Any

import numpy as np

from ..band.selection import in_hertz, spelled
from ..band.survey import survey, width_for
from ..errors import InputError
from ..limits import SAMPLE_BYTES
from ..recordings.reader import AnyRecording
from ..recordings.recording import Recording
from .options import hertz_argument
from .terminal import say

MEASURED_BYTES, MEASURED_PARTS = 2**24, 32  # of a recording, in which its stations are measured


def add_channel_flags(parser: argparse.ArgumentParser, several: bool) -> None:
    add = parser.add_argument_group("channels of a wide recording").add_argument
    text = "the channel at this radio frequency" + "; takes several" * several
    add("--tune", type=_frequencies, action="extend", metavar="HZ", help=text)
    if several:
        add("--scan", action="store_true", help="every channel that is on the air, as they come")
    text = "that of the stations in the recording" if several else "that of the signal"
    add("--bandwidth", type=hertz_argument, metavar="HZ", help=f"a channel's; default: {text}")
    add("--out-rate", type=hertz_argument, metavar="HZ", help="a channel's sample rate")


def _frequencies(text: str) -> list[float]:
    return [hertz_argument(each.strip()) for each in text.split(",")]


def centre_of(recording: AnyRecording) -> float:
    return recording.tunings[0].frequency or 0.0


def check_rates(args: argparse.Namespace, recording: AnyRecording) -> bool:
    """Whether any flag asks for a channel."""
    for name in ("bandwidth", "out_rate"):
        if (value := getattr(args, name)) is not None and not value > 0:
            raise InputError(f"--{name.replace('_', '-')} is {value:g}, but must be above 0.")
    asks = bool(args.tune or getattr(args, "scan", False) or args.bandwidth or args.out_rate)
    if asks and not recording.sample_rate:
        raise InputError(f"{recording.name} does not say its sample rate. Give --sample-rate.")
    return asks


def channel_settings(args: argparse.Namespace, recording: AnyRecording) -> dict[str, Any]:
    """The keywords of `Separator`, if any flag asks for a channel."""
    if not check_rates(args, recording):
        return {}
    tune = args.tune[0] if args.tune and len(args.tune) == 1 else args.tune
    bandwidth = args.bandwidth
    if not (bandwidth or args.out_rate) and isinstance(recording, Recording):
        bandwidth = _measured_width(recording, args.tune)
    settings = {"centre": centre_of(recording), "tune": tune, "scan": args.scan}
    return settings | {"bandwidth": bandwidth, "out_rate": args.out_rate}


def _measured_width(recording: Recording, tune: list[float] | None) -> float | None:
    rate, count = recording.sample_rate, MEASURED_BYTES // (SAMPLE_BYTES * recording.antennas)
    assert rate
    end = recording.tunings[1].start if len(recording.tunings) > 1 else recording.snapshots
    part = max(min(count, end) // MEASURED_PARTS, 1)
    starts = np.arange(MEASURED_PARTS) * end // MEASURED_PARTS
    if end > count:  # whole frames of the transform
        part = 1 << part.bit_length() - 1
    snapshots = [recording.read(start, part) for start in starts.tolist()]
    stations = survey(np.concatenate(snapshots) if end > count else recording.read(0, end))
    offsets = (np.array(tune or []) - centre_of(recording)) / rate
    if not (width := width_for(stations, offsets, rate)):
        return None
    say(f"The stations fit into {in_hertz(width)}, so this is --bandwidth {spelled(width)}.")
    return width
