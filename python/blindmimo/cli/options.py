"""Flags that several commands share."""

import argparse
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from ..antennas.arrays import Shape, array_shape, geometry_or_shape
from ..errors import InputError, real_number, whole_number
from ..limits import MAX_SAMPLE_RATE, checked_frequency
from ..link import DEFAULTS, OFDM_ONLY, SETTINGS, Link, sps_for
from ..recordings.output import output_name

# A sender's command has these as flags. Whether it sends packets follows from its input.
SENDER_FLAGS = [name for name in SETTINGS if not SETTINGS[name].receiver_only and name != "packets"]
_OF_NR = "array", "users", "waveform", "grants", "packets", "sync", "max_cfo"
SAMPLE_RATE = 1e6  # of a waveform that is made
MAX_EXACT = 2**53  # a float holds every whole number up to here
_EXPONENTS = {"k": "e3", "K": "e3", "M": "e6", "G": "e9"}


def whole_argument(text: str) -> int:
    """A whole number, which may also be spelled 4.0 or 1e3."""
    with suppress(ValueError):
        return int(text)
    try:
        return whole_number("", float(text), -MAX_EXACT, MAX_EXACT)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number") from None


def hertz_argument(text: str) -> float:
    """A frequency or a rate, which may also be spelled 12.5k or 433.92M."""
    try:
        return float(text[:-1] + _EXPONENTS.get(text[-1:], text[-1:]))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no number of hertz. Write it as 15000, 15e3 or 15k"
        ) from None


def array_argument(text: str) -> Shape:
    """(rows, cols) from 16x16, or from 16 for a line."""
    side = r"([0-9]{1,18})(?:\.0*)?"
    match = re.fullmatch(f"(?:{side}[xX×])?{side}", text.replace(" ", ""))
    if not match:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no array. Write ROWSxCOLS, such as 16x16, or 1x16 for a line"
        )
    try:
        return array_shape((int(match[1] or 1), int(match[2])))
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def geometry_argument(text: str) -> Shape:
    """Likewise, or a `Geometry` from circle:5:0.38 or a file of positions."""
    if re.fullmatch(r"[-+0-9.xX× ]*", text):
        return array_argument(text)
    try:
        return geometry_or_shape(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def list_argument(text: str) -> list[int]:
    """Whole numbers with commas between them, or none."""
    return [whole_argument(part) for part in text.split(",")] if text.strip() else []


_PARSERS: dict[type, Any] = {
    tuple: geometry_argument,
    list: list_argument,
    int: whole_argument,
    str: str.lower,
    dict: str,
}


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def add_link(
    parser: argparse.ArgumentParser,
    names: Collection[str],
    required: Collection[str] = (),
    **defaults: Any,
) -> argparse._ArgumentGroup:
    """A flag for each of those settings of `Link`. Each is None unless given or in `defaults`."""
    group = parser.add_argument_group("signal")
    for name in names:
        setting, usual = SETTINGS[name], defaults.get(name, DEFAULTS.get(name))
        how: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if setting.kind is bool:
            usual = "on" if usual else "off"
        else:
            parse = _PARSERS.get(setting.kind, setting.kind)
            parse = hertz_argument if setting.metavar == "HZ" else parse
            how = {"type": parse, "metavar": setting.metavar, "choices": setting.choices}
        if setting.kind is tuple and usual:
            usual = "{}x{}".format(*usual)
        if setting.kind is list or setting.metavar == "HZ":
            usual = "none"
        group.add_argument(
            flag(name),
            required=name in required,
            default=defaults.get(name),
            help=setting.help + ("" if usual is None else f"; default: {usual}"),
            **how,
        )
        if name == "sps":
            text = "symbols a second, in place of --sps"
            group.add_argument("--symbol-rate", type=hertz_argument, metavar="HZ", help=text)
    return group


def given(
    args: argparse.Namespace, sample_rate: float | None, stored: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The settings of `Link` that the flags hold, over those `stored` in a recording."""
    flags = {name: value for name in SETTINGS if (value := getattr(args, name, None)) is not None}
    if args.symbol_rate is not None:
        real_number("--symbol-rate", args.symbol_rate, 1e-3, MAX_SAMPLE_RATE)
        flags["sps"] = sps_for(args.sps, args.symbol_rate, sample_rate)
    if "grants" in flags:
        flags.setdefault("waveform", "nr")
    settings = {**(stored or {}), **flags, "sample_rate": sample_rate}
    if settings.get("waveform") == "nr":
        if unused := [name for name in flags if name not in _OF_NR]:
            raise InputError(f"With NR, the grants settle {flag(unused[0])}. Drop that flag.")
        return {x: settings[x] for x in (*_OF_NR, "sample_rate") if x in settings} | {
            "users": flags.get("users")
        }
    if "grants" not in flags:
        settings.pop("grants", None)
    if settings.get("waveform") != "ofdm":
        if unused := [name for name in flags if name in (*OFDM_ONLY, "subcarrier_spacing")]:
            raise InputError(f"{flag(unused[0])} is a setting of OFDM. Add --waveform ofdm.")
        settings.pop("subcarrier_spacing", None)
    return settings


def missing(settings: Mapping[str, Any]) -> list[str]:
    """The flags of the settings that have no default, and are needed."""
    by_waveform = {"ofdm": ["users"], "nr": ["grants"]}
    needed = by_waveform.get(settings.get("waveform", ""), ["users", "frame_len"])
    return [flag(name) for name in needed if name not in settings]


def add_output(
    parser: argparse.ArgumentParser, metavar: str, text: str, required: bool = True
) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument("--out", required=required, type=output_argument, metavar=metavar, help=text)
    group.add_argument("--force", action="store_true", help="overwrite existing output")
    return group


def add_waveform_output(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = add_output(parser, "NAME", "writes NAME.sigmf-data and NAME.sigmf-meta")
    group.add_argument(
        "--format", default="cf32_le", metavar="TYPE", help="a SigMF datatype; default: cf32_le"
    )
    group.add_argument(
        "--sample-rate",
        type=hertz_argument,
        metavar="HZ",
        help="of the waveform; default: 1e6, or for NR its FFT's",
    )
    text = "the radio's frequency, on which NR's phases depend; default: none"
    group.add_argument("--centre", type=hertz_argument, metavar="HZ", help=text)
    return group


def sender_link(args: argparse.Namespace, packets: bool) -> Link:
    """Of a command that makes a waveform. It fills in the sample rate."""
    if args.sample_rate is None and not is_nr(args):
        args.sample_rate = SAMPLE_RATE
    elif args.sample_rate is not None:
        real_number("--sample-rate", args.sample_rate, 1e-9, MAX_SAMPLE_RATE)
    settings = given(args, args.sample_rate)
    if (lacking := missing(settings)) == ["--frame-len"]:
        raise InputError("A single carrier needs --frame-len. Give it, or --waveform ofdm.")
    if lacking:
        raise InputError(f"Give {' and '.join(lacking)}.")
    link = Link(**settings, packets=packets, centre=checked_frequency("--centre", args.centre or 0))
    args.sample_rate = link.sample_rate
    return link


def is_nr(args: argparse.Namespace) -> bool:
    return args.waveform == "nr" or bool(args.grants)


def output_argument(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("the name is empty")
    try:
        return output_name(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None
