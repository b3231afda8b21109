"""Finds where OFDM slots start.

The prefix gives the symbols' timing. Any S symbols in a row then hold each known symbol once, so
one detection weighs all S starts. The odds are those of search.py, and add up over the attempts.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..detection.known_symbols import stream_nats
from ..grid.detector import GridDetector
from ..grid.strips import separate
from ..link import Link
from ..waveforms.ofdm.front_end import OfdmFrontEnd, Symbols
from .search import LIKELY, SURE, lead

ENOUGH_KNOWN = 40  # symbols of streams that hold, after which no more users are looked for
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
        # The longer look finds weaker signals, but may hold two bursts with timings of their own.
        timing = self._front_end.timing(first, count) or self._front_end.timing(first, 2 * count)
        if not timing:
            return None
        earliest = max(first - count * step, floor - link.prefix / 2)
        start = first + timing.start - step * ((first + timing.start - earliest) // step)
        here = round((first - start) / step)
        symbols = self._front_end.cut(start, here + self.REACH_SLOTS * count - 1, timing)
        sent = np.flatnonzero(symbols.occupied[: here + count + 1])
        if not len(sent):
            return None
        onset, opening = float(symbols.starts[sent[0]]), int(sent[0])
        if not link.header:
            return Sighting(onset, onset, np.zeros(count), onset)
        length = int(np.append(symbols.occupied[opening:], False).argmin())
        ends = opening + length < len(symbols.occupied)
        nats = np.zeros(count)
        if before:
            onset, opening = before.onset, max(opening, here)
            nats = np.roll(before.nats, round((before.reference - start) / step))
        elif opening or abs(onset - floor) <= link.prefix:
            # A signal most likely begins with a slot, and surely if it lasts whole slots.
            nats[opening % count] = math.log(count) + LIKELY * (ends and not length % count)
        bar = SURE if symbols.occupied[-count:].all() and not ends else LIKELY
        totals = nats
        for window in self._windows(symbols, opening, begins=not before):
            totals = nats + self._weigh(symbols, window)
            if lead(totals.tolist(), count) >= bar:
                return Sighting(onset, start, totals, start + step * int(totals.argmax()))
        return Sighting(onset, start, totals)

    def _windows(self, symbols: Symbols, first: int, begins: bool) -> list[int]:
        """Where a slot may open, from symbol `first` on.

        That is where the signal `begins`, or else where the channel or the users change most.
        """
        count = self._link.symbols
        whole = np.convolve(symbols.occupied, np.ones(count), "valid")[first : first + count + 1]
        if not len(whole):
            return []
        changes = symbols.changes()[first : first + len(whole)]
        later = int(np.argmax(np.where(whole == whole.max(), changes, -1)))
        return [first, first + later] if begins and later else [first + later]

    def _weigh(self, symbols: Symbols, first: int) -> np.ndarray:
        """(S,) nats by the start's symbol, modulo S, from the S symbols from `first` on."""
        layout, count = self._link.layout, self._link.symbols
        solve = partial(
            separate, enough=lambda _, held: held.sum() * layout.header_len >= ENOUGH_KNOWN
        )
        streams, _ = self._detector.streams(symbols.grid[None, :, first : first + count], solve)
        width = layout.frame_len // count
        nats = [stream_nats(streams, layout, shift * width).sum() for shift in range(count)]
        return np.roll(np.maximum(nats, WORST_SLOT), first)
