"""Separates signals of any kind that share a frequency, for decoders that take one clean stream.

Writes DIR/sources.sigmf-data and -meta (one channel a source, one sample for each snapshot) and
DIR/report.json. It needs coherent antennas, at least as many as there are sources in a channel at
one time. With --scan, or several frequencies for --tune, each channel has a folder DIR/FREQUENCY.
With --serve, a program that speaks rtl_tcp tunes it, and takes the result.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, nullcontext, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...antennas.geometry import Geometry
from ...errors import InputError, real_number, whole_number
from ...limits import SAMPLE_BYTES
from ...recordings.datatypes import Datatype
from ...recordings.output import write_json
from ...recordings.radios.live import LiveRecording
from ...recordings.reader import AnyRecording, Opened
from ...recordings.recording import Chunk
from ...recordings.storage import WINDOW_BYTES
from ...separation.branches import Key
from ...separation.modes import MODES
from ...separation.separator import MAX_SECONDS, WINDOW, Separations, Separator
from ...separation.stages import STAGES
from .. import channels, inputs, options
from ..ending import chunks_of, is_usual_end, until_signal
from ..options import geometry_argument, whole_argument
from ..signals import safely_closed, uninterrupted
from ..terminal import count, say, show
from . import serve, sound, status
from .folders import Folders, clear
from .levels import Levels
from .outputs import Capture
from .pipe import SourcePipe
from .report import Report, table

Chunks = Generator[Chunk, None, None]
Step = tuple[np.ndarray, Separations] | Capture  # what went in and came out, or a break


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_recordings(parser)
    text = "the folder for the results; not needed with --pipe or --serve"
    add = options.add_output(parser, "DIR", text, required=False).add_argument
    add(
        "--plot",
        action="store_true",
        help="draw each source's spectrogram and beam to DIR/plot.png",
    )
    add("--split", action="store_true", help="also write each source alone, as DIR/source-N")
    add("--pipe", type=whole_argument, metavar="N", help="write source N to standard output, raw")
    add(
        "--out-format",
        default="cf32_le",
        metavar="TYPE",
        help="the SigMF datatype of --split and --pipe; default: cf32_le",
    )
    add(
        "--out-gain",
        type=float,
        metavar="DB",
        help="of those two; default: 0, or for integers one that suits a decoder",
    )

    channels.add_channel_flags(parser, several=True)
    sound.add_flags(parser)
    serve.add_flag(parser)

    add = parser.add_argument_group("separator").add_argument
    text = "the antennas, such as 5 or 8x8; circle:5:0.25m or a file of positions gives bearings"
    add("--array", type=geometry_argument, metavar="RxC", help=text)
    add(
        "--mode",
        choices=MODES,
        default="sources",
        help="an output for each source; or on one output all bursts in turn, the strongest "
        "sender at its best, or all but the strong signals; default: sources",
    )
    text = "how many, or for cancel how many are strong; default: they are counted"
    add("--sources", type=whole_argument, metavar="K", help=text)
    add(
        "--window",
        type=whole_argument,
        default=WINDOW,
        metavar="N",
        help=f"the most snapshots that a filter is fitted to, a power of two; default: {WINDOW}",
    )
    text = "the most by which a sample may be late; shortens the window"
    add("--max-delay", type=float, metavar="SECONDS", help=text)
    add("--keep-dc", action="store_true", help="for AM or on-off keying at exactly 0 Hz")
    add(
        "--keep-impulses",
        action="store_true",
        help="for lone pulses of up to 16 samples, as radar's",
    )
    add("--backend", choices=STAGES, default="native", help="default: native")


def _check_outputs(args: argparse.Namespace) -> None:
    needs_files = args.plot or args.split or (args.pipe is None and (args.audio or not args.serve))
    if args.out is None and needs_files:
        raise InputError(
            "Give --out DIR, the folder for the results. Only --pipe and --serve do without."
        )
    serve.check(args)
    if args.pipe is not None and (sys.stdout is None or sys.stdout.isatty()):
        raise InputError("--pipe writes raw samples. Pipe them into a decoder, or into a file.")
    if args.pipe is not None and (args.scan or len(args.tune or ()) > 1):
        raise InputError("--pipe carries one channel. Give --tune one frequency, or use --split.")


def _settings(args: argparse.Namespace, recording: AnyRecording) -> dict[str, Any]:
    """The keywords of `Separator`."""
    array = args.array or recording.settings.get("array") or (1, recording.antennas)
    inputs.check_array(recording, array)
    settings = {
        "array": array,
        "mode": args.mode,
        "sources": args.sources,
        "window": args.window,
        "remove_dc": not args.keep_dc,
        "blank": not args.keep_impulses,
        "backend": args.backend,
        "sample_rate": recording.sample_rate,
    }
    if isinstance(array, Geometry):
        settings["centre"] = channels.centre_of(recording)
        if array.in_wavelengths(settings["centre"]) is None:
            recording.warnings.append(
                f"{recording.name} does not say its frequency, so an array in metres gives no "
                "bearings. Give --centre, or the array in wavelengths."
            )
    if args.max_delay is not None:
        settings["max_delay"] = real_number("--max-delay", args.max_delay, 1e-9, MAX_SECONDS)
        if not recording.sample_rate:
            raise InputError("--max-delay needs the sample rate. Give --sample-rate, or --window.")
    return settings | channels.channel_settings(args, recording)


def _chunks(
    recording: Opened, separator: Separator, serving: serve.Serving | None, is_used: bool
) -> Chunks:
    """On their way, the clients get them."""
    window = WINDOW if separator.selection else separator.window
    size = min(window, WINDOW_BYTES // (SAMPLE_BYTES * separator.antennas))
    chunks: Iterator[Chunk] = chunks_of(recording, min(size, serving.size) if serving else size)

    def separators() -> list[Separator]:
        return [separator] * is_used + (serving.service.separators if serving else [])

    with closing(
        status.shown(serving.paced(chunks) if serving else chunks, recording, separators)
    ) as shown:
        for chunk in shown:
            if serving:
                serving.service.push(chunk)
            yield chunk


def _steps(chunks: Chunks, separator: Separator, report: Report) -> Generator[Step, None, None]:
    frequency, nothing = None, np.empty((0, separator.antennas), np.complex64)
    with closing(chunks):
        for chunk in chunks:
            if chunk.start and (chunk.lost != 0 or chunk.frequency != frequency):
                yield nothing, report.timed(separator.gap, chunk.frequency)
                yield Capture(chunk.start, chunk.position, chunk.time, chunk.frequency)
            yield chunk.samples, report.timed(separator.push, chunk.samples)
            frequency = chunk.frequency
    yield nothing, report.timed(separator.flush)
    report.finish()


def run(args: argparse.Namespace) -> int:
    _check_outputs(args)
    with inputs.opened(args, [Path(args.out, "report.json")] if args.out else []) as recording:
        settings = _settings(args, recording)
        separator = Separator(**settings)
        is_used = args.out is not None or args.pipe is not None
        listening = sound.Listening.of(args, separator.out_rate)
        serving = args.serve and serve.Serving(args, recording, settings, separator, is_used)
        with closing(serving) if serving else nullcontext():
            chunks = _chunks(recording, separator, serving, is_used)
            if is_used:
                _separate(
                    args, recording, chunks, Report(recording, separator, settings), listening
                )
            else:
                _only_serve(recording, chunks, serving)
    return 0


def _only_serve(recording: Opened, chunks: Chunks, serving: serve.Serving) -> None:
    warner = inputs.Warner()
    with until_signal(recording), closing(chunks):
        for _ in chunks:
            warner.show(inputs.warnings_of(recording))
            if isinstance(recording, LiveRecording):
                recording.forget()
        warner.show(inputs.warnings_of(recording))
        say(f"{serving.summary()}{_drops(recording)}.")


def _drops(recording: Opened) -> str:
    if not isinstance(recording, LiveRecording):
        return ""
    return f"; {count(recording.dropped_frames, 'frame')} of the radio dropped"


def _separate(
    args: argparse.Namespace,
    recording: Opened,
    chunks: Chunks,
    report: Report,
    listening: sound.Listening | None,
) -> None:
    separator = report.separator
    gain_db = None if args.out_gain is None else real_number("--out-gain", args.out_gain, -400, 400)
    datatype = Datatype.named(args.out_format)
    levels: dict[Key, Levels] = defaultdict(
        partial(Levels, datatype, gain_db, args.mode, separator.selection is not None)
    )
    pipe = None
    if args.pipe is not None:
        source = whole_number("--pipe", args.pipe, 0, separator.most - 1)
        pipe = SourcePipe(source, datatype, listening)
    if args.plot:
        from .plot import Plots  # before the work, so that a missing matplotlib wastes none

        plots = Plots()

    folder = None if args.out is None else Path(args.out)
    if folder:
        clear(folder, args.force, inputs.input_files(args, recording))
    warner = inputs.Warner()
    warner.show(recording.warnings)
    warner.show(inputs.gap_warnings(recording, "The outputs lack those samples too."))

    written = None

    def present(document: dict[str, Any]) -> None:
        if written and args.plot:
            plots.draw(
                written, document, report.tallies, args.array or recording.settings.get("array")
            )
        warner.show(document["warnings"])
        for line in table(document):
            (show if args.pipe is None else say)(line)

    try:
        with until_signal(recording), ExitStack() as files:
            if folder:
                split = levels.__getitem__ if args.split else None
                opening = partial(
                    Folders, folder, recording, separator, split, listening, lambda: report.samples
                )
                written = files.enter_context(safely_closed(opening))
            for step in files.enter_context(closing(_steps(chunks, separator, report))):
                if isinstance(step, Capture):
                    if written:
                        written.capture(step)
                    continue
                for key, separation in step[1].items():
                    known = partial(separator.channels_at, key)
                    column = cache(partial(levels[key].column, separation, known))
                    with uninterrupted():
                        if written:
                            written.add(key, separation, column)
                        report.add(key, separation)
                    # A pipe's reader may keep it waiting, so this can be interrupted.
                    if pipe:
                        pipe.add(separation, column, last=not separator.is_open(key))
                if args.plot:
                    plots.add(*step)
                report.remarks = written.warnings() if written else []
                warner.show(report.warnings())
            report.remarks += [warning for each in levels.values() for warning in each.warnings()]
            report.remarks += pipe.warnings() if pipe else []
            warner.show(report.warnings())
        report.set_checksum(inputs.checksum_faults(args, recording))
    except BaseException as error:
        if folder:
            with uninterrupted(), suppress(OSError):
                write_json(folder / "report.json", report.document(interrupted=True))
        if is_usual_end(recording, error):
            present(report.document())
        if folder and isinstance(error, KeyboardInterrupt):
            done = count(report.snapshots, "snapshot")
            say(f"{folder} holds the {done} done{_drops(recording)}.")
        raise
    document = report.document()
    if folder and written:
        with uninterrupted():
            write_json(folder / "report.json", document)
    present(document)
