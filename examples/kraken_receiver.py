#!/usr/bin/env python3
"""Receives the files of senders that share no clock, on a KrakenSDR. Not yet run on hardware.

It needs gr-krakensdr and a running Heimdall, set up as docs/hardware.md says. Ctrl-C ends it.
"""

import argparse
import contextlib
import sys
from fractions import Fraction

from gnuradio import blindmimo, filter, gr

ANTENNAS, FRAME_LEN, SPS = 5, 250, 4
DATA_PORT, CONTROL_PORT = 5000, 5001  # Heimdall's


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1", help="where Heimdall runs")
    parser.add_argument("--freq", type=float, default=915e6, help="frequency in Hz")
    parser.add_argument("--gain", type=float, default=20, help="gain in dB")
    parser.add_argument("--samp-rate", type=float, default=250e3, help="that of the transmitters")
    parser.add_argument("--users", type=int, default=2, choices=(2, 3, 4), help="how many IDs")
    parser.add_argument("--ppm", type=float, default=5, help="largest carrier error")
    parser.add_argument("--out", default="received", help="output folder")
    parser.add_argument("--overwrite", type=int, default=0, help="0 or 1")
    return parser.parse_args()


def main() -> None:
    args = arguments()
    try:
        from gnuradio import krakensdr
    except ImportError as error:
        sys.exit(f"gr-krakensdr does not load ({error}). Install it for {sys.executable}.")
    # The radio comes last: once made, it has a thread that only a flowgraph's end stops.
    receiver = blindmimo.receiver(
        ANTENNAS,
        args.users,
        FRAME_LEN,
        streams=True,
        asynchronous=True,
        sps=SPS,
        max_cfo=args.ppm * 1e-6 * args.freq * SPS / args.samp_rate,
        packets=True,
        code="conv",
    )
    sink = blindmimo.packet_sink(args.out, args.users, overwrite=bool(args.overwrite))
    gains = [args.gain] * ANTENNAS
    radio = krakensdr.krakensdr_source(
        args.host, DATA_PORT, CONTROL_PORT, ANTENNAS, args.freq / 1e6, gains, False
    )
    ratio = Fraction(round(args.samp_rate), radio.iq_header.sampling_freq)
    flowgraph = gr.top_block()
    for antenna in range(ANTENNAS):
        resampler = filter.rational_resampler_ccf(ratio.numerator, ratio.denominator)
        flowgraph.connect((radio, antenna), resampler, (receiver, antenna))
    flowgraph.msg_connect(receiver, "packets", sink, "packets")
    with contextlib.suppress(KeyboardInterrupt):
        flowgraph.run()


if __name__ == "__main__":
    try:
        main()
    except blindmimo.InputError as error:
        sys.exit(str(error))
