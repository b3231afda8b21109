"""The recording that a command reads: its flags, its checksum, and what a report says of it."""

import argparse
import math
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..band.selection import ROOM, Selection
from ..recordings.metadata import format_time
from ..recordings.output import claim
from ..recordings.pipes import STDIN
from ..recordings.radios.interface import centre_for, checked_tuning
from ..recordings.radios.live import LiveRecording
from ..recordings.reader import (
    AnyRecording,
    ChannelCountError,
    Opened,
    open_recording,
    radio_address,
    untuned,
)
from ..recordings.recording import Recording
from ..recordings.sigmf import DATA, META
from .options import hertz_argument
from .progress import bars_cleared, progress_bar
from .terminal import count, say, warn


def add_recordings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recordings",
        nargs="+",
        metavar="RECORDING",
        help="SigMF, WAV, raw, File Meta Sink, .iqf, .sdriq, Linrad, CSV, .npy, .npz or .mat; "
        "several files are one antenna each, or parts in time; raw, WAV and .sdriq also from "
        "named pipes, or - for standard input; or a radio: heimdall://HOST[:PORT], "
        "kraken://HOST[:PORT] or simulated://",
    )
    add = parser.add_argument_group("files").add_argument
    add("--format", metavar="TYPE", help="a raw file's SigMF datatype, such as ci16_le")
    add("--swap-iq", action="store_true", help="exchange I and Q, for a mirrored spectrum")
    add("--sample-rate", type=hertz_argument, metavar="HZ", help="in place of the recording's own")
    text = "in place of the recording's own; a radio is tuned there"
    add("--centre", type=hertz_argument, metavar="HZ", help=text)
    add("--gain", type=float, metavar="DB", help="a radio's, from 0 to 50; default: as it is")
    add(
        "--join",
        action=argparse.BooleanOptionalAction,
        help="the files follow each other in time, or lie side by side; default: find out",
    )
    add("--variable", metavar="NAME", help="the array to read from a .npz or .mat file")
    add("--ignore-times", action="store_true", help="find no gaps and no starts by time stamps")
    add("--skip-checksum", action="store_true", help="save the time that core:sha512 takes")


def notify(message: str) -> None:
    with bars_cleared():
        say(message)


@contextmanager
def opened(args: argparse.Namespace, outputs: Iterable[Path] = ()) -> Iterator[Opened]:
    """A radio is set as the flags say, unless they or some of the `outputs` would be refused."""
    if not radio_address(args.recordings):
        yield _open(args, args.centre, args.gain)
        return
    claim([path for path in outputs if path.exists()], args.force)
    radio = _open(args, None, None)
    assert isinstance(radio, LiveRecording)
    with closing(radio):
        radio.begin_at(_centre_for(radio, args), args.gain)
        yield radio
    if radio.failure:
        raise radio.failure


def _centre_for(radio: LiveRecording, args: argparse.Namespace) -> float | None:
    """None if it can stay where it is."""
    if not (tune := getattr(args, "tune", None)):
        return args.centre
    rate, centre = radio.sample_rate or 0.0, radio.heading_for
    width = min(args.bandwidth or (args.out_rate or 0) / ROOM, rate)
    low, high = min(tune) - width / 2, max(tune) + width / 2
    if args.centre is not None:
        centre = args.centre
    elif high - low <= rate and not centre - rate / 2 <= low <= high <= centre + rate / 2:
        checked_tuning(min(tune)), checked_tuning(max(tune))
        centre = centre_for(low, high, rate)
    Selection.of(rate, centre, tune, False, max(width, 1.0))  # refuses what lies outside
    return None if centre == radio.heading_for else centre


def _open(args: argparse.Namespace, centre: float | None, gain_db: float | None) -> Opened:
    try:
        return open_recording(
            args.recordings,
            datatype=args.format,
            antennas=math.prod(args.array) if args.array else None,
            sample_rate=args.sample_rate,
            variable=args.variable,
            ignore_times=args.ignore_times,
            swap_iq=args.swap_iq,
            centre=centre,
            join=args.join,
            gain_db=gain_db,
            notify=notify,
        )
    except ChannelCountError as error:
        array = "--array {}x{}".format(*args.array)
        raise ChannelCountError(
            error.name, error.channels, error.antennas, array, error.files
        ) from None


def check_array(recording: AnyRecording, array: tuple[int, int]) -> None:
    """The metadata may name an array that its channels do not fill."""
    if (antennas := math.prod(array)) != recording.antennas:
        named = "its array of {}x{}".format(*array)
        raise ChannelCountError(recording.name, recording.antennas, antennas, named)


def input_files(args: argparse.Namespace, recording: AnyRecording) -> list[str]:
    """Those that no output may replace."""
    beside = [name.removesuffix(DATA) + META for name in recording.files if name.endswith(DATA)]
    return [*recording.files, *beside, *(name for name in args.recordings if name != STDIN)]


def checksum_faults(args: argparse.Namespace, recording: AnyRecording) -> list[str] | None:
    """A message for each file that does not match its checksum. None if none was checked."""
    if args.skip_checksum or not isinstance(recording, Recording) or not recording.checksum_bytes:
        return None
    with progress_bar("checksum", recording.checksum_bytes, "B") as bar:
        return recording.verify(bar.update)


def facts(recording: AnyRecording) -> dict[str, Any]:
    """The fields of a report that describe the recording."""
    start, gaps = recording.segments[0].time, recording.segments[1:]
    tuned = [tuning for tuning in recording.tunings if tuning.frequency is not None]
    band, counts = untuned(recording), {}
    if isinstance(band, LiveRecording):
        counts = {"dropped_frames": band.dropped_frames, "reconnections": band.feed.reconnections}
    return {
        **counts,
        "leftover_bytes": recording.leftover_bytes,
        "lost_samples": sum(gap.lost or 0 for gap in gaps),
        "gaps": [{"snapshot": gap.start, "lost_samples": gap.lost} for gap in gaps],
        "retunes": [
            {"snapshot": tuning.start, "frequency": tuning.frequency}
            for before, tuning in pairwise(tuned)
            if tuning.frequency != before.frequency
        ],
        "recording": {
            "name": recording.name,
            "antennas": recording.antennas,
            "snapshots": recording.snapshots,
            "sample_rate": recording.sample_rate,
            "frequency": tuned[0].frequency if tuned else None,
            "start_time": None if start is None else format_time(start),
            "swap_iq": recording.swap_iq,
        },
    }


def warnings_of(recording: AnyRecording) -> list[str]:
    return [*recording.warnings, *(finding.message for finding in recording.findings)]


def gap_warnings(recording: AnyRecording, result: str) -> list[str]:
    """One, if it has gaps. `result` says what they do to the output."""
    if not (gaps := len(recording.segments) - 1):
        return []
    where = f"{count(gaps, 'gap')}, the first after {recording.segments[1].start} snapshots"
    return [f"{recording.name} has {where}. {result}"]


class Warner:
    """Shows each warning once, as soon as it is known, since a pipe need never end."""

    def __init__(self) -> None:
        self._shown: set[str] = set()

    def show(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if warning not in self._shown:
                self._shown.add(warning)
                with bars_cleared():
                    warn(warning)
