"""Checks of the package itself: its copies, its kernel and its blocks."""

import importlib
import importlib.util
import re
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path

from .. import _BLOCKS, __version__
from ..loading import PACKAGE_DIR, load_extension, load_gnuradio, why_missing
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


def check_kernel() -> Finding:
    return Finding(Level.OK, str(load_extension("_kernel").__file__))


def check_pybind11() -> Finding:
    spec = importlib.util.find_spec(".._blocks", __package__)
    if spec is None:
        raise ImportError(why_missing("_blocks"))
    ours, theirs = _pybind11_abi(spec), _pybind11_abi(load_gnuradio().gr_python.__spec__)
    if ours == theirs:
        return Finding(Level.OK, f"{ours}, as in GNU Radio")
    return Finding(
        Level.PROBLEM,
        f"The blocks were built with the pybind11 ABI {ours}, but GNU Radio with {theirs}. Build "
        "gr-blindmimo again in an empty build folder, with the distribution's g++ and "
        "pybind11-dev.",
    )


def check_blocks() -> Finding:
    package = importlib.import_module("..", __package__)
    for name in _BLOCKS:
        getattr(package, name)
    return Finding(Level.OK, ", ".join(_BLOCKS))


def _pybind11_abi(extension: ModuleSpec) -> str:
    found = PYBIND11_ABI.search(Path(str(extension.origin)).read_bytes())
    return found[1].decode() if found else "unknown"
