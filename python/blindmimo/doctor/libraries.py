"""Checks of what the package stands on: numpy, its BLAS, other Python packages, and GNU Radio."""

import contextlib
import importlib
import importlib.util
import io
import re
import sys
import traceback
from pathlib import Path

from ..loading import causes, install_command, load_gnuradio, numpy_mismatch
from .finding import Finding, Level
from .pythons import gnuradio_python

PACKAGES = ("scipy.linalg", "matplotlib.figure", "tqdm")
FAST_BLAS = re.compile("openblas|mkl|blis|atlas|flexiblas|armpl")


def check_numpy() -> Finding:
    if importlib.util.find_spec("numpy") is None:
        return Finding(Level.PROBLEM, _missing("numpy"))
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
        "its matrix products many times slower. Run "
        f"{install_command('libopenblas0-pthread', 'libblas=*=*openblas')}. If that is installed, "
        "look at LD_LIBRARY_PATH and at where libblas.so.3 leads.",
    )


def check_packages() -> Finding:
    if faults := [fault for module in PACKAGES if (fault := _why_not_loaded(module))]:
        return Finding(Level.PROBLEM, " ".join(faults))
    names = (module.partition(".")[0] for module in PACKAGES)
    return Finding(Level.OK, ", ".join(f"{name} {sys.modules[name].__version__}" for name in names))


def diagnose(error: Exception) -> str | None:
    """The cause and the remedy, if this error comes from a library that does not load."""
    involved = set()
    for cause in causes(error):
        frames = traceback.walk_tb(cause.__traceback__)
        involved |= {frame.f_globals.get("__name__", "") for frame, _ in frames}
        involved.add(getattr(cause, "name", None) or "")
    packages = {name.partition(".")[0] for name in involved}
    suspects = (module for module in ("numpy", *PACKAGES) if module.partition(".")[0] in packages)
    return next(filter(None, map(_why_not_loaded, suspects)), None)


def _why_not_loaded(module: str) -> str | None:
    """The cause and the remedy, if this module of another package cannot be imported."""
    name = module.partition(".")[0]
    try:
        # Built for another numpy, a package prints tracebacks and raises errors of any type.
        with contextlib.redirect_stderr(io.StringIO()):
            importlib.import_module(module)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name in (name, "numpy"):
            return _missing(str(error.name))
        cause = str(error).strip().partition("\n")[0]
        return numpy_mismatch(name, error) or f"{name} does not load ({cause}). Install it again."
    return None


def _missing(name: str) -> str:
    return f"{name} is missing. Run {install_command(f'python3-{name}', name)}."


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
        f"run {install_command('gnuradio gnuradio-dev', 'gnuradio')} and install gr-blindmimo "
        "again.",
    )
