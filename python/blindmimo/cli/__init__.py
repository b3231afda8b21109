"""The `blindmimo` command.

Each command is a module here with a docstring (its help), `configure(parser)` and
`run(args) -> int`. Only the one asked for is imported, and this file needs nothing beyond the
standard library, so that `doctor` runs where numpy, the kernel or GNU Radio is broken.
"""

import argparse
import contextlib
import importlib
import io
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import NoReturn

from .. import __version__
from ..doctor.libraries import diagnose
from ..errors import InputError, hide_library_warnings
from .signals import Interrupted, interruptible
from .terminal import optional_standard_error, say

COMMANDS = {
    "inspect": "tell what is on the air in a recording",
    "detect": "separate the users in a recording",
    "separate": "give each signal in a recording a stream of its own",
    "record": "save a radio's stream as SigMF",
    "simulate": "write a recording of simulated users",
    "transmit": "turn a file into a waveform for one user's radio",
    "bench": "time the receiver",
    "study": "run the paper's experiments, or your own",
    "doctor": "check the installation and give remedies",
}
EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
_HERTZ = re.compile(r"[-+]?[0-9.][-+0-9.,eEkKMG]*")


class _Parser(argparse.ArgumentParser):
    """Reports bad arguments as one message, like any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _import_command(name: str) -> ModuleType:
    """What the import prints is dropped if it fails: a mismatched numpy prints tracebacks."""
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        module = importlib.import_module(f".{name}", __name__)
    if printed.getvalue():
        say(printed.getvalue().rstrip())
    return module


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(prog="blindmimo", description="A blind multi-user receiver.")
    parser.add_argument("--version", action="version", version=f"gr-blindmimo {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # An abbreviation that works today would break when a flag is added.
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        if argv and argv[0] == name:
            module = _import_command(name)
            command.description = module.__doc__
            command.formatter_class = argparse.RawDescriptionHelpFormatter
            command.set_defaults(run_command=module.run)
            module.configure(command)
    return parser


def _with_frequencies_joined(argv: Sequence[str]) -> list[str]:
    """argparse would take -250k for a flag, and a recording after `--tune A B` for a frequency."""
    words: list[str] = []
    for word in argv:
        before = words[-1] if words and "--" not in words else ""
        if not _HERTZ.fullmatch(word):
            words.append(word)
        elif before in ("--tune", "--centre"):
            words[-1] += f"={word}"
        else:
            words.append(f"--tune={word}" if before.startswith("--tune=") else word)
    return words


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status."""
    with optional_standard_error(), warnings.catch_warnings():
        hide_library_warnings()
        return _run(sys.argv[1:], final=True) if argv is None else _run(argv)


def _run(argv: Sequence[str], final: bool = False) -> int:
    try:
        with interruptible(final):
            args = _parser(argv).parse_args(_with_frequencies_joined(argv))
            return args.run_command(args)
    except InputError as error:
        say(str(error))
        return EXIT_BAD_INPUT
    except KeyboardInterrupt as stop:
        say("Interrupted.")
        return stop.status if isinstance(stop, Interrupted) else 128 + signal.SIGINT
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except OSError as error:
        say(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError:
        say("Out of memory. Use fewer antennas, shorter frames or fewer threads.")
    except Exception as error:  # a broken library can raise anything
        diagnosis = diagnose(error)
        if not (diagnosis or isinstance(error, ImportError)):
            raise
        say(f"{diagnosis or error} (`blindmimo doctor` checks the installation.)")
    return EXIT_FAILED
