"""What the user should know about the input, each said once."""

from collections import Counter
from dataclasses import astuple

import numpy as np

from ..antennas.notices import Change, Notice
from ..diagnosis.corrections import findings_of
from ..diagnosis.finding import antennas
from ..diagnosis.hardware import ClippingWatch
from .fit import Fit
from .results import Event

# A trouble is told once it has spoilt this share of the snapshots, so that a passing one is not.
TROUBLED_SHARE = 0.1

MESSAGES = {
    "alike": "Some sources cannot be told apart, so their outputs are mixtures. They are alike and "
    "close to Gaussian noise, as OFDM is. Use a longer window, or a large calibrated array.",
    "crowded": "The sources seem to outnumber the antennas, so the outputs are mixtures. Strong "
    "echoes look the same. Use more antennas, or filter the band more narrowly.",
    "dependent": "Some outputs hold the same signal, so they are mixtures. The senders' carriers "
    "may be nearly equal, they may send the same data, or there are strong echoes. A longer window "
    "tells close carriers apart.",
    "left-out": "There are more sources than outputs, and the latest or weakest are left out. "
    "Give more sources, or let them be counted.",
}


class Findings:
    def __init__(self, window: int) -> None:
        self.troubled = Counter(dict.fromkeys(MESSAGES, 0))  # snapshots
        self._window, self._clipping = window, ClippingWatch()
        self._told: set[str] = set()

    def add(self, fit: Fit, left_out: int, first: int, stop: int) -> list[Event]:
        """Takes the fit that serves the snapshots from `first` to `stop`."""
        troubles = {"alike": fit.alike, "crowded": fit.crowded, "dependent": fit.dependent}
        troubles["left-out"] = left_out > 0
        for cause, holds in troubles.items():
            self.troubled[cause] += holds * (stop - first)
        events = self._lasting(first, max(stop, self._window))
        if fit.space is not None and not fit.space.live.all():
            dead = antennas(np.flatnonzero(~fit.space.live))
            events += self._once(
                "dead-antenna",
                first,
                f"No signal of its own arrives on {dead}, which is left out. Check the cables, "
                f"gains and files. The others can separate {fit.space.live.sum()} sources at most.",
            )
        return events

    def look_at(self, snapshots: np.ndarray, stop: int) -> list[Event]:
        found = self._clipping.look(snapshots, stop)
        return [Event("finding", at, cause=each.cause, message=each.message) for at, each in found]

    def corrected(self, item: Notice) -> list[Event]:
        events = self.look_at(item.sample, item.sampled_until) if isinstance(item, Change) else []
        found = findings_of(item)
        return events + [Event("finding", item.snapshot, None, None, *astuple(x)) for x in found]

    def blanked(self, snapshot: int) -> list[Event]:
        message = "Some snapshots hold a NaN or an infinity. Their outputs are zeros."
        return self._once("not-a-number", snapshot, message)

    def end(self, snapshots: int, found: int, expected: int) -> list[Event]:
        events = self._lasting(snapshots, snapshots)
        if snapshots and found < max(expected, 1):
            some = f"Only {found} of {expected} sources came on" if found else "No source was found"
            events += self._once(
                "too-few",
                snapshots,
                f"{some}. The other outputs are zeros. A source must stand above the noise, and "
                "well above it if it is close to Gaussian. Filter the band to the signals' width.",
            )
        return events

    def _lasting(self, snapshot: int, total: int) -> list[Event]:
        lasting = [cause for cause in MESSAGES if self.troubled[cause] > TROUBLED_SHARE * total]
        return [
            event for cause in lasting for event in self._once(cause, snapshot, MESSAGES[cause])
        ]

    def _once(self, cause: str, snapshot: int, message: str) -> list[Event]:
        if cause in self._told:
            return []
        self._told.add(cause)
        return [Event("finding", snapshot, cause=cause, message=message)]
