"""Saves a radio's stream as SigMF, with its time, its frequency and its gaps.

It stops after --seconds, or at Ctrl-C. A recording in any other form can be saved so too.
"""

import argparse
import math
from contextlib import closing
from functools import partial

from ..errors import InputError, real_number
from ..limits import SAMPLE_BYTES
from ..recordings.output import claim
from ..recordings.radios.live import LiveRecording
from ..recordings.reader import Opened
from ..recordings.storage import WINDOW_BYTES
from ..recordings.writer import SigmfWriter, sigmf_paths
from . import inputs, options
from .ending import chunks_of, until_signal
from .progress import progress_bar
from .signals import safely_closed, uninterrupted
from .terminal import count, show

MAX_SECONDS = 1e9


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_recordings(parser)
    add = options.add_output(parser, "NAME", "writes NAME.sigmf-data and -meta").add_argument
    add("--seconds", type=float, metavar="N", help="of samples; default: until Ctrl-C")
    add(
        "--array",
        type=options.geometry_argument,
        metavar="RxC",
        help="the antennas: 5, circle:5:0.25m, or a file of positions",
    )


def _writer(args: argparse.Namespace, recording: Opened) -> SigmfWriter:
    datatype = recording.datatype.name if isinstance(recording, LiveRecording) else "cf32_le"
    return SigmfWriter(
        args.out,
        recording.antennas,
        datatype=datatype,
        sample_rate=recording.sample_rate,
        settings=recording.settings | ({"array": args.array} if args.array else {}),
        force=True,
    )


def _copy(recording: Opened, writer: SigmfWriter, most: int | None) -> None:
    size, frequency = WINDOW_BYTES // (SAMPLE_BYTES * recording.antennas), None
    warner, end = inputs.Warner(), 0
    with (
        progress_bar("record", most or recording.snapshots or None, " snapshots") as bar,
        closing(chunks_of(recording, max(size, 1), most)) as chunks,
    ):
        for chunk in chunks:
            with uninterrupted():
                if not chunk.start or chunk.lost != 0 or chunk.frequency != frequency:
                    # An index that runs on would say that nothing was lost.
                    position = (
                        None if chunk.lost is None and chunk.position == end else chunk.position
                    )
                    writer.capture(position, chunk.time, frequency := chunk.frequency)
                writer.write(chunk.samples)
            end = chunk.end
            warner.show(inputs.warnings_of(recording))
            bar.update(chunk.count)
    warner.show(inputs.warnings_of(recording))


def run(args: argparse.Namespace) -> int:
    if args.seconds is not None:
        real_number("--seconds", args.seconds, 1e-9, MAX_SECONDS)
    paths = list(sigmf_paths(args.out))
    with inputs.opened(args, paths) as recording:
        if args.seconds and not recording.sample_rate:
            raise InputError(f"{recording.name} does not say its sample rate. Give --sample-rate.")
        most = args.seconds and max(math.floor(args.seconds * recording.sample_rate + 0.5), 1)
        claim(paths, args.force, inputs.input_files(args, recording))
        with until_signal(recording), safely_closed(partial(_writer, args, recording)) as writer:
            _copy(recording, writer, most)
            gaps = sum(each.start < writer.snapshots for each in recording.segments[1:])
            show(
                f"{writer.data_path} holds {count(writer.snapshots, 'snapshot')} of "
                f"{count(recording.antennas, 'antenna')}, with {count(gaps, 'gap')}."
            )
    inputs.Warner().show(inputs.checksum_faults(args, recording) or ())
    return 0
