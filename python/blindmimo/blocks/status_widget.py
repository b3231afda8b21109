"""The Qt widget of `status_panel`. Stock sinks take streams, and these reports are messages."""

from typing import Any

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets

from ..antennas.arrays import Shape, beamspace
from ..band.selection import in_hertz
from ..detection.streams import INACTIVE_SINR_DB
from ..errors import InputError

SINR_RANGE_DB = (0, 40)
BEAM_RANGE_DB = 30  # below each user's strongest beam
HEADINGS = ("User", "SINR", "Frames", "Packets", "Failed", "Bytes")
SOURCE_HEADINGS = ("Source", "SINR", "State")
COUNTERS = ("active_frames", "packets", "packets_failed", "bytes")
BAR_STYLE = (
    "QProgressBar {border: none; background: white; color: black; text-align: center}"
    "QProgressBar::chunk {background: #a8d4f5}"
)
# Weak to strong, evenly brighter.
SHADES = ((20, 15, 60), (45, 90, 145), (35, 165, 135), (250, 230, 50))


class BeamPicture(QtWidgets.QWidget):
    """Each user's power over the array's beams: a tile for a planar array, a strip for a line."""

    def __init__(self) -> None:
        super().__init__()
        self.levels = np.zeros((0, 1, 1), np.uint8)  # (K, rows, cols)
        self.setMinimumSize(320, 130)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        knots = np.linspace(0, 255, len(SHADES))
        ramps = [np.interp(np.arange(256), knots, part) for part in zip(*SHADES, strict=True)]
        self._colours = [QtGui.qRgb(*map(int, rgb)) for rgb in zip(*ramps, strict=True)]

    def paintEvent(self, event: QtGui.QPaintEvent | None) -> None:
        users, rows, cols = self.levels.shape
        if not users:
            return
        painter = QtGui.QPainter(self)
        caption = self.fontMetrics().height() + 2
        across = 1 if rows == 1 else self._best_columns(users, rows / cols, caption)
        width, height = self.width() // across, self.height() // -(-users // across)
        scale = min((width - 6) / cols, (height - caption - 2) / rows)
        size = (width, height - caption) if rows == 1 else (int(scale * cols), int(scale * rows))
        for user, level in enumerate(self.levels):
            top, left = user // across * height, user % across * width
            pixels = level.tobytes()
            image = QtGui.QImage(pixels, cols, rows, cols, QtGui.QImage.Format_Indexed8)
            image.setColorTable(self._colours)
            painter.drawText(left, top + self.fontMetrics().ascent(), f"User {user}")
            painter.drawImage(QtCore.QRect(left, top + caption, *size), image)

    def _best_columns(self, users: int, aspect: float, caption: int) -> int:
        def tile_width(across: int) -> float:
            height = self.height() / -(-users // across) - caption
            return min(self.width() / across, height / aspect)

        return max(range(1, users + 1), key=tile_width)


class StatusWidget(QtWidgets.QWidget):
    """Any thread may post to it: the signals carry the reports to Qt's own."""

    _counters_posted = QtCore.pyqtSignal(str, tuple, list)
    _news_posted = QtCore.pyqtSignal(str)
    _levels_posted = QtCore.pyqtSignal(object)

    def __init__(self) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise InputError("status_panel needs a Qt application. Set Generate Options to QT GUI.")
        super().__init__()
        self.summary = QtWidgets.QLabel("Waiting for a report")
        self.news = QtWidgets.QLabel()
        self.news.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.news.setWordWrap(True)
        self.news.hide()
        self.table = QtWidgets.QTableWidget(0, len(HEADINGS))
        self.table.setHorizontalHeaderLabels(HEADINGS)
        self.table.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        self.table.verticalHeader().hide()
        self.table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.Stretch)
        self.table.setMinimumWidth(480)
        self.picture = BeamPicture()
        title = f"<b>Beamspace of the estimated channel</b> (top {BEAM_RANGE_DB} dB)"
        self._title = QtWidgets.QLabel(title)
        grid = QtWidgets.QGridLayout(self)
        grid.addWidget(self.summary, 0, 0)
        grid.addWidget(self.table, 1, 0)
        grid.addWidget(self._title, 0, 1)
        grid.addWidget(self.picture, 1, 1)
        grid.addWidget(self.news, 2, 0, 1, 2)
        grid.setColumnStretch(0, 1)
        grid.setColumnStretch(1, 1)
        self._grid = grid
        self._news_posted.connect(self.news.setText)
        self._news_posted.connect(self.news.show)
        self._counters_posted.connect(self._show_counters)
        self._levels_posted.connect(self._show_levels)

    def post_counters(self, counters: dict[str, Any]) -> None:
        """A receiver's or a separator's."""
        (self._post_users if "locked" in counters else self._post_sources)(counters)

    def post_event(self, event: dict[str, Any]) -> None:
        text = event.get("message") or f"Source {event['source']} {event['kind']}s."
        if "bearing_deg" in event:
            text += f" Its bearing is {event['bearing_deg']:.0f}°."
        self._news_posted.emit(f"Snapshot {event['snapshot']}: {text}")

    def post_packet(self, facts: dict[str, Any], size: int) -> None:
        self._news_posted.emit(f"User {facts['user']}: {size} bytes at offset {facts['offset']}.")

    def _post_sources(self, counters: dict[str, Any]) -> None:
        channels = counters.get("channels", [counters])
        rows = [row for channel in channels for row in _source_rows(channel)]
        on, known = sum(sum(each["on"]) for each in channels), len(rows)
        state = _lamp(f"{on} of {known} sources on" if known else "No source", on > 0)
        summary = f"{state} &nbsp; {counters['snapshots']} snapshots"
        if counters.get("load"):
            summary += f" &nbsp; load {counters['load']:.0%}"
        self._counters_posted.emit(summary, SOURCE_HEADINGS, rows)

    def _post_users(self, counters: dict[str, Any]) -> None:
        state = _lamp("Locked" if counters["locked"] else "No lock", counters["locked"])
        summary = (
            f"{state} &nbsp; {counters['frames']} frames &nbsp; "
            f"{counters['gaps']} gaps &nbsp; load {counters['load']:.0%}"
        )
        if counters["ambiguous"]:
            summary += " &nbsp; <i>some starts were guessed</i>"
        columns = [counters[name] for name in ("sinr_db", *COUNTERS)]
        if not counters["locked"]:  # the last frame's SINR is out of date
            columns[0] = [INACTIVE_SINR_DB] * len(columns[0])
        rows = [(user, *row) for user, row in enumerate(zip(*columns, strict=True))]
        self._counters_posted.emit(summary, HEADINGS, rows)

    def post_channel(self, channel: np.ndarray, array: Shape) -> None:
        power = np.square(abs(beamspace(channel, array))).T.reshape(-1, *array)
        peak = np.maximum(power.max(axis=(1, 2), keepdims=True), np.finfo(float).tiny)
        below_db = -10 * np.log10(np.maximum(power / peak, 10 ** (-BEAM_RANGE_DB / 10)))
        levels = np.rint(255 * (1 - below_db / BEAM_RANGE_DB)).astype(np.uint8)
        self._levels_posted.emit(np.fft.fftshift(levels, axes=(1, 2)))

    def _show_counters(
        self, summary: str, headings: tuple[str, ...], rows: list[tuple[Any, ...]]
    ) -> None:
        self.summary.setText(summary)
        self._show_picture(headings == HEADINGS or self.picture.levels.size > 0)
        self.table.setColumnCount(len(headings))
        self.table.setHorizontalHeaderLabels(headings)
        self.table.setRowCount(len(rows))
        for user, (name, sinr_db, *counts) in enumerate(rows):
            if self.table.cellWidget(user, 1) is None:
                self.table.setCellWidget(user, 1, QtWidgets.QProgressBar())
                self.table.cellWidget(user, 1).setStyleSheet(BAR_STYLE)
            bar = self.table.cellWidget(user, 1)
            bar.setRange(*SINR_RANGE_DB)
            bar.setValue(int(np.clip(sinr_db or 0, *SINR_RANGE_DB)))
            bar.setFormat("" if sinr_db is None else _in_decibels(sinr_db))
            for column, value in ((0, name), *enumerate(counts, 2)):
                item = QtWidgets.QTableWidgetItem(str(value))
                item.setTextAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
                self.table.setItem(user, column, item)

    def _show_levels(self, levels: np.ndarray) -> None:
        self.picture.levels = levels
        self._show_picture(True)
        self.picture.update()

    def _show_picture(self, shown: bool) -> None:
        """A separator sends no channel, so its table gets the room."""
        self._title.setVisible(shown)
        self.picture.setVisible(shown)
        self._grid.setColumnStretch(1, int(shown))


def _source_rows(channel: dict[str, Any]) -> list[tuple[str, float | None, str]]:
    """A name, an SINR and a state for each output of a separator's channel."""
    place = f" at {in_hertz(round(channel['frequency']))}" if "frequency" in channel else ""
    if "cancelled" in channel:
        state = f"{channel['cancelled']} cancelled, {channel['cancelled_db']:.0f} dB"
        return [(f"0{place}", None, state)]
    rows: list[tuple[str, float | None, str]] = []
    for source, (is_on, sinr_db) in enumerate(zip(channel["on"], channel["sinr_db"], strict=False)):
        state = "on" if is_on else "off"
        if bursts := channel.get("bursts"):  # the SINR is that of the latest
            state += f", {bursts} bursts"
        rows.append((f"{source}{place}", sinr_db if is_on or bursts else INACTIVE_SINR_DB, state))
    return rows


def _in_decibels(sinr_db: float) -> str:
    return "not found" if sinr_db <= INACTIVE_SINR_DB else f"{sinr_db:.1f} dB"


def _lamp(state: str, good: bool) -> str:
    return f'<b style="color:{"#1a7f37" if good else "#cf222e"}">● {state}</b>'
