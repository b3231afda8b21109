"""What the user should know about a channel, each said once."""

from collections import Counter

import numpy as np

from ..diagnosis.finding import antennas
from .fit import Fit
from .results import Event

# A trouble is told once it has spoilt this share of the snapshots, so that a passing one is not.
TROUBLED_SHARE = 0.1

MESSAGES = {
    "alike": "Some sources cannot be told apart, so their outputs are mixtures. They are alike and "
    "close to Gaussian noise, as OFDM is. Use a longer window, or a large calibrated array.",
    "crowded": "The sources seem to outnumber the antennas, so the outputs are mixtures. Strong "
    "echoes look the same. Use more antennas, or tune to a narrower channel.",
    "dependent": "Some outputs hold the same signal, so they are mixtures. The senders' carriers "
    "may be nearly equal, they may send the same data, or there are strong echoes. A longer window "
    "tells close carriers apart.",
    "echoes": "A source arrives with long echoes, or fades fast. Its output still holds some of "
    "that, and its SINR leaves it out: a receiver with an equaliser, as for OFDM, gets that much.",
    "left-out": "There are more sources than outputs, and the latest or weakest are left out. "
    "Give more sources, or let them be counted.",
}


class Findings:
    def __init__(self, window: int) -> None:
        self.troubled = Counter(dict.fromkeys(MESSAGES, 0))  # snapshots
        self._window, self._messages = window, dict(MESSAGES)
        self._told: set[str] = set()

    def add(self, fit: Fit, left_out: int, first: int, stop: int) -> list[Event]:
        """Takes the fit that serves the snapshots from `first` to `stop`."""
        troubles = {"alike": fit.alike, "crowded": fit.crowded, "dependent": fit.dependent}
        troubles |= {"echoes": fit.echoes, "left-out": left_out > 0}
        for cause, holds in troubles.items():
            self.troubled[cause] += holds * (stop - first)
        self._messages["crowded"] = fit.advice or self._messages["crowded"]
        events = self._lasting(first, max(stop, self._window))
        return events + ([] if fit.space is None else self.dead(fit.space.live, first))

    def dead(self, live: np.ndarray, snapshot: int) -> list[Event]:
        if live.all():
            return []
        return self.once(
            "dead-antenna",
            snapshot,
            f"No signal of its own arrives on {antennas(np.flatnonzero(~live))}, which is left "
            f"out. Check the cables, gains and files. The others can separate {live.sum()} sources "
            "at most.",
        )

    def counters(self) -> dict[str, int]:
        return {cause.replace("-", "_"): count for cause, count in self.troubled.items()}

    def end(self, snapshots: int, found: int, expected: int) -> list[Event]:
        events = self._lasting(snapshots, snapshots)
        if snapshots and found < max(expected, 1):
            some = f"Only {found} of {expected} sources came on" if found else "No source was found"
            events += self.once(
                "too-few",
                snapshots,
                f"{some}. The other outputs are zeros. A source must stand above the noise, and "
                "well above it if it is close to Gaussian. Tune to the signals' width, or use the "
                "mode combine for one that is below the noise.",
            )
        return events

    def _lasting(self, snapshot: int, total: int) -> list[Event]:
        lasting = [cause for cause in MESSAGES if self.troubled[cause] > TROUBLED_SHARE * total]
        return [
            event
            for cause in lasting
            for event in self.once(cause, snapshot, self._messages[cause])
        ]

    def once(self, cause: str, snapshot: int, message: str) -> list[Event]:
        if cause in self._told:
            return []
        self._told.add(cause)
        return [Event("finding", snapshot, cause=cause, message=message)]
