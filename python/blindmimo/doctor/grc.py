"""The parts of GNU Radio Companion's core that differ between its releases."""

import importlib
import inspect
from pathlib import Path
from typing import Any

from ..loading import load_gnuradio


def platform() -> Any:
    """GRC's `Platform`, set up as grcc does it. It has no blocks until its `build_library`."""
    gr = load_gnuradio()
    kind = importlib.import_module("gnuradio.grc.core.platform").Platform
    settings = {"version": gr.version(), "prefs": gr.prefs()}
    if "install_prefix" in inspect.signature(kind.Config).parameters:
        settings["install_prefix"] = gr.prefix()
    return kind(**settings)


def stock_definitions() -> Path:
    """The folder of GNU Radio's own blocks."""
    return Path(load_gnuradio().prefix(), "share/gnuradio/grc/blocks")


def cache_file() -> Path:
    """Where GRC keeps the definitions that it has read."""
    constants = importlib.import_module("gnuradio.grc.core.Constants")
    if hasattr(constants, "CACHE_FILE"):
        return Path(constants.CACHE_FILE)
    return Path(load_gnuradio().paths.cache(), constants.GRC_SUBDIR, constants.CACHE_FILE_NAME)
