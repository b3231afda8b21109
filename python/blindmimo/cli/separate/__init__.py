"""Separates signals of any kind that share a frequency, for decoders that take one clean stream.

Writes DIR/sources.sigmf-data and -meta (one channel a source, one sample for each snapshot) and
DIR/report.json. It needs coherent antennas, at least as many as there are sources at one time.
"""

import argparse
import sys
from collections.abc import Generator
from contextlib import ExitStack, closing, suppress
from functools import cache, partial
from pathlib import Path

import numpy as np

from ...errors import InputError, real_number, whole_number
from ...limits import SAMPLE_BYTES
from ...recordings.datatypes import Datatype
from ...recordings.output import claim, write_json
from ...recordings.reader import AnyRecording
from ...recordings.storage import WINDOW_BYTES
from ...separation.results import Separation
from ...separation.separator import WINDOW, Separator
from ...separation.stages import STAGES
from .. import inputs, options
from ..ending import next_chunk, until_signal
from ..options import array_argument, whole_argument
from ..progress import progress_bar
from ..signals import safely_closed, uninterrupted
from ..terminal import count, say, show
from .levels import Levels
from .outputs import FILE_NAMES, SourceFiles, SourcePipe
from .report import Report, table


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_recordings(parser)
    text = "the folder for the results; not needed with --pipe"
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
        help="of those two; default: 0, or for integers that of the source's best antenna",
    )

    add = parser.add_argument_group("separator").add_argument
    add("--array", type=array_argument, metavar="RxC", help="the antennas, such as 5, or 8x8")
    add("--sources", type=whole_argument, metavar="K", help="how many; default: they are counted")
    add(
        "--window",
        type=whole_argument,
        default=WINDOW,
        metavar="N",
        help=f"the most snapshots that a filter is fitted to, a power of two; default: {WINDOW}",
    )
    add("--keep-dc", action="store_true", help="for AM or on-off keying at exactly 0 Hz")
    add(
        "--keep-impulses",
        action="store_true",
        help="for lone pulses of up to 16 samples, as radar's",
    )
    add("--backend", choices=STAGES, default="native", help="default: native")


def _check_outputs(args: argparse.Namespace) -> None:
    if args.out is None and (args.pipe is None or args.plot or args.split):
        raise InputError("Give --out DIR, the folder for the results. Only --pipe does without.")
    if args.pipe is not None and (sys.stdout is None or sys.stdout.isatty()):
        raise InputError("--pipe writes raw samples. Pipe them into a decoder, or into a file.")


def _steps(
    recording: AnyRecording, separator: Separator, report: Report
) -> Generator[tuple[np.ndarray, Separation], None, None]:
    """The snapshots that went in, and what came out then."""
    size = min(separator.window, WINDOW_BYTES // (SAMPLE_BYTES * separator.antennas))
    done, nothing = 0, np.empty((0, separator.antennas), np.complex64)
    retunes = {tuning.start for tuning in recording.tunings[1:]}
    with progress_bar("separate", recording.snapshots or None, " snapshots") as bar:
        while chunk := next_chunk(recording, done, size):
            if chunk.lost != 0 or done in retunes:
                yield nothing, report.timed(separator.gap)
            yield chunk.samples, report.timed(separator.push, chunk.samples)
            done += chunk.count
            bar.update(chunk.count)
    yield nothing, report.timed(separator.flush)


def run(args: argparse.Namespace) -> int:
    _check_outputs(args)
    gain_db = None if args.out_gain is None else real_number("--out-gain", args.out_gain, -400, 400)
    levels = Levels(Datatype.named(args.out_format), gain_db)
    recording = inputs.open_input(args)
    array = args.array or recording.settings.get("array")
    inputs.check_array(recording, array or (1, recording.antennas))
    settings = {
        "array": array or (1, recording.antennas),
        "sources": args.sources,
        "window": args.window,
        "remove_dc": not args.keep_dc,
        "blank": not args.keep_impulses,
        "backend": args.backend,
    }
    separator = Separator(**settings)
    if args.pipe is not None:
        pipe = SourcePipe(whole_number("--pipe", args.pipe, 0, separator.most - 1), levels)
    if args.plot:
        from . import plot  # before the work, so that a missing matplotlib wastes none

        spectrograms = plot.Spectrogram(), plot.Spectrogram()

    folder = None if args.out is None else Path(args.out)
    if folder:
        paths = [folder / name for name in FILE_NAMES]
        claim(paths, args.force, inputs.input_files(args, recording))
        for path in paths:  # results of an earlier run must not pass for this one's
            path.unlink(missing_ok=True)
    warner = inputs.Warner()
    warner.show(recording.warnings)
    warner.show(inputs.gap_warnings(recording, "The outputs lack those samples too."))

    report = Report(recording, separator, settings)
    try:
        with until_signal(recording), ExitStack() as files:
            if folder:
                split = levels if args.split else None
                opening = partial(SourceFiles, folder, recording, separator.most, split)
                written = files.enter_context(safely_closed(opening))
            steps = files.enter_context(closing(_steps(recording, separator, report)))
            for snapshots, separation in steps:
                column = cache(partial(levels.column, separation, separator.channels))
                with uninterrupted():
                    if folder:
                        written.add(separation, column)
                        report.remarks = written.warnings()
                    report.add(separation)
                # A pipe's reader may keep it waiting, so this can be interrupted.
                if args.pipe is not None:
                    pipe.add(column)
                if args.plot:
                    spectrograms[0].add(snapshots[:, :1])
                    spectrograms[1].add(separation.samples)
                warner.show(report.warnings())
            report.remarks += levels.warnings() + (pipe.warnings() if args.pipe is not None else [])
            warner.show(report.warnings())
        report.finish(inputs.checksum_faults(args, recording))
    except BaseException as error:
        if folder:
            with uninterrupted(), suppress(OSError):
                write_json(folder / "report.json", report.document())
            if isinstance(error, KeyboardInterrupt):
                say(f"{folder} holds the {count(report.snapshots, 'snapshot')} done.")
        raise
    document = report.document()
    if folder:
        with uninterrupted():
            write_json(folder / "report.json", document)
        if args.plot:
            plot.draw(folder / "plot.png", document, spectrograms, report.filters, array)
    warner.show(document["warnings"])
    for line in table(document):
        (show if args.pipe is None else say)(line)
    return 0
