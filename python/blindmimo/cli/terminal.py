"""Text on the terminal."""

import os
import sys


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot act on a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def show(line: str) -> None:
    """One line of a result on standard output, at once, whatever that can encode."""
    if sys.stdout is None:  # the command was started with it closed
        return
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        # The line is still in the buffer, and would fail again while Python exits.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise OSError(error.errno, error.strerror, "standard output") from error


def say(message: str) -> None:
    """One message on standard error."""
    print(f"blindmimo: {printable(message)}", file=sys.stderr)


def warn(message: str) -> None:
    say(f"warning: {message}")
