"""`--plot`: the dashboard's views of a whole recording, in one PNG."""

import math
from pathlib import Path

import numpy as np

from ...antennas.arrays import beamspace
from ...antennas.geometry import Geometry
from ..drawing import WIDTH, Axes, picture, polar_beams, whole_ticks
from .history import History
from .report import Document

CLOUD_REACH = 1.6  # past the corners of 64-QAM
BEAM_RANGE_DB = 30
MAX_LEGEND = 10  # the colours repeat after this many users


def draw(path: Path, report: Document, history: History, geometry: Geometry | None) -> None:
    users, frequency = len(report["users"]), report["recording"]["frequency"]
    columns = min(users, max(8, math.ceil(math.sqrt(users))))
    rows = math.ceil(users / columns)
    cloud_height = rows * min(2.8, WIDTH / columns + 0.3)
    heights = [cloud_height, 6.2] if history.subcarriers is None else [cloud_height, 2.0, 6.2]
    name, summary = report["recording"]["name"], f"{report['frames']} frames"
    with picture(path, sum(heights) + 0.2, name, summary) as figure:
        top, *middle, bottom = figure.subfigures(len(heights), 1, height_ratios=heights)
        _constellations(top.subplots(rows, columns, squeeze=False).ravel(), report, history)
        if middle:
            _band(middle[0].subplots(), history)
        views = bottom.subplot_mosaic(
            [["beams", "sinr"], ["beams", "lock"], ["counts", "load"]],
            gridspec_kw={"width_ratios": [2, 3], "height_ratios": [4, 0.8, 2.6]},
        )
        if geometry and history.channel is not None and history.channel.any():
            _bearings(views["beams"], history.channel, geometry, frequency)
        else:
            _beams(views["beams"], report, history)
        _counts(views["counts"], report)
        _over_time(views, report, history)


def _note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, color="grey")


def _constellations(panels: np.ndarray, report: Document, history: History) -> None:
    reach = (-CLOUD_REACH, CLOUD_REACH)
    for user, axes, cloud in zip(report["users"], panels, history.clouds, strict=False):
        number, sinr = user["user"], user["sinr_db"]
        points = history.grants[number].points.points
        axes.plot(cloud.real, cloud.imag, ".", color=f"C{number}", markersize=1.5, alpha=0.5)
        axes.plot(points.real, points.imag, "k+", markersize=3, markeredgewidth=0.6)
        axes.set(xlim=reach, ylim=reach, aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
        axes.set_title(f"User {number}: " + ("not found" if sinr is None else f"{sinr:.1f} dB"))
    for axes in panels[len(history.clouds) :]:
        axes.set_axis_off()


def _band(axes: Axes, history: History) -> None:
    """Each user's errors by subcarrier, with breaks at those that carry no data."""
    used = history.subcarriers
    assert used is not None
    numbers = np.arange(used[0], used[-1] + 1)
    for user, errors in enumerate(history.errors_db()):
        line = np.full(len(numbers), np.nan)
        line[used - used[0]] = errors
        axes.plot(numbers, line, ".-", color=f"C{user}", markersize=2, linewidth=0.8)
    axes.set(title="Distance from the nearest point, by user", xlabel="subcarrier", ylabel="dB")
    axes.set_xlim(numbers[0] - 1, numbers[-1] + 1)
    axes.grid(alpha=0.3)


def _bearings(axes: Axes, channel: np.ndarray, geometry: Geometry, frequency: float | None) -> None:
    axes.set_title("Each user's channel by bearing, if the antennas are calibrated", pad=24)
    if polar := polar_beams(axes, channel.T.conj(), geometry, frequency):
        polar.legend(title="user", loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    else:
        _note(axes, "an array in metres needs --centre")


def _beams(axes: Axes, report: Document, history: History) -> None:
    """A line's beams by user; for a planar array, all users on its grid of beams."""
    where = "of the estimated channel" if history.subcarriers is None else "at the band's centre"
    axes.set_title(f"Beamspace {where}, in one frame")
    if history.channel is None or not history.channel.any():
        axes.set(xticks=[], yticks=[])
        _note(axes, "no user was found")
        return
    rows, cols = array = tuple(report["settings"]["array"])
    power = abs(beamspace(history.channel.astype(complex), (rows, cols))) ** 2
    power = np.fft.fftshift(power.reshape(*array, -1), axes=(0, 1))
    if min(array) == 1:
        picture, origin = power.reshape(rows * cols, -1).T, (-(rows * cols // 2), 0)
        axes.set(xlabel="beam", ylabel="user")
    else:
        picture, origin = power.sum(axis=2), (-(cols // 2), -(rows // 2))
        axes.set(
            xlabel="beam along a row (numbers: each user's strongest)", ylabel="beam along a column"
        )
        for user in np.flatnonzero(power.any(axis=(0, 1))):
            row, col = divmod(int(power[..., user].argmax()), cols)
            box = {"boxstyle": "circle,pad=0.1", "facecolor": "white", "linewidth": 0}
            axes.text(
                col + origin[0], row + origin[1], user, ha="center", va="center", size=7, bbox=box
            )
    level = 10 * np.log10(np.maximum(picture / picture.max(), 10 ** (-BEAM_RANGE_DB / 10)))
    x, y = (
        first - 0.5 + np.arange(n + 1) for first, n in zip(origin, level.shape[::-1], strict=True)
    )
    mesh = axes.pcolormesh(x, y, level, vmin=-BEAM_RANGE_DB, vmax=0)
    axes.figure.colorbar(mesh, ax=axes, label="dB", pad=0.02)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(whole_ticks())


def _counts(axes: Axes, report: Document) -> None:
    def column(key: str) -> list[int]:
        return [user[key] for user in report["users"]]

    users = column("user")
    if report["settings"]["packets"]:
        axes.bar(users, column("packets"), color="seagreen", label="delivered")
        axes.bar(
            users,
            column("packets_failed"),
            bottom=column("packets"),
            color="firebrick",
            label="failed",
        )
        axes.legend(loc="upper right", ncol=2, frameon=False)
        axes.set(title="Packets", ylabel="packets")
    else:
        axes.bar(users, column("active_frames"), color=[f"C{user}" for user in users])
        axes.set(title="Frames in which the user was found", ylabel="frames")
    axes.set(xlabel="user", ylim=(0, 1.3 * max(1, report["frames"])))
    axes.xaxis.set_major_locator(whole_ticks())


def _over_time(views: dict[str, Axes], report: Document, history: History) -> None:
    rate = report["recording"]["sample_rate"]
    unit = 1 / rate if rate else 1
    sinr, lock, load = views["sinr"], views["lock"], views["load"]

    edges, means = history.sinr_db()
    middles = unit * (edges[1:] + edges[:-1]) / 2
    for user, mean in enumerate(means.T):
        sinr.plot(middles, mean, ".-", color=f"C{user}", markersize=2, linewidth=0.8, label=user)
    sinr.set(title="SINR by user", ylabel="dB")
    sinr.grid(alpha=0.3)
    if len(means.T) <= MAX_LEGEND:
        sinr.legend(title="user", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    spans = [(unit * start, unit * (stop - start)) for start, stop in history.runs]
    lock.broken_barh(spans, (0, 1), color="seagreen")
    lock.vlines([unit * gap["snapshot"] for gap in report["gaps"]], 0, 1, color="firebrick")
    title = "Lock" if report["settings"]["sync"] else "Whole frames"
    lock.set(title=f"{title} (green) and gaps (red)", yticks=[], ylim=(0, 1))

    edges, seconds = history.seconds()
    cost = seconds / np.diff(edges) * (100 * rate if rate else 1e6)
    load.stairs(cost, unit * edges, color="darkgrey", fill=True)
    load.set(title="Load", ylabel="% of real time" if rate else "µs a snapshot")
    load.set_xlabel("recorded time, s" if rate else "snapshot")
    for axes in (sinr, lock, load):
        axes.set_xlim(0, unit * edges[-1])
        axes.tick_params(labelbottom=axes is load)
