"""Turns a file into the waveform that one user's radio sends.

NAME.sigmf-data is plain interleaved I and Q, so any tool that sends raw samples can play it.
`blindmimo detect --packets` gets the file back from a recording.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import real_number, whole_number
from ..recordings.output import claim
from ..recordings.storage import Blob
from ..recordings.writer import SigmfWriter, sigmf_paths
from ..transmission import Transmitter
from . import options, sending
from .options import whole_argument
from .progress import progress_bar
from .signals import ending, safely_closed, uninterrupted, winding_down

AMPLITUDE = 0.25  # leaves 12 dB for the peaks of shaped 64-QAM


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the bytes to send")
    signal = options.add_link(parser, options.SENDER_FLAGS)
    signal.add_argument(
        "--user", type=whole_argument, required=True, metavar="ID", help="from 0 to K - 1"
    )
    add = options.add_waveform_output(parser).add_argument
    add(
        "--amplitude",
        type=float,
        default=AMPLITUDE,
        metavar="A",
        help=f"rms, where 1 is full scale; default: {AMPLITUDE}",
    )
    add(
        "--repeat",
        type=whole_argument,
        default=1,
        metavar="N",
        help="send the file N times, so that later rounds make up for lost frames",
    )


def run(args: argparse.Namespace) -> int:
    amplitude = real_number("--amplitude", args.amplitude, 1e-6, 1)
    rounds = whole_number("--repeat", args.repeat, 1)
    link = options.sender_link(args, packets=True)
    settings = link.sender_settings()
    new_transmitter = partial(Transmitter, user=args.user, **settings)
    shaper = new_transmitter()  # one filter for all rounds keeps the frames back to back
    files = {args.user: Blob.of_file(args.file)}
    frames = sending.frames_for(files, shaper)
    frames += -frames % len(link.allocations())  # a radio can then play NR's frames in a loop
    batch = sending.batch_frames(1, link.frame_snapshots)
    claim(sigmf_paths(args.out), args.force, inputs=[args.file, *filter(None, [args.grants])])
    clipped = 0

    def write(waveform: np.ndarray) -> None:
        nonlocal clipped
        samples = amplitude * waveform
        clipped += sending.count_clipped(samples)
        with uninterrupted():
            writer.write(samples)

    opening = partial(
        SigmfWriter,
        args.out,
        1,
        datatype=args.format,
        sample_rate=args.sample_rate,
        settings=sending.in_use(settings) | {"user": args.user},
        description=f"The waveform of user {args.user}",
        force=args.force,
    )
    with (
        winding_down(),
        safely_closed(opening) as writer,
        progress_bar("transmit", rounds * frames, " frames") as bar,
    ):
        if args.centre is not None:
            writer.capture(None, frequency=args.centre)
        for _ in range(rounds):
            for symbols in sending.symbol_batches(new_transmitter(), files, frames, batch):
                write(shaper.shape(symbols))
                bar.update(len(symbols) // link.frame_len)
            if ending():
                break
        write(shaper.flush())
    content = f"{files[args.user].size} bytes of user {args.user} in {rounds * frames} frames"
    sending.announce(writer, content, clipped, "Lower --amplitude.")
    return 0
