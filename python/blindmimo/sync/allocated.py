"""A stream with a user's own allocations: their checks, and aligned frames on one carrier."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..acquisition.located import Granted, Located
from ..allocation import Allocation, as_allocation
from ..antennas.history import History
from ..detection.detector import Detector
from ..errors import InputError
from ..link import Link
from .results import Event


def with_allocations(values: Mapping[str, Any]) -> tuple[dict[str, Any], Sequence[Allocation]]:
    """A receiver's settings with those that its allocations settle, and the allocations.

    There are none if they say no more than a modulation.
    """
    given = values["allocation"]
    if values["waveform"] == "nr":
        if given is not None:
            raise InputError("NR takes its allocation from the grants. Give no other.")
        return {**values, "packets": True}, ()
    if given is None:
        return dict(values), ()
    every = [as_allocation(each) for each in (given if isinstance(given, Sequence) else [given])]
    if not every:
        raise InputError("allocation is an empty list. Give one for each frame in turn.")
    first, settled = every[0], dict[str, Any](header=False)
    settled |= {"users": first.users} if values["users"] is None else {}
    settled |= {"frame_len": first.size} if values["frame_len"] is None else {}
    if values["packets"]:
        raise InputError("An allocation's bits are yours to decode. Turn packets off.")
    if len(every) == 1 and first.common_modulation:
        return {**values, **settled, "modulation": first.common_modulation}, every
    return {**values, **settled}, every


def checked_allocations(every: Sequence[Allocation], link: Link) -> Sequence[Allocation]:
    shape = (link.symbols, link.frame_len // link.symbols) if link.is_ofdm else (link.frame_len,)
    for each in every:
        points = zip(each.checked(link.users, shape).grants, every[0].grants, strict=True)
        if not all(np.array_equal(x.envelope.points, y.envelope.points) for x, y in points):
            raise InputError("A user's modulation must be the same in all allocations of a list.")
    if not every or len(every) == 1 and every[0].common_modulation:
        return ()
    if link.sync and not link.is_ofdm:
        raise InputError(
            "On one carrier, an allocation needs aligned frames at one snapshot a symbol. Turn "
            "sync off and leave sps at 1, or use OFDM."
        )
    return every


class GrantedFrames:
    """Has the methods of `Synchroniser`. Each frame stands by itself."""

    locked, clock_ppm, surplus = True, 0.0, 0.0

    def __init__(self, link: Link, every: Sequence[Allocation], options: Mapping[str, Any]) -> None:
        sizes = link.shape, link.users, link.frame_len
        self._detectors = [Detector(*sizes, allocation=each, **options) for each in every]
        self.detector, self.piece = self._detectors[0], 64 * link.frame_len
        self._link, self._allocations, self._history = link, every, History(link.antennas)
        self._start = self._number = 0

    @contextmanager
    def borrowing(self, snapshots: np.ndarray) -> Iterator[None]:
        yield

    def push(self, snapshots: np.ndarray) -> list[Located | Event]:
        self._history.append(snapshots)
        batches: list[Located | Event] = []
        while (stop := self._start + self._link.frame_len) <= self._history.end:
            number = self._number % len(self._detectors)
            frame = self._history.between(self._start, stop).T
            streams = self._detectors[number].streams(frame[None])
            evm_db = np.where(streams.active[0], -streams.sinr_db[0], np.nan)
            granted = Granted(self._allocations[number], number, evm_db)
            batches.append(Located(streams, np.array([float(self._start)]), True, granted=granted))
            self._start, self._number = stop, self._number + 1
        self._history.forget(self._start)
        return batches

    def gap(self, lost: int | None, cause: str) -> list[Located | Event]:
        """After a gap of unknown length, the first frame is taken to start."""
        end = self._history.end
        passed = 0 if lost is None else end - self._start + lost
        frames = -(-passed // self._link.frame_len)
        self._start = end + frames * self._link.frame_len - passed
        self._number = 0 if lost is None else self._number + frames
        return []

    def flush(self) -> list[Located | Event]:
        return self.gap(None, "")
