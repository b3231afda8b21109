"""The frames and events that the synchroniser has decided on, until the receiver takes them."""

import itertools
from dataclasses import replace

import numpy as np

from ..acquisition.framing import Namer
from ..acquisition.located import Located
from ..acquisition.lock import TrackedFrame
from ..decoding.crc import PacketReader, Reading
from ..detection.result import Detection
from ..detection.streams import Streams
from ..diagnosis.finding import Finding, same_id
from ..link import Link
from .results import Event

_AMBIGUOUS = (
    "The frame start is ambiguous from snapshot {}: the headers of so few users or frames fit "
    "several starts. The frames are cut at the likeliest, and may be shifted, turned or under "
    "the wrong user. {}"
)
_USE_CRC = "Send packets and turn them on at the receiver: their CRC settles it."
_NO_CRC = "No packet passed its CRC: check the code, and that the signal is strong enough."


class Outbox:
    """Also remembers what it has told, so that no change is reported twice."""

    def __init__(
        self, link: Link, reader: PacketReader | None, namer: Namer | None = None, step: float = 1.0
    ) -> None:
        """It names and reads the batches that come without rows or packets."""
        self._link, self._reader, self._namer = link, reader, namer
        frame_snapshots, checks_crc = link.frame_snapshots, link.packets
        self.lost = 0.0  # snapshots, in all gaps so far
        self.locked_at = 0
        self._found: set[str] = set()
        self._step = step  # the snapshots that events count, in one of those given here
        self.period = float(frame_snapshots)  # of the latest frames
        self.surplus = 0.0  # snapshots by which the frames so far exceed their nominal length
        self.following: float | None = None  # where a frame would follow the last one
        self._nominal = frame_snapshots
        self._remedy = _NO_CRC if checks_crc else _USE_CRC
        self._items: list[Located | Event] = []
        self._told = "loss"  # the kind of the latest event

    @property
    def locked(self) -> bool:
        return self._told == "lock" or not self._link.sync

    def add(self, frames: list[TrackedFrame], period: float) -> list[Located]:
        self.period, batches = float(period), []
        for batch, group in itertools.groupby(frames, key=lambda frame: frame.batch):
            rows = np.array([frame.index for frame in group])
            whole = len(rows) == len(batch.starts) and rows[0] == 0
            batches.append(self.add_batch(batch if whole else batch[rows], period))
        return batches

    def read(self, named: Streams) -> list[Reading]:
        """The packets in blindly detected frames."""
        return self._read(named)[0] if self._reader else []

    def _read(self, named: Streams) -> tuple[list[Reading], set[tuple[int, int]]]:
        assert self._reader
        detection = Detection.of(named, self._link.layout)
        readings = self._reader.read(detection)
        shared = self._reader.shared_ids(detection, readings)
        return [each for each in readings if (each[0], each[2]) not in shared], shared

    def adopt(self, batch: Located) -> None:
        """Tells the namer of frames that it has not named."""
        if self._namer:
            self._namer.adopt(batch.streams, (batch.starts + self.lost) / self._link.sps)

    def gap(self, lost: int) -> None:
        self.lost += lost
        if self._namer:
            self._namer.gap()

    def add_batch(self, batch: Located, period: float) -> Located:
        """Gives it back with its rows and packets."""
        shared: set[tuple[int, int]] = set()
        if self._namer and not batch.named:
            named = self._namer.name(batch.streams, (batch.starts + self.lost) / self._link.sps)
            batch = replace(batch, streams=named, named=True)
        if self._reader and batch.readings is None:
            readings, shared = self._read(batch.streams)
            batch = replace(batch, readings=readings)
        self._items.append(batch)
        if shared:
            frame, user = min(shared)
            self.report_finding(max(round(batch.starts[frame]), 0), same_id(user), once=True)
        self.period = float(period)
        self.surplus += len(batch.starts) * (self.period - self._nominal)
        self.following = float(batch.starts[-1]) + self.period
        return batch

    def report_lock(self, where: int, sure: bool, once: bool = False) -> None:
        """With `once`, a lock that holds already is not told again."""
        if not self._link.sync:
            return
        if not (once and self.locked):
            self.locked_at = where
        where = round(where * self._step)
        if sure and not (once and self.locked):
            self._report("lock", where, f"Locked on the frames from snapshot {where}.")
        elif not sure and self._told != "ambiguous":
            self._report("ambiguous", where, _AMBIGUOUS.format(where, self._remedy))

    def report_loss(self, where: int, cause: str) -> None:
        where = round(where * self._step)
        if self._told == "lock":
            self._report("loss", where, f"Lost the lock at snapshot {where}, {cause}.")

    def report_finding(self, where: int, finding: Finding, once: bool = False) -> None:
        if once and finding.cause in self._found:
            return
        self._found.add(finding.cause)
        self._items.append(
            Event("diagnosis", round(where * self._step), finding.message, finding.cause)
        )

    def take(self) -> list[Located | Event]:
        items, self._items = self._items, []
        return items

    def _report(self, kind: str, where: int, message: str) -> None:
        self._items.append(Event(kind, where, message))
        self._told = kind


class Framer:
    """A synchroniser's state, as its outbox has it."""

    _link: Link
    _outbox: Outbox

    @property
    def locked(self) -> bool:
        return self._outbox.locked

    @property
    def clock_ppm(self) -> float:
        return (self._outbox.period / self._link.frame_snapshots - 1) * 1e6

    @property
    def surplus(self) -> float:
        return self._outbox.surplus
