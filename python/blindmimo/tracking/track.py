"""One sender for as long as it sends without a break: its states, and its symbols."""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from ..dsp.series import Series
from . import state as at
from .blocks import MOST_BLOCK, Stream, symbol_on_clock

SPARE_SYMBOLS = 4  # by which a clock may move a run's first and last symbol


class Log:
    """A record for each block, in order of time."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype, self._bytes = dtype, Series(np.uint8, dtype.itemsize)
        self.records, self._firsts = np.zeros(0, dtype), list[float]()

    def replace(self, first: float, stop: float, records: np.ndarray) -> None:
        """Puts those in place of the blocks that begin between two times."""
        store, low, high = self._bytes, *(bisect_left(self._firsts, x) for x in (first, stop))
        rows = _bytes_of(records)
        if high < len(self._firsts):
            rows = np.concatenate([rows, store.held[high:]])
        self._firsts[low:high] = records["first"].tolist()
        store.keep(store.first, store.first + low)
        store.extend(rows)
        self.records = store.held.view(self._dtype)[:, 0]

    def forget(self, before: float) -> None:
        """Keeps the two latest that begin before that time."""
        if (count := bisect_left(self._firsts, before) - 2) > 0:
            self._bytes.keep(self._bytes.first + count)
            self.records, self._firsts = self.records[count:], self._firsts[count:]

    def number(self, time: float) -> int:
        """Of the block that holds that time, or else of the nearest."""
        return max(bisect_right(self._firsts, time) - 1, 0)

    def numbers(self, times: np.ndarray) -> np.ndarray:
        return self.records["first"][1:].searchsorted(times, "right")

    def heads(self, numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """The first bytes of those records, as many as that type has."""
        return self._bytes.held[numbers, : dtype.itemsize]

    def copy(self, number: int) -> np.ndarray:
        """As an array of one record."""
        return self._bytes.held[number].copy().view(self._dtype)

    def before(self, time: float) -> np.ndarray:
        """A copy of the last record that knows nothing from that time on, or else of the first."""
        return self.copy(max(self.number(time) - 1, 0))


def _bytes_of(records: np.ndarray) -> np.ndarray:
    """numpy copies bytes many times as fast as records."""
    return records[:, None].view(np.uint8)


def copied(records: np.ndarray) -> np.ndarray:
    return _bytes_of(records).copy().view(records.dtype)[:, 0]


def joined(records: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([_bytes_of(each) for each in records]).view(records[0].dtype)[:, 0]


class Track:
    """Its symbols are numbered as state.py says, in a rotation of its own."""

    def __init__(self, state: np.ndarray, points: int = 0) -> None:
        self.state = state  # (1,), from which the next run goes on
        self.span = np.array([-np.inf, np.inf, -np.inf, np.inf, 0, 0, points])
        self.outputs, self.log = Series(np.complex64, 2), Log(state.dtype)
        self.earlier: Track | None = None  # the sender's last burst, until this one is admitted
        self.is_first = self.is_latest = True  # of the sender's bursts
        self.retries = -math.inf  # the time at which an earlier try at this burst has ended
        self.row: int | None = None  # of the output, where no header says whose it is
        self.is_foreign = False  # the sender has shown no frame of the link

    @property
    def begin(self) -> float:
        return self.span.item(at.BEGIN)

    @property
    def end(self) -> float:
        return self.span.item(at.END)

    @property
    def enter(self) -> float:
        return self.span.item(at.ENTER)

    @property
    def leave(self) -> float:
        return self.span.item(at.LEAVE)

    def _clock(self, time: float) -> tuple[float, float, float]:
        """Of the block at that time: its own time, and how late the symbols are, and get."""
        states, number = self.log.records, self.log.number(time)
        if not len(states):
            states = self.state
        clock = states["clock"]
        return states["time"].item(number), clock.item(number, 0), clock.item(number, 1)

    def symbol_at(self, time: float) -> int:
        """The first that arrives from that time on, to half a symbol."""
        clock = self._clock(time - 1)  # the block from then on may not have run yet
        return symbol_on_clock(time, *clock)

    def time_of(self, symbol: float) -> float:
        if math.isinf(symbol):
            return symbol
        own, late, drift = self._clock(symbol + self._clock(symbol)[1])
        return symbol + late + drift * (symbol + late - own)

    def read(self, first: int, stop: int) -> np.ndarray:
        """(n, 2): each symbol, and its variance + j its squared error, or zeros."""
        rows, begin, end = self.outputs.read(first, stop), self.begin, self.end
        if begin > first:
            rows[: int(min(begin, stop)) - first] = 0
        if end < stop:
            rows[int(max(end, first)) - first :] = 0
        return rows

    def stream(self, first: int, stop: int, blocks: int, in_place: bool = True) -> Stream:
        """Its part in a run of so many blocks between those times."""
        late, slip = self.state["clock"].item(0, 0), SPARE_SYMBOLS + (stop - first) // 4096
        low = math.floor(max(first, self.enter) - late) - slip
        high = max(math.ceil(min(stop, self.leave + MOST_BLOCK) - late) + slip, low)
        outputs = self.outputs.cover(low, high) if in_place else self.outputs.read(low, high)
        return Stream(self.state, self.span, outputs, low, np.empty(blocks, self.state.dtype))

    def go_on(self, states: np.ndarray) -> None:
        """With the states of its next blocks."""
        self.state = states[-1:]
        self.log.replace(states["first"].item(0), math.inf, states)

    def keep_first_state(self) -> None:
        """Logs the best of its early states as the first, for a run from its beginning."""
        early = self.log.records[: self.log.number(self.enter + MOST_BLOCK / 2) + 1]
        self.state = state = self.log.copy(int(early["error"].argmin()))
        state["first"] = -math.inf
        self.log.replace(-math.inf, math.nextafter(-math.inf, 0), state)

    def begin_at(self, time: int) -> None:
        """Drops what it sent before that time, and before it was followed."""
        self.span[at.ENTER] = time = int(max(time, self.enter))
        if self.begin < (symbol := self.symbol_at(time)):
            self.span[[at.BEGIN, at.FAILED_BEGIN]] = symbol, 1

    def end_at(self, time: int) -> None:
        self.span[[at.END, at.LEAVE]] = self.symbol_at(time), time

    def drop(self, time: int) -> None:
        """Leaves it with no symbols, at an earlier time than its own."""
        self.end_at(time)
        self.span[[at.BEGIN, at.ENTER, at.FAILED_BEGIN, at.FAILED_END]] = self.end, time, 0, 0

    def fork(self, time: float) -> "Track":
        """A copy with no past, to run again from that time."""
        track = Track(self.log.before(time) if len(self.log.records) else copied(self.state))
        track.span = self.span.copy()
        return track
