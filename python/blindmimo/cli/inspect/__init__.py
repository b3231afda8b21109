"""Tells what is on the air: each sender's frequency, bearing, modulation and symbol rate.

It separates the senders, measures each one alone, and prints the command to run next. It looks at
the start of the recording, and scans a band that holds more stations than there are antennas.
"""

import argparse
import math
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...antennas.geometry import Geometry
from ...band.selection import in_hertz
from ...errors import InputError
from ...inspection.inspector import inspect
from ...inspection.results import Inspection, Sender
from ...recordings.output import claim, write_json
from ...recordings.radios.live import LiveRecording
from .. import channels, inputs, options
from ..progress import progress_bar
from ..terminal import aligned, count, show

_FILE_FLAGS = "format", "sample_rate", "centre", "variable"
_SWITCHES = "swap_iq", "ignore_times", "join"
_COLUMNS = {
    "source": ("source", "d"),
    "frequency": ("frequency", "s"),
    "bandwidth": ("bandwidth", "s"),
    "sinr_db": ("SINR dB", ".1f"),
    "on": ("on", "s"),
    "bearing_deg": ("bearing", ".0f"),
    "modulation": ("modulation", "s"),
    "rate": ("symbols", "s"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_recordings(parser)
    channels.add_channel_flags(parser, several=True)
    add = parser.add_argument_group("inspection").add_argument
    text = "the antennas, such as 5 or 8x8; circle:5:0.25m or a file of positions gives bearings"
    add("--array", type=options.geometry_argument, metavar="RxC", help=text)
    add("--all", action="store_true", help="look at the whole recording, and not only its start")
    add("--json", type=options.output_argument, metavar="FILE", help="also write the results there")
    text = "draw each sender's spectrum and constellation or eye; default: inspect.png"
    add(
        "--plot",
        nargs="?",
        const="inspect.png",
        type=options.output_argument,
        metavar="FILE",
        help=text,
    )
    add("--force", action="store_true", help="overwrite those files")


def _given_flags(args: argparse.Namespace) -> list[str]:
    """Those that the next command needs to read the recording as it was read here."""
    values = {options.flag(name): getattr(args, name) for name in _FILE_FLAGS}
    flags = [f"{flag}={value}" for flag, value in values.items() if value is not None]
    flags += [options.flag(name) for name in _SWITCHES if getattr(args, name)]
    flags += ["--no-join"] * (args.join is False)
    if args.array:
        is_placed = isinstance(args.array, Geometry)
        flags += ["--array", args.array.text if is_placed else "{}x{}".format(*args.array)]
    return flags


def _row(number: int, sender: Sender, rate: float | None) -> dict[str, Any]:
    def spelled(hertz: float, digits: int) -> str:
        return in_hertz(float(f"{hertz:.{digits}g}")) if rate else f"{hertz:.{min(digits, 6)}g}"

    (first, last), symbols = (sender.on[0][0], sender.on[-1][1]), None
    on = f"{sender.on_share:.0%}"
    if sender.on_share < 0.95:
        on += f" from {first:.3g} to {last:.3g}{' s' * bool(rate)}"
    if sender.fft:
        symbols = f"FFT {sender.fft} + {sender.prefix}"
        symbols += f", {sender.subcarriers} subcarriers" if sender.subcarriers else ""
        symbols += f" of {sender.subcarrier_modulation}" if sender.subcarrier_modulation else ""
    elif sender.symbol_rate_hz:
        symbols = spelled(sender.symbol_rate_hz, 6).replace("Hz", "Bd")
    decimals = -math.ceil(math.log10(sender.error_hz))
    rounded = round(sender.frequency_hz, min(decimals, 0 if rate else 6)) + 0.0
    frequency = in_hertz(rounded) if rate else spelled(rounded, 4)
    own = {"source": number, "frequency": frequency, "bandwidth": spelled(sender.bandwidth_hz, 3)}
    return vars(sender) | own | {"on": on, "rate": symbols}


def _lines(found: Inspection, names: list[str]) -> list[str]:
    rate = found.sample_rate
    rows = [_row(*each, rate) for each in enumerate(found.sources)]
    lines = aligned(_COLUMNS, rows) if rows else []
    looked = f"{found.snapshots / rate:.3g} s" if rate else count(found.snapshots, "snapshot")
    lines.append(f"{count(len(found.sources), 'source')} in {looked}")
    if found.sources and not rate:
        lines.append("The sample rate is unknown, so frequencies are in cycles a snapshot.")
    for finding in found.findings:
        place = f"{in_hertz(finding['frequency'])}: " if "frequency" in finding else ""
        lines.append(f"{finding['cause']}: {place}{finding['message']}")
    lines += found.notes
    for command, flags, out in (
        ("detect", found.detect, "symbols"),
        ("separate", found.separate, "sources"),
    ):
        if found.sources and flags is not None:
            lines.append(shlex.join(["blindmimo", command, *names, *flags, "--out", out]))
    return lines


def run(args: argparse.Namespace) -> int:
    outputs = [Path(each) for each in (args.json, args.plot) if each]
    if args.plot:
        from . import plot  # before the work, so that a missing matplotlib wastes none
    with inputs.opened(args, outputs) as recording:
        if args.all and isinstance(recording, LiveRecording):
            raise InputError("A radio's stream has no end. Drop --all, or record it first.")
        claim(outputs, args.force, inputs.input_files(args, recording))
        channels.check_rates(args, recording)
        total = recording.snapshots if args.all else None
        with progress_bar("inspect", total or None, " snapshots") as bar:
            found = inspect(
                recording,
                args.array,
                tune=args.tune,
                scan=args.scan,
                bandwidth=args.bandwidth,
                out_rate=args.out_rate,
                everything=args.all,
                progress=bar.update,
            )
    given = _given_flags(args)
    array = args.array or recording.settings.get("array")
    if isinstance(array, Geometry) and array.in_wavelengths(channels.centre_of(recording)) is None:
        recording.warnings.append(
            f"{recording.name} does not say its frequency, so an array in metres gives no "
            "bearings. Give --centre, or the array in wavelengths."
        )
    shape = [] if array else ["--array", f"1x{recording.antennas}"]  # as detect would take it
    detect = None if found.detect is None else given + shape + found.detect
    found = replace(found, detect=detect, separate=given + found.separate)
    inputs.Warner().show(recording.warnings)
    if args.json:
        write_json(Path(args.json), found.document())
    if args.plot:
        plot.draw(Path(args.plot), recording.name, found)
    for line in _lines(found, args.recordings):
        show(line)
    return 0
