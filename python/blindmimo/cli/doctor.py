"""Checks the installation, and gives the cause and the remedy of each fault.

Exits with 1 if there is a problem. A warning alone leaves the exit status 0.
"""

import argparse

from ..doctor.checks import examine
from ..doctor.finding import Level
from . import EXIT_FAILED
from .terminal import show


def configure(parser: argparse.ArgumentParser) -> None:
    """The command has no options."""


def run(args: argparse.Namespace) -> int:
    status = 0
    for subject, finding in examine():
        show(f"{finding.level.value:<9}{subject:<14}{finding.text}")
        if finding.level is Level.PROBLEM:
            status = EXIT_FAILED
    return status
