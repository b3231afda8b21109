"""What the commands' plots share. Importing it fails with the remedy if there is no matplotlib."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..antennas.geometry import Geometry, responses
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
BEAM_RANGE_DB = 40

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


def below_peak(gains: np.ndarray) -> np.ndarray:
    return 20 * np.log10(abs(gains) / (abs(gains).max() or 1) + 1e-9)


def polar_beams(
    axes: Axes,
    weights: np.ndarray,
    geometry: Geometry,
    frequency: float | None,
    bearings: Sequence[float | None] = (),
) -> Axes | None:
    """In place of those axes: the gain by bearing of each row of weights, and the `bearings`."""
    axes.set_axis_off()
    if (positions := geometry.in_wavelengths(frequency)) is None:
        return None
    polar: Any = axes.inset_axes((0, 0, 1, 1), projection="polar")
    angles = np.linspace(0, 2 * np.pi, 721)
    for number, gains in enumerate(weights @ responses(positions, angles)):
        polar.plot(angles, np.maximum(below_peak(gains), -BEAM_RANGE_DB), label=str(number))
    for bearing in bearings:
        if bearing is not None:
            polar.axvline(np.radians(bearing), color="tab:red")
    polar.set(ylim=(-BEAM_RANGE_DB, 2), yticks=[-20, 0], xticks=np.radians([0, 90, 180, 270]))
    polar.set_yticklabels(["−20 dB", ""], fontsize="x-small")
    return polar
