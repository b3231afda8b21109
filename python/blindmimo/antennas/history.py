"""The recent snapshots of a stream."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

Stretch = tuple[np.ndarray, int]  # (n, M) snapshots, and the number of the first


def in_place(snapshots: np.ndarray, first: int) -> Stretch | None:
    """Someone else's snapshots, read-only, if the kernel can read them as they are."""
    if snapshots.dtype != np.complex64 or not snapshots.flags.c_contiguous:
        return None
    view = snapshots.view()
    view.setflags(write=False)
    return (view, first) if view.flags.aligned else None


class History:
    """Snapshots `first` to `end` of a stream, numbered from its start.

    Antennas that are out of step are read in step with the latest of them.
    """

    def __init__(self, antennas: int) -> None:
        self.antennas = antennas
        self.first = self.end = 0
        self.delays = np.zeros(antennas, int)  # samples after the earliest antenna
        self._store = self._own = np.empty((0, antennas), np.complex64)
        self._base = 0  # the number of the snapshot in row 0
        self._lent: Stretch | None = None
        self._readers: list[Callable[[], None]] = []

    @contextmanager
    def borrowing(self, snapshots: np.ndarray) -> Iterator[None]:
        """Inside, the appends bring these snapshots. Only those that outlast it need a copy."""
        self._lent = in_place(snapshots, self.end)
        try:
            yield
        finally:
            self._lent = None
            while self._readers:
                self._readers.pop()()
            if self._store is not self._own:
                kept = self.between(self.first, self.end)
                self._store, self._base, self.end = self._own, self.first, self.first
                self.append(kept)

    @property
    def ahead(self) -> Stretch | None:
        """All that is borrowed, appended or not."""
        return None if self.delays.any() else self._lent

    def when_returned(self, stop: Callable[[], None]) -> None:
        """Calls that when the borrowing ends, for whoever reads ahead."""
        self._readers.append(stop)

    def append(self, snapshots: np.ndarray) -> None:
        if self._lent and self._lent[1] <= self.first:
            self._store, self._base = self._lent
        else:
            self._copy(snapshots)
        self.end += len(snapshots)

    def _copy(self, snapshots: np.ndarray) -> None:
        if self.end + len(snapshots) - self._base > len(self._store):
            kept = self.between(self.first, self.end)
            needed = len(kept) + len(snapshots)
            if 2 * needed > len(self._store):  # with room to spare, so that moves are rare
                self._store = self._own = np.empty((3 * needed, self.antennas), np.complex64)
            self._store[: len(kept)] = kept
            self._base = self.first
        row = self.end - self._base
        with np.errstate(over="ignore"):  # what complex64 cannot hold spoils its frame only
            self._store[row : row + len(snapshots)] = snapshots

    def forget(self, before: float) -> None:
        self.first = int(min(max(before, self.first), self.end))

    def between(self, start: int, stop: int) -> np.ndarray:
        """Snapshots that are held, with no delays taken out, and only until the next `append`."""
        assert self.first <= start <= stop <= self.end
        return self._store[start - self._base : stop - self._base]

    def padded(self, start: int, stop: int, antenna: int | None = None) -> np.ndarray:
        """A copy of those snapshots or of one antenna's, with zeros for any that are not held."""
        some = slice(None) if antenna is None else slice(antenna, antenna + 1)
        held = np.zeros((stop - start, self._store[:, some].shape[1]), np.complex64)
        first, end = max(start, self.first), min(stop, self.end)
        if first < end:
            held[first - start : end - start] = self.between(first, end)[:, some]
        return held

    def in_step(self, start: int, stop: int) -> Stretch:
        """What is held of those snapshots, until the next `append`."""
        start = min(max(start, self.first), self.end)
        stop = max(min(stop, self.end), start)
        if not self.delays.any():
            return self.between(start, stop), start
        snapshots = np.empty((stop - start, self.antennas), np.complex64)
        self.read(start, snapshots)
        return snapshots, start

    def read(self, start: int, out: np.ndarray) -> None:
        """Fills `out` from snapshot `start` on, with NaN where the stream has none."""
        latest = int(self.delays.max())
        if not latest:
            self._read(start, out, slice(None))
            return
        for delay in np.unique(self.delays).tolist():
            self._read(start + delay - latest, out, self.delays == delay)

    def _read(self, start: int, out: np.ndarray, antennas: slice | np.ndarray) -> None:
        first, stop = max(start, self.first), min(start + len(out), self.end)
        if stop - first < len(out):
            out[:, antennas] = np.nan
        if first < stop:
            rows = slice(first - self._base, stop - self._base)
            out[first - start : stop - start, antennas] = self._store[rows, antennas]
