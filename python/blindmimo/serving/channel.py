"""One channel that clients listen to: its separator, and its sources in 8 bits."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..band.selection import Selection
from ..recordings.datatypes import Datatype
from ..separation.agc import Agc
from ..separation.results import Separation
from ..separation.separator import Separator
from .client import Client

CU8 = Datatype.named("cu8")
# The longest delay unless one is given, and in cycles of the bandwidth for a narrow channel.
DELAY_SECONDS, DELAY_CYCLES = 0.5, 6000
AHEAD_SECONDS = 10.0  # of output that is held back, at most


class Wish(NamedTuple):
    frequency: float
    out_rate: float


def selection_for(wish: Wish, settings: dict[str, Any]) -> Selection:
    """With the band's centre on the channel. A bandwidth that is given is the most."""
    width = settings["bandwidth"] and min(settings["bandwidth"], wish.out_rate)
    rate, frequency = settings["sample_rate"], wish.frequency
    chosen = Selection.of(rate, frequency, frequency, False, width, wish.out_rate)
    assert chosen
    return chosen


def silence(samples: int) -> memoryview:
    return CU8.encode(np.zeros(samples, np.complex64)).data


class Channel:
    """`settings` are keywords of `Separator`. What lies outside the band gives zeros."""

    def __init__(self, wish: Wish, settings: dict[str, Any], centre: float) -> None:
        self._settings, self.findings = settings, list[str]()
        keywords = self._keywords(wish)
        usual = max(DELAY_SECONDS, DELAY_CYCLES / keywords["bandwidth"])
        keywords["max_delay"] = settings.get("max_delay") or usual
        self.separator = Separator(**settings | keywords)
        self._begin(wish, centre)

    def move(self, wish: Wish, centre: float) -> None:
        """To another frequency. It keeps what it knows of the antennas, and drops what it holds."""
        self.separator.retune(**self._keywords(wish))
        self._begin(wish, centre)

    def push(self, snapshots: np.ndarray, clients: Iterable[Client]) -> None:
        """Bursts that collided run ahead of the input, and are let out at its pace. Otherwise a
        silence as long would follow them, in which a client gives up."""
        separation, separator = self.separator.push(snapshots), self.separator
        if len(separation):
            self._end = separation.first + len(separation)
        ahead = self._end - separator.outputs_in(separator.passed)
        self._send(separation, clients, min(ahead, int(AHEAD_SECONDS * self.wish.out_rate)))

    def gap(self, centre: float, clients: Iterable[Client]) -> None:
        self._send(self.separator.gap(centre), clients, 0)

    def _keywords(self, wish: Wish) -> dict[str, Any]:
        width = selection_for(wish, self._settings).bandwidth
        place = {"centre": wish.frequency, "tune": wish.frequency}
        return place | {"bandwidth": width, "out_rate": wish.out_rate}

    def _begin(self, wish: Wish, centre: float) -> None:
        self.wish, has_bursts = wish, self._settings["mode"] != "cancel"
        self._agcs = [Agc(source, has_bursts) for source in range(self.separator.most)]
        self._waiting, self._end = [bytearray() for _ in self._agcs], 0
        self.separator.gap(centre)

    def _send(self, separation: Separation, clients: Iterable[Client], kept: int) -> None:
        for event in separation.events:
            if event.message and event.cause != "out-of-band":
                self.findings.append(event.message)
        encoded: dict[int, memoryview] = {}
        for client in clients:
            if client.source not in encoded:
                waiting = self._waiting[client.source]
                waiting += CU8.encode(self._agcs[client.source](separation)).data
                due = max(len(waiting) - 2 * max(kept, 0), 0)
                encoded[client.source] = memoryview(waiting[:due])
                del waiting[:due]
            client.put(encoded[client.source], self.wish.out_rate)
        for source, agc in enumerate(self._agcs):
            if source not in encoded:
                agc.pass_over(separation)
                self._waiting[source].clear()
