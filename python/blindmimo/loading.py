"""Imports the compiled parts and GNU Radio, and says why when one of them does not load.

This module uses only the standard library, so that it works in a broken installation.
"""

import contextlib
import importlib
import importlib.util
import io
import sys
from pathlib import Path
from types import ModuleType

PACKAGE_DIR = Path(__file__).parent
REINSTALL = "Build and install gr-blindmimo again with this Python"


def load_extension(name: str) -> ModuleType:
    """The extension `_kernel` or `_blocks`, or an ImportError with the cause and the remedy."""
    if name == "_blocks":
        load_gnuradio()  # registers the base classes of the C++ blocks
    try:
        return importlib.import_module(f".{name}", __package__)
    except ImportError as error:
        raise ImportError(_why_no_extension(name, error), name=error.name) from error


def load_gnuradio() -> ModuleType:
    """`gnuradio.gr`, or an ImportError with the cause and the remedy."""
    if "gnuradio.gr" in sys.modules:
        return importlib.import_module("gnuradio.gr")
    # Under numpy 2, GNU Radio's bindings print two pages of tracebacks before they fail.
    quiet = (
        contextlib.redirect_stderr(io.StringIO()) if _has_numpy_2() else contextlib.nullcontext()
    )
    try:
        with quiet:
            return importlib.import_module("gnuradio.gr")
    except ImportError as error:
        raise ImportError(_why_no_gnuradio(error), name="gnuradio.gr") from error


def _has_numpy_2() -> bool:
    return int(importlib.import_module("numpy").__version__.split(".")[0]) >= 2


def _why_no_gnuradio(error: ImportError) -> str:
    spec = importlib.util.find_spec("gnuradio.gr")
    if spec is None:
        return (
            f"The blocks need GNU Radio, which {sys.executable} does not have. Use GNU Radio's "
            "own Python (on Debian, /usr/bin/python3 after `apt install gnuradio`), or a venv "
            "made by it with --system-site-packages."
        )
    if isinstance(error, ModuleNotFoundError) and str(error.name).startswith("gnuradio."):
        return (
            f"GNU Radio in {Path(str(spec.origin)).parent} was built for another Python than "
            f"{sys.executable}. Use GNU Radio's own Python (on Debian, /usr/bin/python3)."
        )
    if _has_numpy_2():
        numpy = sys.modules["numpy"]
        return (
            f"GNU Radio's bindings do not load under numpy {numpy.__version__}, found in "
            f"{numpy.__path__[0]}: they were built for numpy 1. Remove that copy "
            f"(`{sys.executable} -m pip uninstall numpy`) to get back the one GNU Radio came with."
        )
    return f"GNU Radio does not load: {error}. Install it again (`apt reinstall gnuradio`)."


def _why_no_extension(name: str, error: ImportError) -> str:
    if isinstance(error, ModuleNotFoundError) and error.name == f"{__package__}.{name}":
        return why_missing(name)
    if "unknown base type" in str(error):
        return (
            f"{name} was built with another pybind11 or compiler than GNU Radio was ({error}). "
            "Build gr-blindmimo again in an empty build folder, with the distribution's g++ and "
            "pybind11-dev."
        )
    if "cannot open shared object file" in str(error):
        return (
            f"{name} needs a library that is not installed ({error}). Install that library or, if "
            "it has been upgraded since, build and install gr-blindmimo again."
        )
    return f"{name} in {PACKAGE_DIR} does not load ({error}). {REINSTALL}."


def why_missing(name: str) -> str:
    """The cause and the remedy, when this Python finds no extension of that name."""
    if foreign := sorted(PACKAGE_DIR.glob(f"{name}.*.so")):
        return (
            f"{foreign[0]} was built for another Python than {sys.executable} "
            f"({sys.implementation.cache_tag}). {REINSTALL}, or use the one it was built for."
        )
    if name == "_blocks":
        return (
            f"The gr-blindmimo in {PACKAGE_DIR} was built without its blocks. {REINSTALL}, with "
            "GNU Radio's headers in place (`apt install gnuradio-dev`)."
        )
    return (
        f"The C++ kernel is missing from {PACKAGE_DIR}. {REINSTALL} (`pip install .` in its "
        "source folder): the sources alone do not run."
    )
