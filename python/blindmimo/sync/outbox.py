"""The frames and events that the synchroniser has decided on, until the receiver takes them."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..acquisition.located import Located
from ..acquisition.lock import TrackedFrame
from ..diagnosis.finding import Finding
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
        self,
        frame_snapshots: int,
        checks_crc: bool,
        step: float = 1.0,
        watcher: Callable[[Located, float], None] | None = None,
    ) -> None:
        """`watcher` is shown each batch, with the snapshot from which the lock has held."""
        self._watcher, self._locked_at = watcher, 0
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
        return self._told == "lock"

    def add(self, frames: list[TrackedFrame], period: float) -> None:
        self.period = float(period)
        for batch, group in itertools.groupby(frames, key=lambda frame: frame.batch):
            rows = np.array([frame.index for frame in group])
            whole = len(rows) == len(batch.starts) and rows[0] == 0
            self.add_batch(batch if whole else batch[rows], period)

    def add_batch(self, batch: Located, period: float) -> None:
        self._items.append(batch)
        if self._watcher:
            self._watcher(batch, self._locked_at if self.locked else math.inf)
        self.period = float(period)
        self.surplus += len(batch.starts) * (self.period - self._nominal)
        self.following = float(batch.starts[-1]) + self.period

    def report_lock(self, where: int, sure: bool, once: bool = False) -> None:
        """With `once`, a lock that holds already is not told again."""
        if not (once and self.locked):
            self._locked_at = where
        where = round(where * self._step)
        if sure and not (once and self.locked):
            self._report("lock", where, f"Locked on the frames from snapshot {where}.")
        elif not sure and self._told != "ambiguous":
            self._report("ambiguous", where, _AMBIGUOUS.format(where, self._remedy))

    def report_loss(self, where: int, cause: str) -> None:
        where = round(where * self._step)
        if self.locked:
            self._report("loss", where, f"Lost the lock at snapshot {where}, {cause}.")

    def report_finding(self, where: int, finding: Finding) -> None:
        self._items.append(
            Event("diagnosis", round(where * self._step), finding.message, finding.cause)
        )

    def take(self) -> list[Located | Event]:
        items, self._items = self._items, []
        return items

    def _report(self, kind: str, where: int, message: str) -> None:
        self._items.append(Event(kind, where, message))
        self._told = kind
