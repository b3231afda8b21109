"""Separates the users in a recording, with no pilots and no knowledge of the channel.

Writes DIR/symbols.sigmf-data and -meta (one channel a user, T samples for each whole frame)
and DIR/report.json. Settings that the recording's metadata holds need no flag.
"""

import argparse
import itertools
from contextlib import closing, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from ...antennas.geometry import Geometry
from ...detection.detector import BACKENDS, METHODS
from ...errors import InputError
from ...link import SETTINGS, Link
from ...recordings.output import claim, write_json
from ...recordings.reader import AnyRecording, Opened
from ...recordings.received import user_paths
from ...recordings.writer import sigmf_paths
from ...sync.receiver import StreamReceiver
from .. import channels, inputs, options
from ..ending import is_usual_end, until_signal
from ..options import whole_argument
from ..progress import progress_bar
from ..signals import safely_closed, uninterrupted
from ..terminal import count, say, show
from . import cluster, feeding, tuning, uplink
from .findings import with_findings
from .history import History
from .outputs import PacketFiles, SymbolFile
from .report import Report

_DETECTOR = ("method", "backend", "precondition", "seed", "threads", "track")


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_recordings(parser)
    add = options.add_output(parser, "DIR", "the folder for the results").add_argument
    add("--plot", action="store_true", help="draw the results to DIR/plot.png")
    channels.add_channel_flags(parser, several=False)
    text = "measure the settings that are not given, as `blindmimo inspect` does"
    options.add_link(parser, SETTINGS).add_argument("--auto", action="store_true", help=text)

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
    add(
        "--no-track",
        dest="track",
        action="store_false",
        help="start every frame blindly, and not from the frames before it",
    )
    add("--scheduler", metavar="ADDRESS", help="spread the recording over this Dask cluster")


def _link(
    args: argparse.Namespace, recording: AnyRecording, rate: float | None, stored: dict[str, Any]
) -> Link:
    """Each setting from its flag, else from the metadata, else its default."""
    settings = options.given(args, rate, stored)
    if missing := options.missing(settings):
        raise InputError(
            f"{recording.name} does not hold all settings. Give {' and '.join(missing)}."
            + " Or let --auto measure them." * (not args.auto and missing != ["--grants"])
        )
    if "array" not in settings:
        settings["array"] = (1, recording.antennas)
        recording.warnings.append(f"No --array is given, so it is taken as 1x{recording.antennas}.")
    inputs.check_array(recording, settings["array"])
    if settings.get("waveform") == "nr":
        return Link.of(settings | uplink.radio_settings(args, recording, rate))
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
        flags = "--sample-rate" if link.grants else flags
        raise InputError(
            f"{recording.name} is shorter than a frame: it holds {longest} snapshots{between}, "
            f"and a frame takes {link.frame_snapshots}. Record for longer, or check {flags} "
            "and --array."
        )


class _Warner(inputs.Warner):
    def __init__(self, recording: AnyRecording) -> None:
        super().__init__()
        self._recording = recording

    def add(self, step: feeding.Step) -> None:
        self.show(self._recording.warnings)
        self.show(event.message for event in step.events if event.kind == "diagnosis")


def _receive(steps: feeding.Steps, report: Report, sinks: list[Any]) -> None:
    total = report.recording.snapshots or None  # a pipe's is not known
    with closing(steps), progress_bar("detect", total, " snapshots") as bar:
        for step in with_findings(report.recording, steps):
            with uninterrupted():
                for part, sink in itertools.product(step.by_batch(), (*sinks, report)):
                    sink.add(part)  # the report counts what has been written
            bar.update(step.snapshots - bar.n)


def run(args: argparse.Namespace) -> int:
    with inputs.opened(args, [Path(args.out, "report.json")]) as band:
        if args.auto and options.is_nr(args):
            raise InputError("--auto cannot measure NR's grants. Drop it, and give --grants.")
        if args.auto:
            from .measuring import fill_in  # its imports are slow

            fill_in(args, band)
        return _detect(args, band)


def _detect(args: argparse.Namespace, band: Opened) -> int:
    recording: AnyRecording = band
    if channels.check_rates(args, band):
        recording, link = tuning.tuned(args, band, partial(_link, args, band))
    else:
        link = _link(args, band, band.sample_rate, band.settings)
    settings = link.settings() | {name: getattr(args, name) for name in _DETECTOR}
    receiver = StreamReceiver(**settings)
    _check_length(recording, link)
    if args.plot:
        from . import plot  # before the work, so that a missing matplotlib wastes none
    if args.scheduler is None:
        steps = feeding.locally(recording, receiver)
    else:
        steps = cluster.on_cluster(recording, settings, args.scheduler)

    folder = Path(args.out)
    report_path, plot_path = folder / "report.json", folder / "plot.png"
    later = [report_path] + [plot_path] * args.plot
    later += user_paths(folder, link.users) if link.packets else []
    written = [*sigmf_paths(folder / "symbols"), *later]
    claim(written, args.force, [*inputs.input_files(args, recording), *filter(None, [args.grants])])
    for path in later:  # results of an earlier run must not pass for this one's
        path.unlink(missing_ok=True)
    warner = _Warner(recording)
    warner.show(recording.warnings)

    user_files, history = PacketFiles(folder), History(link)
    report = Report(recording, settings, user_files)
    if link.grants:
        user_files = uplink.BlockFiles(folder, link.users)
        report = uplink.BlockReport(recording, settings, user_files)

    def present(document: dict[str, Any]) -> None:
        if args.plot:
            geometry = Geometry.of(args.array or band.settings.get("array"))
            plot.draw(plot_path, document, history, geometry)
        warner.show(document["warnings"])
        for line in report.table(document):
            show(line)

    try:
        with (
            until_signal(recording) if args.scheduler is None else nullcontext(),
            safely_closed(partial(SymbolFile, folder, recording, link)) as symbols,
            closing(user_files),
        ):
            _receive(steps, report, [symbols, user_files, warner] + [history] * args.plot)
        report.set_checksum(inputs.checksum_faults(args, band))
        if report.has_found_little:
            from .measuring import second_look

            report.remarks = second_look(recording, link)
    except BaseException as error:
        with uninterrupted(), suppress(OSError):
            write_json(report_path, report.document())
        if is_usual_end(recording, error):
            present(report.document())
        if isinstance(error, KeyboardInterrupt):
            say(f"{folder} holds the {count(report.frames, 'frame')} done.")
        raise
    document = report.document()
    with uninterrupted():
        write_json(report_path, document)
    present(document)
    return 0
