"""Checks of what the package stands on: numpy, its BLAS, other Python packages, and GNU Radio."""

import contextlib
import importlib
import importlib.util
import io
import re
import sys
from pathlib import Path

from ..loading import load_gnuradio
from .finding import Finding, Level
from .pythons import gnuradio_python

PACKAGES = ("scipy.linalg", "matplotlib.figure", "threadpoolctl", "tqdm")
FAST_BLAS = re.compile("openblas|mkl|blis|atlas|flexiblas|armpl")


def check_numpy() -> Finding:
    if importlib.util.find_spec("numpy") is None:
        return Finding(Level.PROBLEM, "numpy is missing. Run `apt install python3-numpy`.")
    numpy = importlib.import_module("numpy")
    return Finding(Level.OK, f"{numpy.__version__} in {numpy.__path__[0]}")


def check_blas() -> Finding:
    """Run it before scipy is imported, which can bring a BLAS of its own.

    threadpoolctl cannot tell: it lists the fast libraries only, and one of them can be loaded for
    LAPACK while the products run on the reference BLAS.
    """
    importlib.import_module("numpy")
    mappings = Path("/proc/self/maps").read_text(errors="replace")
    loaded = sorted(set(re.findall(r"/.*/lib[^/\n]*(?:blas|mkl|blis)[^/\n]*$", mappings, re.M)))
    slow = [path for path in loaded if not FAST_BLAS.search(path)]
    if loaded and not slow:
        return Finding(Level.OK, loaded[0])
    return Finding(
        Level.WARNING,
        f"numpy runs on {f'the reference BLAS, {slow[0]}' if slow else 'no BLAS'}, which makes "
        "its matrix products many times slower. Run `apt install libopenblas0-pthread`. If that "
        "is installed, look at LD_LIBRARY_PATH and at the alternatives for libblas.so.3.",
    )


def check_packages() -> Finding:
    versions, faults = [], []
    for module in PACKAGES:
        name = module.partition(".")[0]
        try:
            # Built for another numpy, a package prints tracebacks and raises errors of any type.
            with contextlib.redirect_stderr(io.StringIO()):
                importlib.import_module(module)
            versions.append(f"{name} {sys.modules[name].__version__}")
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and error.name == name:
                faults.append(f"{name} is missing. Run `apt install python3-{name}`.")
            else:
                cause = str(error).strip().partition("\n")[0]
                faults.append(f"{name} does not load ({cause}). It must match numpy's version.")
    if faults:
        return Finding(Level.PROBLEM, " ".join(faults))
    return Finding(Level.OK, ", ".join(versions))


def check_gnuradio() -> Finding:
    if importlib.util.find_spec("gnuradio.gr") is not None:
        gr = load_gnuradio()
        return Finding(Level.OK, f"{gr.version()} in {gr.__path__[0]}")
    if python := gnuradio_python():
        return Finding(
            Level.PROBLEM,
            f"{sys.executable} is not GNU Radio's Python, so the blocks cannot run in it. Make a "
            f"venv with `{python} -m venv --system-site-packages DIR` and install gr-blindmimo "
            "there.",
        )
    return Finding(
        Level.WARNING,
        "GNU Radio is not installed. Detector and the command work without it. For the blocks, "
        "run `apt install gnuradio gnuradio-dev` and install gr-blindmimo again.",
    )
