"""Separates the users in a recording, with no pilots and no knowledge of the channel.

Writes DIR/symbols.sigmf-data and -meta (one channel a user, T samples for each whole frame)
and DIR/report.json. Settings that the recording's metadata holds need no flag.
"""

import argparse
import math
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from ...detection.detector import BACKENDS, METHODS
from ...errors import InputError
from ...link import SETTINGS, Link
from ...recordings.output import claim, write_json
from ...recordings.pipes import STDIN
from ...recordings.reader import AnyRecording, ChannelCountError, open_pipes, open_recording
from ...recordings.recording import Recording
from ...recordings.writer import sigmf_paths
from ...sync.receiver import StreamReceiver
from .. import options
from ..options import whole_argument
from ..progress import bars_cleared, progress_bar
from ..signals import uninterrupted
from ..terminal import say, show, warn
from . import feeding
from .findings import with_findings
from .history import History
from .outputs import SymbolFile, UserFiles, user_file
from .report import Report, count, table

_DETECTOR = ("method", "backend", "precondition", "seed", "threads")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recordings",
        nargs="+",
        metavar="RECORDING",
        help="SigMF, WAV, raw, File Meta Sink, .npy, .npz or .mat; several files are one antenna "
        "each; raw and WAV also from named pipes, or - for standard input",
    )
    add = options.add_output(parser, "DIR", "the folder for the results").add_argument
    add("--plot", action="store_true", help="draw the results to DIR/plot.png")
    options.add_link(parser, SETTINGS)

    add = parser.add_argument_group("files").add_argument
    add("--format", metavar="TYPE", help="a raw file's SigMF datatype, such as ci16_le")
    add("--swap-iq", action="store_true", help="exchange I and Q, for a mirrored spectrum")
    add("--sample-rate", type=float, metavar="HZ", help="in place of the recording's own")
    add("--variable", metavar="NAME", help="the array to read from a .npz or .mat file")
    add("--ignore-times", action="store_true", help="find no gaps and no starts by time stamps")
    add("--skip-checksum", action="store_true", help="save the time that core:sha512 takes")

    add = parser.add_argument_group("detector").add_argument
    add("--method", choices=METHODS, default="refined", help="l3 is the paper's; default: refined")
    add("--backend", choices=BACKENDS, default="native", help="default: native")
    add("--precondition", action="store_true", help="the paper's remedy for short frames, for l3")
    add(
        "--seed",
        type=whole_argument,
        default=0,
        metavar="N",
        help="of the random starts; default: 0",
    )
    add("--threads", type=whole_argument, default=1, metavar="N", help="cores to use; default: 1")
    add("--scheduler", metavar="ADDRESS", help="detect an aligned recording on this Dask cluster")


def _open(args: argparse.Namespace) -> AnyRecording:
    try:
        return open_recording(
            open_pipes(args.recordings, notify=say) or args.recordings,
            datatype=args.format,
            antennas=math.prod(args.array) if args.array else None,
            sample_rate=args.sample_rate,
            variable=args.variable,
            ignore_times=args.ignore_times,
            swap_iq=args.swap_iq,
        )
    except ChannelCountError as error:
        array = "--array {}x{}".format(*args.array)
        raise ChannelCountError(
            error.name, error.channels, error.antennas, array, error.files
        ) from None


def _link(args: argparse.Namespace, recording: AnyRecording) -> Link:
    """Each setting from its flag, else from the metadata, else its default."""
    settings = options.given(args, recording.settings)
    if missing := options.missing(settings):
        raise InputError(
            f"{recording.name} does not hold all settings. Give {' and '.join(missing)}."
        )
    if "array" not in settings:
        settings["array"] = (1, recording.antennas)
        recording.warnings.append(f"No --array is given, so it is taken as 1x{recording.antennas}.")
    if (antennas := math.prod(settings["array"])) != recording.antennas:
        array = "its array of {}x{}".format(*settings["array"])
        raise ChannelCountError(recording.name, recording.antennas, antennas, array)
    if not settings.get("packets") and args.code is None:
        settings["code"] = "none"
    if settings.get("code") != "ldpc" and args.rate is None:
        settings.pop("rate", None)
    return Link.of(settings)


def _check_length(recording: AnyRecording, link: Link) -> None:
    longest = recording.longest_stretch(link.frame_snapshots)
    if longest < link.frame_snapshots:
        between = " between gaps" * (len(recording.segments) > 1)
        flags = "--fft, --prefix, --symbols" if link.waveform == "ofdm" else "--frame-len"
        raise InputError(
            f"{recording.name} is shorter than a frame: it holds {longest} snapshots{between}, "
            f"and a frame takes {link.frame_snapshots}. Record for longer, or check {flags} "
            "and --array."
        )


class _Warner:
    """Shows each warning once. Findings come at once, since a pipe need never end."""

    def __init__(self) -> None:
        self._shown: set[str] = set()

    def show(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if warning not in self._shown:
                self._shown.add(warning)
                with bars_cleared():
                    warn(warning)

    def add(self, step: feeding.Step) -> None:
        self.show(event.message for event in step.events if event.kind == "diagnosis")


def _receive(steps: feeding.Steps, report: Report, sinks: list[Any]) -> None:
    total = report.recording.snapshots or None  # a pipe's is not known
    with closing(steps), progress_bar("detect", total, " snapshots") as bar:
        for step in with_findings(report.recording, steps):
            with uninterrupted():
                for sink in (*sinks, report):  # the report counts what has been written
                    sink.add(step)
            bar.update(step.snapshots - bar.n)


def _verify(recording: Recording, report: Report) -> None:
    if recording.checksum_bytes:
        with progress_bar("checksum", recording.checksum_bytes, "B") as bar:
            report.set_checksum(recording.verify(bar.update))


def run(args: argparse.Namespace) -> int:
    recording = _open(args)
    link = _link(args, recording)
    settings = link.settings() | {name: getattr(args, name) for name in _DETECTOR}
    receiver = StreamReceiver(**settings)
    _check_length(recording, link)
    if args.plot:
        from . import plot  # before the work, so that a missing matplotlib wastes none
    if args.scheduler is None:
        steps = feeding.locally(recording, receiver)
    else:
        steps = feeding.on_cluster(recording, settings, args.scheduler)

    folder = Path(args.out)
    report_path, plot_path = folder / "report.json", folder / "plot.png"
    later = [report_path] + [plot_path] * args.plot
    later += [user_file(folder, user) for user in range(link.users) if link.packets]
    inputs = [*recording.files, *(name for name in args.recordings if name != STDIN)]
    claim([*sigmf_paths(folder / "symbols"), *later], args.force, inputs)
    for path in later:  # results of an earlier run must not pass for this one's
        path.unlink(missing_ok=True)
    warner = _Warner()
    warner.show(recording.warnings)

    user_files, history = UserFiles(folder), History(link)
    report = Report(recording, settings, user_files)
    try:
        with ExitStack() as files:
            with uninterrupted():
                symbols = files.enter_context(closing(SymbolFile(folder, recording, link)))
                files.enter_context(closing(user_files))
            _receive(steps, report, [symbols, user_files, warner] + [history] * args.plot)
        if isinstance(recording, Recording) and not args.skip_checksum:
            _verify(recording, report)
    except BaseException as error:
        with uninterrupted(), suppress(OSError):
            write_json(report_path, report.document())
        if isinstance(error, KeyboardInterrupt):
            say(f"{folder} holds the {count(report.frames, 'frame')} done.")
        raise
    document = report.document()
    with uninterrupted():
        write_json(report_path, document)
    if args.plot:
        plot.draw(plot_path, document, history)
    warner.show(document["warnings"])
    for line in table(document):
        show(line)
    return 0
