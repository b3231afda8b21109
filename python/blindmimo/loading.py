"""Imports the compiled parts and GNU Radio, and says why when one of them does not load.

This module uses only the standard library, so that it works in a broken installation.
"""

import contextlib
import importlib
import importlib.util
import io
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

PACKAGE_DIR = Path(__file__).parent
REINSTALL = "Build and install gr-blindmimo again with this Python"
IN_CONDA = Path(sys.base_prefix, "conda-meta").is_dir()
SAME_TOOLS = (
    "Build gr-blindmimo again in an empty build folder, with the compiler and pybind11 of "
    + ("this conda environment." if IN_CONDA else "the distribution (g++ and pybind11-dev).")
)
# What numpy's own C API, Cython and scipy's Python say, in that order, when made for numpy 1.
NUMPY_1_BINARY = re.compile(
    r"numpy\.core\.\w+ failed to import|_ARRAY_API|numpy\.dtype size changed|from 'numpy'"
)


def install_command(debian: str, conda: str) -> str:
    """The command, in back quotes, that gets these packages for this Python."""
    return f"`conda install -c conda-forge {conda}`" if IN_CONDA else f"`apt install {debian}`"


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """The error, and those that it was raised from. pybind11 gives its reason only in these."""
    while error:
        yield error
        error = error.__cause__


def numpy_mismatch(what: str, error: Exception) -> str | None:
    """The cause and the remedy, if `error` says that `what` was built for numpy 1."""
    if not (_has_numpy_2() and any(NUMPY_1_BINARY.search(str(each)) for each in causes(error))):
        return None
    numpy = sys.modules["numpy"]
    return (
        f"{what} was built for numpy 1, and does not load under numpy {numpy.__version__}, found "
        f"in {numpy.__path__[0]}. Remove that copy (`{sys.executable} -m pip uninstall numpy`) to "
        "get back the system's."
    )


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
            "own Python (that of its conda environment, or on Debian /usr/bin/python3 after `apt "
            "install gnuradio`), or a venv made by it with --system-site-packages."
        )
    if isinstance(error, ModuleNotFoundError) and str(error.name).startswith("gnuradio."):
        return (
            f"GNU Radio in {Path(str(spec.origin)).parent} was built for another Python than "
            f"{sys.executable}. Use GNU Radio's own Python (on Debian, /usr/bin/python3)."
        )
    return numpy_mismatch("GNU Radio", error) or (
        f"GNU Radio does not load: {error}. Remove it, and install it again "
        f"({install_command('gnuradio', 'gnuradio')})."
    )


def _why_no_extension(name: str, error: ImportError) -> str:
    if isinstance(error, ModuleNotFoundError) and error.name == f"{__package__}.{name}":
        return why_missing(name)
    if "unknown base type" in str(error):
        return (
            f"{name} was built with another pybind11 or compiler than GNU Radio was ({error}). "
            + SAME_TOOLS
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
            f"GNU Radio's headers in place ({install_command('gnuradio-dev', 'gnuradio')})."
        )
    return (
        f"The C++ kernel is missing from {PACKAGE_DIR}. {REINSTALL} (`pip install .` in its "
        "source folder): the sources alone do not run."
    )
