"""Checks of the package itself: its copies, and how its blocks were built."""

import importlib.util
import re
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path

from .. import __version__
from ..loading import PACKAGE_DIR, SAME_TOOLS, load_gnuradio, why_missing
from .finding import Finding, Level

# Extensions share types only if this name, which holds pybind11's ABI and the compiler's, is equal.
PYBIND11_ABI = re.compile(rb"__pybind11_internals_(\w+?)__")


def check_copies() -> Finding:
    folders = (Path(folder, "blindmimo") for folder in sys.modules["gnuradio"].__path__)
    copies = {folder.resolve() for folder in folders if (folder / "__init__.py").exists()}
    this = f"{__version__} in {PACKAGE_DIR}, run by {sys.executable}"
    if others := sorted(map(str, copies - {PACKAGE_DIR.resolve()})):
        return Finding(
            Level.WARNING,
            f"{this}. It hides the copy in {' and '.join(others)}. Remove the one that you do not "
            "want (`pip uninstall gr-blindmimo`, or `make uninstall` in its build folder).",
        )
    return Finding(Level.OK, this)


def check_pybind11() -> Finding:
    spec = importlib.util.find_spec(".._blocks", __package__)
    if spec is None:
        raise ImportError(why_missing("_blocks"))
    ours, theirs = _pybind11_abi(spec), _pybind11_abi(load_gnuradio().gr_python.__spec__)
    if not (ours and theirs):
        whose = "GNU Radio's" if ours else "the blocks'"
        return Finding(Level.PROBLEM, f"No pybind11 ABI is named in {whose} bindings. {SAME_TOOLS}")
    if ours == theirs:
        return Finding(Level.OK, f"{ours}, as in GNU Radio")
    return Finding(
        Level.PROBLEM,
        f"The blocks were built with the pybind11 ABI {ours}, but GNU Radio with {theirs}. "
        + SAME_TOOLS,
    )


def _pybind11_abi(extension: ModuleSpec) -> str | None:
    found = PYBIND11_ABI.search(Path(str(extension.origin)).read_bytes())
    return found[1].decode() if found else None
