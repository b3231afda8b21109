"""One sender for as long as it sends without a break: its states, and its symbols."""

import math

import numpy as np

from ..dsp.series import Series
from . import state as at
from .blocks import MOST_BLOCK, symbol_at


class Log:
    """A record for each block, in order of time."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype, self._bytes = dtype, Series(np.uint8, dtype.itemsize)
        self.records = np.zeros(0, dtype)

    def replace(self, first: float, stop: float, records: np.ndarray) -> None:
        """Puts those in place of the blocks that begin between two times."""
        store = self._bytes
        low, high = self.records["first"].searchsorted((first, stop)).tolist()
        later = store.held[high:].copy()
        store.keep(store.first, store.first + low)
        rows = store.cover(store.end, store.end + len(records) + len(later))
        rows[: len(records)], rows[len(records) :] = _bytes_of(records), later
        self.records = store.held.view(self._dtype)[:, 0]

    def forget(self, before: float) -> None:
        """Keeps the two latest that begin before that time."""
        if (count := int(self.records["first"].searchsorted(before)) - 2) > 0:
            self._bytes.keep(self._bytes.first + count)
            self.records = self.records[count:]

    def numbers(self, times: np.ndarray | float) -> np.ndarray:
        """Of the blocks that hold those times, or else of the nearest."""
        return np.maximum(self.records["first"].searchsorted(times, "right") - 1, 0)

    def copy(self, number: int) -> np.ndarray:
        """As an array of one record."""
        return self._bytes.held[number].copy().view(self._dtype)

    def before(self, time: float) -> np.ndarray:
        """A copy of the last record that knows nothing from that time on, or else of the first."""
        return self.copy(max(int(self.numbers(time)) - 1, 0))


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
        self.row: int | None = None  # of the output, where no header says whose it is
        self.is_foreign = False  # the sender has shown no frame of the link

    @property
    def begin(self) -> float:
        return float(self.span[at.BEGIN])

    @property
    def end(self) -> float:
        return float(self.span[at.END])

    @property
    def enter(self) -> float:
        return float(self.span[at.ENTER])

    @property
    def leave(self) -> float:
        return float(self.span[at.LEAVE])

    def near(self, time: float) -> np.void:
        """The state of the block at that time."""
        return self.log.records[self.log.numbers(time)] if len(self.log.records) else self.state[0]

    def symbol_at(self, time: float) -> int:
        """The first that arrives from that time on, to half a symbol."""
        return symbol_at(self.near(time), time)

    def time_of(self, symbol: float) -> float:
        if math.isinf(symbol):
            return symbol
        state = self.near(symbol + self.near(symbol)["clock"][0])
        late, drift = state["clock"][:2].tolist()
        return symbol + late + drift * (symbol + late - float(state["time"]))

    def read(self, first: int, stop: int) -> np.ndarray:
        """(n, 2): each symbol, and its variance + j its squared error, or zeros."""
        rows, begin, end = self.outputs.read(first, stop), self.begin, self.end
        if begin > first:
            rows[: int(min(begin, stop)) - first] = 0
        if end < stop:
            rows[int(max(end, first)) - first :] = 0
        return rows

    def keep_first_state(self) -> None:
        """Logs the best of its early states as the first, for a run from its beginning."""
        early = self.log.records[: self.log.numbers(self.enter + MOST_BLOCK / 2) + 1]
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
