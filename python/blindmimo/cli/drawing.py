"""What the commands' plots share. Importing it fails with the remedy if there is no matplotlib."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..recordings.output import replace_file
from .terminal import printable

try:
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError(
        f"--plot needs matplotlib ({error}). Run apt install python3-matplotlib."
    ) from error

WIDTH = 13.0  # inches, at DPI
DPI = 100
MAX_TITLE_LEN = 80

# Text is never mathematics here, so a file's name is drawn as it is.
_STYLE = {"text.usetex": False, "axes.titlesize": 10, "font.size": 9}

Axes = Any


@contextmanager
def picture(path: Path, height: float, name: str, summary: str) -> Iterator[Any]:
    """A figure under the recording's name, which is written as a PNG at the end."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name may hold letters that the font lacks
        figure = Figure((WIDTH, height), DPI, layout="constrained")
        name = printable(name)[-MAX_TITLE_LEN:].replace("$", r"\$")
        figure.suptitle(f"{name}: {summary}", fontsize=12)
        yield figure
        image = io.BytesIO()
        figure.savefig(image, format="png")
    replace_file(path, image.getvalue())


def whole_ticks() -> Any:
    return MaxNLocator(integer=True, min_n_ticks=1)
