"""The progress bar."""

import sys
from contextlib import AbstractContextManager

from tqdm import tqdm


def progress_bar(label: str, total: int | None, unit: str) -> tqdm:
    """A bar on standard error, if that is a terminal. It leaves no line behind."""
    return tqdm(
        desc=label, total=total, unit=unit, unit_scale=True, leave=False, disable=None, miniters=0
    )


def live_line() -> tqdm:
    """Likewise for a stream with no end: the time, and the postfix."""
    return tqdm(bar_format="{elapsed}{postfix}", leave=False, disable=None, dynamic_ncols=True)


def bars_cleared() -> AbstractContextManager[None]:
    """Inside, lines can be written to standard error without running into a bar."""
    return tqdm.external_write_mode(sys.stderr)
