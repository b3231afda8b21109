"""What all channels of a band share: the antenna stage, the intake, and their findings."""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np

from ..antennas.notices import Change, Notice
from ..antennas.prospect import Prospect
from ..antennas.stage import AntennaStage
from ..diagnosis.corrections import findings_of
from ..diagnosis.finding import Finding
from ..diagnosis.hardware import ClippingWatch
from .intake import Intake
from .results import Event

NOT_A_NUMBER = Finding(
    "not-a-number", "Some snapshots hold a NaN or an infinity. Their outputs are zeros."
)


class Front:
    """Gives one snapshot for each that it takes, and the `Change`s between them."""

    def __init__(
        self, antennas: int, window: int, remove_dc: bool, blank: bool, backend: str
    ) -> None:
        self.stage = AntennaStage(antennas, Prospect(window), backend, blank)
        self.events: list[Event] = []  # for the caller to take away
        self._settings = antennas, window, remove_dc
        self._intake, self._clipping = Intake(*self._settings), ClippingWatch()
        self._origin = self._taken = self._blanked = 0
        self._has_told = False

    @property
    def blanked(self) -> int:
        """The snapshots that held no numbers."""
        return self._blanked + self._intake.blanked

    def push(self, snapshots: np.ndarray, last: bool) -> Iterator[np.ndarray | Change]:
        """Each array is good until the next item is taken. With `last`, all that is held comes."""
        for item in self.stage.push(snapshots, last):
            if isinstance(item, np.ndarray):
                while len(item):
                    some, item = item[: self._intake.room], item[self._intake.room :]
                    self._taken += len(some)
                    yield self._take(some, last=False)
                continue
            if isinstance(item, Change):
                if item.is_jump:
                    yield self._rest()
                yield item
            self._note(item)
        if last:
            yield self._rest()

    def _take(self, snapshots: np.ndarray, last: bool) -> np.ndarray:
        ready = self._intake.add(snapshots, last)
        if self._intake.first_blanked is not None and not self._has_told:
            self._has_told = True
            self._tell([(self._origin + self._intake.first_blanked, NOT_A_NUMBER)])
        self._tell(self._clipping.add(snapshots))
        return ready

    def _rest(self) -> np.ndarray:
        rest = self._take(np.empty((0, self._settings[0]), np.complex64), last=True)
        self._tell(self._clipping.flush())
        self._origin, self._blanked = self._taken, self.blanked
        self._intake = Intake(*self._settings)
        return rest

    def _note(self, item: Notice) -> None:
        if isinstance(item, Change):
            self._tell(self._clipping.look(item.sample, item.sampled_until))
        self._tell([(item.snapshot, finding) for finding in findings_of(item)])

    def _tell(self, found: list[tuple[int, Finding]]) -> None:
        self.events += [Event("finding", at, None, None, *astuple(each)) for at, each in found]
