"""Text on the terminal."""

import sys


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot act on a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def show(line: str) -> None:
    """One line of a result on standard output, whatever that can encode."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(line).encode(encoding, "backslashreplace").decode(encoding))


def say(message: str) -> None:
    """One message on standard error."""
    print(f"blindmimo: {printable(message)}", file=sys.stderr)


def warn(message: str) -> None:
    say(f"warning: {message}")
