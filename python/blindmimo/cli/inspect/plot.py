"""`--plot`: each sender's spectrum and its constellation or eye, and the bearings."""

from pathlib import Path
from typing import Any

import numpy as np

from ...inspection.results import Inspection, Sender
from ..drawing import Axes, below_peak, picture
from ..terminal import count

MAX_ROWS, ROW_HEIGHT = 16, 2.4  # inches
RANGE_DB = 60
UNITS = (1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")  # as in the table


def draw(path: Path, name: str, found: Inspection) -> None:
    """Of very many senders, the strongest."""
    weakest = sorted(each.sinr_db for each in found.sources)[-MAX_ROWS:][:1]
    shown = [each for each in enumerate(found.sources) if each[1].sinr_db >= weakest[0]][:MAX_ROWS]
    rows, summary = max(len(shown), 1), count(len(found.sources), "source")
    has_bearings = any(each.bearing_deg is not None for _, each in shown)
    with picture(path, 0.8 + ROW_HEIGHT * rows, name, summary) as figure:
        grid = figure.add_gridspec(
            rows, 2 + has_bearings, width_ratios=[2, 1, 1][: 2 + has_bearings]
        )
        for row, (number, sender) in enumerate(shown):
            _spectrum(figure.add_subplot(grid[row, 0]), number, sender, bool(found.sample_rate))
            _picture(figure.add_subplot(grid[row, 1]), sender)
        if has_bearings:
            _bearings(figure.add_subplot(grid[:2, 2], projection="polar"), shown)


def _spectrum(axes: Axes, number: int, sender: Sender, in_hertz: bool) -> None:
    frequencies, powers = sender.spectrum
    size = max(abs(sender.frequency_hz), sender.bandwidth_hz)
    unit, label = next((each for each in UNITS if size >= each[0]), (1, "Hz"))
    unit, label = (unit, label) if in_hertz else (1, "cycles a snapshot")
    near = abs(frequencies - sender.frequency_hz) < 2 * sender.bandwidth_hz
    levels = np.maximum(below_peak(np.sqrt(powers[near])), -RANGE_DB)
    axes.plot(frequencies[near] / unit, levels, color=f"C{number}")
    axes.ticklabel_format(useOffset=False)
    title = f"source {number}: {sender.modulation}, SINR {sender.sinr_db:.1f} dB"
    axes.set(title=title, xlabel=label, ylabel="dB")
    axes.grid(alpha=0.3)


def _picture(axes: Axes, sender: Sender) -> None:
    values = sender.picture
    if values is None:
        axes.set_axis_off()
    elif values.ndim == 1:
        axes.plot(values.real, values.imag, ".", markersize=1.5, color="black")
        axes.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect="equal", xlabel="I", ylabel="Q")
    else:
        axes.plot(np.linspace(-1, 1, values.shape[1]), values.T, color="black", alpha=0.1)
        quantity = "frequency" if sender.modulation == "fsk" else "amplitude"
        axes.set(xlabel="symbols", ylabel=quantity, yticks=[])


def _bearings(axes: Any, shown: list[tuple[int, Sender]]) -> None:
    for number, sender in shown:
        if sender.bearing_deg is not None:
            angle = np.radians(sender.bearing_deg)
            axes.plot([angle, angle], [0, 1], color=f"C{number}", label=str(number))
    axes.set(title="Bearings", yticks=[], ylim=(0, 1))
    axes.legend(title="source", loc="upper center", bbox_to_anchor=(0.5, -0.1), ncol=4)
