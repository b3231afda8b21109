"""Flags that several commands share."""

import argparse
import os
import re
from typing import Any

from ..channels.arrays import Shape, array_shape
from ..errors import InputError
from ..frames.coding import CODES
from ..frames.constellations import MODULATIONS

SIGNAL_DEFAULTS: dict[str, Any] = {"modulation": "qpsk", "sps": 1, "rolloff": 0.35, "code": "none"}


def array_argument(text: str) -> Shape:
    """(rows, cols) from 16x16, or from 16 for a line."""
    match = re.fullmatch(r"(?:([0-9]{1,18})[xX×])?([0-9]{1,18})", text.replace(" ", ""))
    if not match:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no array. Write ROWSxCOLS, such as 16x16, or 1x16 for a line"
        )
    try:
        return array_shape((int(match[1] or 1), int(match[2])))
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def add_signal(parser: argparse.ArgumentParser, required: bool = False) -> argparse._ArgumentGroup:
    """The settings that transmitters and receiver must agree on. Each is None unless given."""
    group = parser.add_argument_group("signal")
    add = group.add_argument
    add("--users", type=int, metavar="K", required=required, help="the number of user IDs")
    add("--frame-len", type=int, metavar="T", required=required, help="symbols a frame")
    add("--modulation", type=str.lower, choices=MODULATIONS, help="default: qpsk")
    add(
        "--sps", type=int, metavar="N", help="samples a symbol: 2 to 8, or 1 (default) for no pulse"
    )
    add("--rolloff", type=float, metavar="R", help="of the root-raised-cosine pulse; default: 0.35")
    add("--code", choices=CODES, help="the packets' error-correcting code; default: none")
    return group


def add_output(parser: argparse.ArgumentParser, metavar: str, text: str) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument("--out", required=True, type=_output_name, metavar=metavar, help=text)
    group.add_argument("--force", action="store_true", help="overwrite existing output")
    return group


def add_waveform_output(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = add_output(parser, "NAME", "writes NAME.sigmf-data and NAME.sigmf-meta")
    group.add_argument(
        "--format", default="cf32_le", metavar="TYPE", help="a SigMF datatype; default: cf32_le"
    )
    group.add_argument(
        "--sample-rate",
        type=float,
        default=1e6,
        metavar="HZ",
        help="for the metadata; default: 1e6",
    )
    return group


def _output_name(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("the name is empty")
    return os.path.expanduser(text)  # shells leave it in --out=~/results
