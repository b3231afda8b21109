"""The pieces that the study's figures are made of. A method has one colour in all of them."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .methods import METHODS
from .points import Row

LABELS = {
    "array": "Array (rows x columns)",
    "antennas": "Antennas M",
    "users": "Users K",
    "frame_len": "Frame length T (symbols)",
    "modulation": "Modulation",
    "snr_db": "SNR (dB)",
    "model": "Channel model",
    "paths": "Paths a user",
    "spacing": "Antenna spacing (wavelengths)",
    "sparsity": "Sparsity θ",
    "pilots": "Pilot symbols",
    "evm": "EVM (power ratio)",
    "evm_aligned": "EVM with ideal phase and order",
    "ser": "Symbol error rate (▽ none seen)",
    "ber": "Bit error rate (▽ none seen)",
    "rate": "Rate, all users (bits a symbol)",
}
LOGARITHMIC = ("evm", "evm_aligned", "ser", "ber")
PANEL_INCHES = (3.9, 3.5)
LEGEND_INCHES = 2.2
BAND_OPACITY = 0.13
BAR_OPACITY = 0.4
TITLE_LETTERS = 40  # a line that fits above a panel
WIDE_RANGE = 7.0  # sizes that span more than this ratio get a logarithmic axis
TICK_GAP = 0.18  # of an axis's width: room for a label of five digits


def panels(title: str, rows: int, cols: int, legend: bool = True) -> tuple[Figure, np.ndarray]:
    """A titled figure and its (rows, cols) axes, with room on the right for `add_legend`."""
    width = cols * PANEL_INCHES[0] + legend * LEGEND_INCHES
    figure = Figure((width, rows * PANEL_INCHES[1] + 0.3), layout="constrained")
    figure.get_layout_engine().set(rect=(0, 0, cols * PANEL_INCHES[0] / width, 1))
    figure.suptitle(title, fontsize="medium")
    return figure, figure.subplots(rows, cols, squeeze=False)


def add_legend(figure: Figure) -> Figure:
    """One legend for all panels."""
    lines: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        lines |= zip(labels, handles, strict=True)
    figure.legend(lines.values(), lines, loc="center right", fontsize="small", handlelength=3)
    return figure


def where(rows: Sequence[Row], **wanted: Any) -> list[Row]:
    """The rows with those values."""
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def distinct(rows: Sequence[Row], name: str) -> list[Any]:
    """The values of a column, in the order in which they first appear."""
    return list(dict.fromkeys(row[name] for row in rows))


def curve(axes: Axes, rows: Sequence[Row], x: str, y: str, **style: Any) -> None:
    """Column y against column x, in the band of its interval.

    On a logarithmic axis, a zero is drawn as a triangle at the upper end of its interval. A point
    with no neighbour, whose band would have no width, gets a bar.
    """
    rows = rows if isinstance(rows[0][x], str) else sorted(rows, key=lambda row: row[x])
    places = [row[x] for row in rows]
    mean, low, high = np.array([[row[y + end] for row in rows] for end in ("", "_low", "_high")])
    limits = np.full(len(rows), np.nan)
    if axes.get_yscale() == "log":
        limits[mean <= 0], mean[mean <= 0] = high[mean <= 0], np.nan
        low = np.where(low > 0, low, mean)
    (line,) = axes.plot(places, mean, **style)
    axes.plot(places, limits, "v", color=line.get_color(), markerfacecolor="none")
    band = {"color": line.get_color(), "alpha": BAND_OPACITY, "linewidth": 0}
    axes.fill_between(places, low, high, where=np.isfinite(mean), **band)
    drawn = np.pad(np.isfinite(mean), 1)
    for lone in np.flatnonzero(drawn[1:-1] & ~drawn[:-2] & ~drawn[2:] & np.isfinite(high)):
        axes.vlines(places[lone], low[lone], high[lone], line.get_color(), alpha=BAR_OPACITY)
    axes.grid(True, alpha=0.3)


def _spaced(places: Sequence[float], logarithmic: bool) -> list[float]:
    """Those of the places whose labels do not run into each other."""
    scale = np.log if logarithmic else float
    first, *others = sorted(places)
    gap, kept = TICK_GAP * (scale(max(places)) - scale(first)), [first]
    for place in others:
        if scale(place) - scale(kept[-1]) >= gap:
            kept.append(place)
    return kept


def method_curves(axes: Axes, rows: Sequence[Row], x: str, y: str, title: str = "") -> None:
    """One curve for each method in the rows."""
    if y in LOGARITHMIC and any(row[y] > 0 or row[f"{y}_high"] > 0 for row in rows):
        axes.set_yscale("log")
    for name in distinct(rows, "method"):
        method = METHODS[name]
        style: Row = {"color": method.colour, "linestyle": method.line, "label": method.label}
        # "refined" often lies on the known channel's curve: both stay visible.
        style |= {"marker": "o", "markersize": 3, "linewidth": 1.3}
        if name == "refined":
            style |= {"markersize": 7, "markerfacecolor": "none", "linewidth": 2.4}
        curve(axes, where(rows, method=name), x, y, **style)
    places = distinct(rows, x)
    if x != "snr_db" and not isinstance(places[0], str):
        if 0 < WIDE_RANGE * min(places) < max(places):
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        ticks = _spaced(places, axes.get_xscale() == "log")
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set(xlabel=LABELS[x], ylabel=LABELS[y])
    axes.set_title(textwrap.fill(title, TITLE_LETTERS), fontsize="medium")


def comparison(rows: list[Row], title: str, x: str, metrics: Sequence[str]) -> Figure:
    """The methods against x, with a panel for each metric."""
    figure, axes = panels(f"{title}; {rows[0]['trials']} trials", 1, len(metrics))
    for panel, metric in zip(axes.flat, metrics, strict=True):
        method_curves(panel, rows, x, metric)
    return add_legend(figure)
