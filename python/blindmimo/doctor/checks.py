"""The checks, in order, each with those that it builds on."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from . import companion, libraries, package, trials
from .finding import Finding, Level


class Check(NamedTuple):
    subject: str
    run: Callable[[], Finding]
    needs: tuple[str, ...] = ()  # unless these are sound, this check would only repeat their fault


CHECKS = (
    Check("gr-blindmimo", package.check_copies),
    Check("numpy", libraries.check_numpy),
    Check("BLAS", libraries.check_blas, needs=("numpy",)),
    Check("GNU Radio", libraries.check_gnuradio, needs=("numpy",)),
    Check("packages", libraries.check_packages, needs=("numpy",)),
    Check("kernel", trials.check_kernel, needs=("packages",)),
    Check("pybind11", package.check_pybind11, needs=("GNU Radio",)),
    Check("blocks", trials.check_blocks, needs=("pybind11", "kernel")),
    Check("GRC blocks", companion.check_definitions, needs=("GNU Radio",)),
    Check("GRC Python", companion.check_companion_python, needs=("GNU Radio",)),
)


def examine() -> Iterator[tuple[str, Finding]]:
    """The subject and the finding of each check that can be made."""
    sound: set[str] = set()
    for check in CHECKS:
        if not sound.issuperset(check.needs):
            continue
        try:
            finding = check.run()
        except ImportError as error:
            finding = Finding(Level.PROBLEM, str(error))
        except Exception as error:  # a broken installation can raise anything: go on to the rest
            finding = Finding(Level.PROBLEM, f"The check failed with {error!r}.")
        if finding.level is Level.OK:
            sound.add(check.subject)
        yield check.subject, finding
