"""Finds where OFDM slots start.

The prefix gives the symbols' timing. Any S symbols in a row then hold each known symbol once, so
one detection weighs all S starts. The odds are those of search.py, and add up over the attempts.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..grid.detector import GridDetector
from ..link import Link
from ..naming.slots import stream_nats
from ..waveforms.ofdm.front_end import OfdmFrontEnd, Symbols
from .search import LIKELY, SURE, lead

WORST_SLOT = -4.0  # a window across a change of channel can say anything, so counts no more


@dataclass(frozen=True, eq=False)
class Sighting:
    """A signal whose slots have not been found yet, or just have."""

    onset: float  # the start of its first whole symbol
    reference: float  # of a recent one
    nats: np.ndarray  # (S,) that slots start so many symbols after `reference`
    start: float | None = None  # of some slot, once that is sure enough


class SlotSearch:
    REACH_SLOTS = 3  # that an attempt reads from its first snapshot on

    def __init__(self, link: Link, front_end: OfdmFrontEnd, detector: GridDetector) -> None:
        self._link, self._front_end, self._detector = link, front_end, detector

    def attempt(self, first: int, floor: float, before: Sighting | None) -> Sighting | None:
        """Looks for a signal in a slot's length from `first` on, but not before `floor`."""
        link, step, count = self._link, self._link.ofdm.step, self._link.symbols
        timing = self._front_end.timing(first, 2 * count)
        if not timing:
            return None
        earliest = max(first - count * step, floor - link.prefix / 2)
        start = first + timing.start - step * ((first + timing.start - earliest) // step)
        here = round((first - start) / step)
        symbols = self._front_end.cut(start, here + self.REACH_SLOTS * count - 1, timing)
        sent = np.flatnonzero(symbols.occupied[: here + count + 1])
        if not len(sent):
            return None
        onset = float(symbols.starts[sent[0]])
        if not link.header:
            return Sighting(onset, onset, np.zeros(count), onset)
        if before:
            onset, nats = (
                before.onset,
                np.roll(before.nats, round((before.reference - start) / step)),
            )
        else:  # a signal that begins before our eyes most likely does so with a slot
            nats = math.log(count) * (np.arange(count) == sent[0] % count) * bool(sent[0])
        nats = nats + self._weigh(symbols, max(sent[0], here) if before else sent[0])
        last = not symbols.occupied[-count:].all()
        sure = lead(nats.tolist(), count) >= (LIKELY if last else SURE)
        return Sighting(onset, start, nats, start + step * int(nats.argmax()) if sure else None)

    def _weigh(self, symbols: Symbols, first: int) -> np.ndarray:
        """(S,) nats by the start's symbol, modulo S, from a window at or soon after symbol `first`.

        It opens where the channel or the set of users changes most, since a slot would.
        """
        layout, count = self._link.layout, self._link.symbols
        whole = np.convolve(symbols.occupied, np.ones(count), "valid")[first : first + count + 1]
        if not len(whole):
            return np.zeros(count)
        changes = symbols.changes()[first : first + len(whole)]
        first += int(np.argmax(np.where(whole == whole.max(), changes, -1)))
        streams, _ = self._detector.streams(symbols.grid[None, :, first : first + count])
        width = layout.frame_len // count
        nats = [stream_nats(streams, layout, shift * width).sum() for shift in range(count)]
        return np.roll(np.maximum(nats, WORST_SLOT), first)
