"""A blind multi-user receiver: separates K users on M antennas with no pilots.

Each name is imported on first use, so `Detector` needs no GNU Radio, and `blindmimo doctor`
runs in a broken installation.
"""

import importlib
import importlib.util
from typing import Any

from .errors import InputError
from .loading import load_gnuradio

__version__ = "0.1.0"

_NAMES = {
    "Allocation": ".allocation",
    "Detector": ".detection.detector",
    "Detection": ".detection.result",
    "GridDetector": ".grid.detector",
    "GridDetection": ".grid.result",
    "StreamReceiver": ".sync.receiver",
    "Separator": ".separation.separator",
    "Separation": ".separation.results",
    "inspect": ".inspection.inspector",
    "Transmitter": ".transmission",
    "Channel": ".channels.simulator",
    "polar": ".detection.native",
}
_BLOCKS = (
    "frame_buffer",
    "l3_detector",
    "link_meter",
    "mmwave_channel",
    "mmwave_source",
    "packet_sink",
    "radio_source",
    "receiver",
    "recording_source",
    "separator",
    "status_panel",
    "symbol_sink",
    "transmitter",
)

# `help` and `import *` fetch every name that is listed.
__all__ = ["InputError", *_NAMES, *(_BLOCKS if importlib.util.find_spec("gnuradio.gr") else ())]


def __getattr__(name: str) -> Any:
    if name in _NAMES:
        module = _NAMES[name]
    elif name in _BLOCKS:
        load_gnuradio()
        module = f".blocks.{name}"
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(module, __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
