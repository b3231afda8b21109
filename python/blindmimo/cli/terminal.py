"""Messages on the terminal."""

import sys


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot act on a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def say(message: str) -> None:
    """One message on standard error."""
    print(f"blindmimo: {printable(message)}", file=sys.stderr)
