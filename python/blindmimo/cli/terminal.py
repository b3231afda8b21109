"""Text on the terminal."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TextIO


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot act on a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def show(line: str) -> None:
    """One line of a result on standard output, at once, whatever that can encode."""
    if sys.stdout is None:  # the command was started with it closed
        return
    encoding = sys.stdout.encoding or "utf-8"
    with standard_output():
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)


@contextmanager
def standard_output() -> Iterator[None]:
    """Names it in the error of a write that fails."""
    try:
        yield
    except OSError as error:
        discard(sys.stdout)
        raise OSError(error.errno, error.strerror, "standard output") from error


def discard(stream: TextIO) -> None:
    """Sends all that it gets nowhere, and what is in its buffer, which would fail at the exit."""
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def optional_standard_error() -> Iterator[None]:
    """Inside, it may be closed, and no library's failed write to it changes the exit status.

    A closed one's number would go to the next file opened, and `print` would use standard output.
    """
    if sys.stderr is None:
        try:
            os.fstat(2)
        except OSError:
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.set_inheritable(os.dup2(nowhere, 2), True)
            if nowhere != 2:
                os.close(nowhere)
        sys.stderr = open(os.devnull, "w", errors="replace")  # noqa: SIM115
    try:
        yield
    finally:
        _to_standard_error("")


def _to_standard_error(text: str) -> None:
    try:
        print(text, end="", file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def say(message: str) -> None:
    """One message on standard error, if that takes it."""
    _to_standard_error(f"blindmimo: {printable(message)}\n")


def warn(message: str) -> None:
    say(f"warning: {message}")


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def aligned(columns: Mapping[str, tuple[str, str]], rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """The lines of a table. `columns` gives each key's title and format."""
    cells = [[title for title, _ in columns.values()]] + [
        ["-" if row[key] is None else format(row[key], spec) for key, (_, spec) in columns.items()]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.rjust, line, widths)) for line in cells]
