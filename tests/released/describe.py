"""Prints the installed package's public interface as JSON. Run it in `grc_environment`."""

import argparse
import contextlib
import importlib
import inspect
import io
import json
import os
import re
import sys
import traceback
from pathlib import Path

from gnuradio import blindmimo
from gnuradio.blindmimo.cli import main
from gnuradio.blindmimo.doctor import grc

# Each public name, with its methods.
PUBLIC = {
    "Detector": ["detect"],
    "GridDetector": ["detect"],
    "Separator": ["push", "gap", "flush", "counters"],
    "polar": [],
    "frame_buffer": [],
    "l3_detector": ["counters", "set_method"],
    "link_meter": ["results"],
    "mmwave_channel": ["set_snr_db"],
    "mmwave_source": ["set_snr_db"],
    "packet_sink": [],
    "receiver": ["counters", "set_method"],
    "recording_source": [],
    "separator": ["counters"],
    "status_panel": ["qwidget"],
    "symbol_sink": [],
    "transmitter": [],
    "sync.receiver:StreamReceiver": ["push", "gap", "flush", "counters"],
    "frames.transmitter:Transmitter": [
        "write", "send", "end", "queued", "frames", "shape", "flush",
    ],
    "channels.simulator:Channel": [
        "push", "flush", "matrix", "sending", "frame_start", "as_recorded",
    ],
    "channels.impairments:Impairments": [],
}  # fmt: skip
COMMANDS = ("detect", "separate", "simulate", "transmit", "bench", "study", "doctor")
SWITCHES = ("", "streams", "bits", "llrs", "bits llrs", "packets", "packets single", "packets pdus")


def resolve(name):
    module, _, name = name.rpartition(":")
    found = importlib.import_module(f"gnuradio.blindmimo.{module}".rstrip("."))
    for part in name.split("."):
        found = getattr(found, part)
    return found


def signature(function):
    parameters = []
    for each in inspect.signature(function).parameters.values():
        if each.name != "self":
            parameters.append({"name": each.name, "kind": each.kind.name})
            if each.default is not each.empty:
                parameters[-1]["default"] = "callable" if callable(each.default) else each.default
    return parameters


def signatures():
    names = [name for owner in PUBLIC for name in (owner, *(f"{owner}.{m}" for m in PUBLIC[owner]))]
    return {name: signature(resolve(name)) for name in names}


def parser_of(command):
    """The parser that answers `--help`, which is the last to be called before the exit."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            main([command, "--help"])
    except SystemExit as end:
        owners = [frame.f_locals.get("self") for frame, _ in traceback.walk_tb(end.__traceback__)]
        return [each for each in owners if isinstance(each, argparse.ArgumentParser)][-1]
    raise AssertionError(f"blindmimo {command} has no --help")


def flags(command):
    """By each spelling. Positional arguments go by their number."""
    described, positionals = {}, 0
    for action in parser_of(command)._actions:
        positionals += not action.option_strings
        for name in action.option_strings or [str(positionals)]:
            choices = action.choices and list(action.choices)
            if command == "study" and name in ("1", "--methods") and not choices:
                choices = re.findall(r"[\w-]+", action.help.rpartition(":")[2])
            described[name] = {
                "nargs": action.nargs,
                "required": action.required,
                "choices": choices,
                "default": None if action.default == argparse.SUPPRESS else action.default,
                "type": {int: "int", float: "float"}.get(action.type),
                "adds": isinstance(action, argparse._AppendAction),
            }
    return described


def grc_environment(home):
    """Shows GRC the stock blocks and the installed ones, and keeps its cache in `home`."""
    blocks = "share/gnuradio/grc/blocks"
    prefixes = [*Path(blindmimo.__file__).parents, Path(sys.prefix)]
    own = [each / blocks for each in prefixes if any((each / blocks).glob("blindmimo_*"))]
    assert own, "the GRC definitions are not installed"
    return os.environ | {
        "HOME": str(home),
        "XDG_RUNTIME_DIR": str(home),
        "XDG_CACHE_HOME": str(home),
        "GRC_BLOCKS_PATH": str(own[0]),
        "GR_CONF_GRC_GLOBAL_BLOCKS_PATH": str(grc.stock_definitions()),
        "GR_CONF_GRC_LOCAL_BLOCKS_PATH": str(home),
        "QT_QPA_PLATFORM": "offscreen",
    }


def ports(block, switches):
    """As the editor draws them, with these switches on."""
    if "array" in block.params:
        block.params["array"].set_value("(2, 3)")
    for name in switches:
        block.params[name].set_value("True")
    block.rewrite()
    return {
        f"{side} {port.key}": {
            "items": "message" if port.domain == "message" else f"{port.vlen} {port.dtype}",
            "optional": bool(port.optional),
        }
        for side, active in (("in", block.active_sinks), ("out", block.active_sources))
        for port in active
    }


def editor_blocks():
    platform = grc.platform()
    platform.build_library()
    described = {}
    for key in sorted(key for key in platform.blocks if key.startswith("blindmimo_")):
        graph = platform.make_flow_graph()
        block = graph.new_block(key)
        stock = ("id", "alias", "affinity", "minoutbuf", "maxoutbuf", "comment")
        own = {name: each for name, each in block.params.items() if name not in stock}
        parameters = {
            name: {"dtype": each.dtype, "default": each.default, "options": list(each.options)}
            for name, each in own.items()
        }
        shapes = {}
        for switches in SWITCHES:
            if own.keys() >= set(switches.split()):
                placed = graph.new_block(key)
                shapes[switches] = ports(placed, switches.split())
        described[key] = {"parameters": parameters, "ports": shapes}
    return described


if __name__ == "__main__":
    interface = {
        "names": sorted(blindmimo.__all__),
        "signatures": signatures(),
        "commands": {command: flags(command) for command in COMMANDS},
        "blocks": editor_blocks(),
    }
    print(json.dumps(interface, default=str))
