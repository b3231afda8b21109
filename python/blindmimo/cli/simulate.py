"""Writes a SigMF recording of simulated users, and beside it the symbols that they sent.

The metadata holds the receiver's settings, so `blindmimo detect NAME --out DIR` needs no other
flag. NAME-sent is laid out like the symbols that `detect` writes: each whole frame, in order.
"""

import argparse
import dataclasses
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..channels.fading import MODELS
from ..channels.impairments import BY_USER, Impairments, with_own_clocks
from ..channels.simulator import Channel
from ..errors import InputError, whole_number
from ..limits import check_frame_bytes
from ..link import MAX_OFDM_CFO, Link
from ..recordings.channel_files import channel_keywords
from ..recordings.output import claim
from ..recordings.storage import Blob
from ..recordings.writer import SigmfWriter, sigmf_paths, stem_of
from ..transmission import Transmitter
from . import options, sending
from .options import whole_argument
from .progress import progress_bar
from .signals import safely_closed, uninterrupted, winding_down
from .terminal import show

FRAMES = 100
USUAL: dict[str, Any] = {"array": (1, 16), "users": 4, "frame_len": 240}
INTEGER_RMS = 0.1  # of full scale: room for the peaks, and 8 bits still quantise 30 dB down
CFO_MARGIN = 1.25  # keeps the largest offset away from the edge of the receiver's search

_CHANNEL = (
    "model",
    "paths",
    "spacing",
    "sparsity",
    "path_loss",
    "delay_spread",
    "doppler",
    "fading_frames",
    "snr_db",
    "seed",
)


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_waveform_output(parser)
    add = options.add_link(parser, ["array", *options.SENDER_FLAGS], **USUAL).add_argument
    add(
        "--frames",
        type=whole_argument,
        metavar="N",
        help=f"default: {FRAMES}, or what the files need",
    )
    add(
        "--send",
        nargs="+",
        type=Path,
        default=[],
        metavar="FILE",
        help="a file for each user from 0, sent in packets in place of random data",
    )

    add = parser.add_argument_group("channel").add_argument
    add("--snr-db", type=float, default=20.0, metavar="DB", help="at one antenna; default: 20")
    add("--model", choices=MODELS, default=MODELS[0], help=f"default: {MODELS[0]}")
    add(
        "--paths",
        type=whole_argument,
        default=5,
        metavar="N",
        help="of each user; default: 5",
    )
    add("--spacing", type=float, default=0.5, metavar="D", help="in wavelengths; default: 0.5")
    add("--sparsity", type=float, default=0.1, metavar="P", help="Bernoulli's θ; default: 0.1")
    add("--path-loss", action="store_true", help="add 28 GHz path loss and shadowing")
    add(
        "--delay-spread",
        type=float,
        default=0.0,
        metavar="X",
        help="of each user's paths, rms in samples; default: 0",
    )
    add(
        "--doppler",
        type=float,
        default=0.0,
        metavar="X",
        help="the largest shift of a path, in the unit of --cfo; default: 0",
    )
    add(
        "--channel-file",
        type=Path,
        metavar="FILE",
        help="matrices, or paths' gains and delays, in a .npy, .npz or .mat file",
    )
    add("--variable", metavar="NAME", help="the array to read from that file")
    add(
        "--fading-frames",
        type=whole_argument,
        metavar="N",
        help="frames until the channel changes, or 0 for never; default: 1, or 0 with --no-header "
        "or --asynchronous",
    )
    add("--seed", type=whole_argument, default=0, metavar="N", help="default: 0")

    add = parser.add_argument_group("impairments (default: none)").add_argument
    for field in dataclasses.fields(Impairments):
        is_float = isinstance(field.default, float)
        add(
            options.flag(field.name),
            type=float if is_float else whole_argument,
            nargs="+" if field.name in BY_USER or field.default == () else None,
            metavar="X" if is_float else "N",
            help=field.metadata["help"].replace("%", "%%"),
        )


def _impairments(args: argparse.Namespace) -> Impairments:
    values = {field.name: getattr(args, field.name) for field in dataclasses.fields(Impairments)}
    for name in BY_USER:
        if values[name] and len(values[name]) == 1:
            values[name] = values[name][0]
    values = {name: value for name, value in values.items() if value is not None}
    return Impairments(**with_own_clocks(values, args.frame_len) if args.asynchronous else values)


def _channel(args: argparse.Namespace, link: Link) -> Channel:
    check_frame_bytes(link.antennas, link.frame_snapshots)
    keywords = {name: getattr(args, name) for name in _CHANNEL} | link.waveform_settings()
    if args.channel_file:
        keywords |= channel_keywords(
            args.channel_file,
            link.antennas,
            link.users,
            variable=args.variable,
            sample_rate=args.sample_rate,
            seed=args.seed,
        )
    return Channel(args.array, link.users, impairments=_impairments(args), **keywords)


def _metadata(args: argparse.Namespace, link: Link, channel: Channel) -> dict[str, Any]:
    """What the receiver needs, and under "simulation" what it is not told."""
    faults = channel.impairments
    truth = {name: getattr(args, name) for name in _CHANNEL} | dataclasses.asdict(faults)
    truth |= {"timing": channel.delays, "cfo": channel.cfo}
    truth |= {"stagger": channel.stagger, "user_ppm": channel.user_ppm}
    if args.channel_file:
        truth["model"] = args.channel_file.name
    if math.isinf(args.snr_db):
        truth["snr_db"] = None
    largest_cfo = float(np.max(np.abs(faults.cfo))) + args.doppler
    most_cfo = MAX_OFDM_CFO if link.is_ofdm else link.layout.constellation.max_cfo
    received = dataclasses.replace(
        link,
        sync=bool(faults.start or faults.dc or faults.phase_drift),
        max_cfo=min(CFO_MARGIN * largest_cfo, most_cfo),
    )
    return sending.in_use(received.settings()) | {"array": args.array, "simulation": truth}


class _Converter:
    """Writes snapshots. For an integer format it fixes a gain on the first that have any power."""

    def __init__(self, writer: SigmfWriter) -> None:
        self.clipped = 0
        self._writer, self._gain = writer, 0.0

    def write(self, snapshots: np.ndarray) -> None:
        if self._writer.datatype.is_integer and snapshots.any():
            if not self._gain:
                self._gain = INTEGER_RMS / math.sqrt(
                    np.mean(np.square(abs(snapshots), dtype=float))
                )
            snapshots = self._gain * snapshots
            self.clipped += sending.count_clipped(snapshots)
        self._writer.write(snapshots)


def run(args: argparse.Namespace) -> int:
    for name in ("users", "frame_len") if options.is_nr(args) else ():
        if getattr(args, name) == USUAL[name]:  # the grants settle it
            setattr(args, name, None)
    link = options.sender_link(args, packets=bool(args.send))
    args.users = link.users
    if args.fading_frames is None:  # without a header, a sender is known only by its channel
        args.fading_frames = int(link.header and not link.asynchronous)
    transmitter = Transmitter(**link.sender_settings(), seed=args.seed)
    channel = _channel(args, link)
    if len(args.send) > args.users:
        raise InputError(
            f"--send names {len(args.send)} files for {args.users} users. "
            + ("Add grants." if link.grants else "Add --users.")
        )
    files = dict(enumerate(map(Blob.of_file, args.send)))
    usual = sending.frames_for(files, transmitter) if files else FRAMES
    frames = usual if args.frames is None else whole_number("--frames", args.frames, 1)
    if channel.frame_start(frames - 1) < 0:
        raise InputError(
            f"--start {args.start} leaves none of the {frames} frames whole. Lower it."
        )
    sent_name = f"{stem_of(args.out)}-sent"
    inputs = [*args.send, *filter(None, [args.channel_file, args.grants])]
    claim([*sigmf_paths(args.out), *sigmf_paths(sent_name)], args.force, inputs)
    metadata = _metadata(args, link, channel)
    batch = sending.batch_frames(channel.antennas, link.frame_snapshots)
    open_recording = partial(
        SigmfWriter,
        args.out,
        channel.antennas,
        datatype=args.format,
        sample_rate=args.sample_rate,
        settings=metadata,
        description="Simulated users, one channel an antenna",
        force=args.force,
    )
    open_sent = partial(
        SigmfWriter,
        sent_name,
        args.users,
        sample_rate=args.sample_rate / link.symbol_snapshots,
        settings=link.symbol_settings(),
        description="The symbols that were sent, one channel a user",
        force=args.force,
    )
    with (
        winding_down(),
        safely_closed(open_recording) as recording,
        safely_closed(open_sent) as sent,
        progress_bar("simulate", frames, " frames") as bar,
    ):
        converter = _Converter(recording)
        if args.centre is not None or link.grants:
            recording.capture(None, frequency=link.centre)
        for number, symbols in enumerate(sending.symbol_batches(transmitter, files, frames, batch)):
            if files:
                symbols[:, len(files) :] = 0  # users with no file are silent
            snapshots = channel.push(transmitter.shape(symbols))
            with uninterrupted():
                converter.write(snapshots)
                sent.write(channel.as_recorded(symbols, number * batch))
            bar.update(len(symbols) // link.frame_len)
        tail = np.concatenate([channel.push(transmitter.flush()), channel.flush()])
        with uninterrupted():
            converter.write(tail)
    content = f"{channel.antennas} antennas"
    sending.announce(recording, content, converter.clipped, "Use --format cf32_le.")
    show(f"{sent.meta_path}: {args.users} users, {sent.snapshots // link.frame_len} whole frames")
    return 0
