"""A stretch of an endless sequence, which grows at either end and forgets its past."""

import numpy as np


class Series:
    """Holds the items from number `first` to `end`. Those that were never written are zero."""

    def __init__(self, dtype: type, *shape: int) -> None:
        self.first = self.end = self._base = 0
        self._store: np.ndarray = np.empty((0, *shape), dtype)

    def cover(self, first: int, end: int) -> np.ndarray:
        """Those items to write to, until the next call."""
        if self.first == self.end:
            self.first = self.end = first
        low, high = min(first, self.first), max(end, self.end)
        self._make_room(low, high)
        if low < self.first:
            self._store[low - self._base : self.first - self._base] = 0
        self._store[self.end - self._base : high - self._base] = 0
        self.first, self.end = low, high
        return self._store[first - self._base : end - self._base]

    def extend(self, items: np.ndarray) -> None:
        self._make_room(self.first, self.end + len(items))
        self._store[self.end - self._base :][: len(items)] = items
        self.end += len(items)

    def _make_room(self, low: int, high: int) -> None:
        if low < self._base or high > self._base + len(self._store):
            kept, store = self.held, self._store
            if 2 * (high - low) > len(store):  # with room to spare, so that moves are rare
                store = np.empty((3 * (high - low), *store.shape[1:]), store.dtype)
            store[self.first - low : self.end - low] = kept
            self._store, self._base = store, low

    @property
    def held(self) -> np.ndarray:
        return self._store[self.first - self._base : self.end - self._base]

    def read(self, first: int, end: int) -> np.ndarray:
        """A copy, with zeros for the items that are not held."""
        if self.first <= first <= end <= self.end:
            return self._store[first - self._base : end - self._base].copy()
        values = np.zeros((end - first, *self._store.shape[1:]), self._store.dtype)
        low, high = max(first, self.first), min(end, self.end)
        if low < high:
            values[low - first : high - first] = self._store[low - self._base : high - self._base]
        return values

    def keep(self, first: float, end: float = np.inf) -> None:
        """Forgets the items outside those."""
        self.first = int(min(max(first, self.first), self.end))
        self.end = int(max(min(end, self.end), self.first))
