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
    """Snapshots `first` to `end` of a stream, numbered from its start."""

    def __init__(self, antennas: int) -> None:
        self.antennas = antennas
        self.first = self.end = 0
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
        return self._lent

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

    def skip(self, count: int) -> None:
        """Passes over so many snapshots, and forgets all before them."""
        if count:
            self.first = self.end = self._base = self.end + count

    def between(self, start: int, stop: int) -> np.ndarray:
        """Snapshots that are held, and only until the next `append`."""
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

    def held(self, start: int, stop: int) -> Stretch:
        """What is held of those snapshots, until the next `append`."""
        start = min(max(start, self.first), self.end)
        stop = max(min(stop, self.end), start)
        return self.between(start, stop), start

    def read(self, start: int, out: np.ndarray) -> None:
        """Fills `out` from snapshot `start` on, with NaN where the stream has none."""
        first, stop = max(start, self.first), min(start + len(out), self.end)
        if stop - first < len(out):
            out[:] = np.nan
        if first < stop:
            out[first - start : stop - start] = self.between(first, stop)


class Backlog:
    """A `History` for one who mostly passes a push on at once. Only what is kept is copied."""

    def __init__(self, antennas: int) -> None:
        self._kept = History(antennas)
        self._lent = np.empty((0, antennas), np.complex64)

    @property
    def end(self) -> int:
        return self._kept.end + len(self._lent)

    def lend(self, snapshots: np.ndarray) -> None:
        """The next snapshots, which must stay as they are until `keep`."""
        assert not len(self._lent)
        self._lent = snapshots

    def keep(self, first: int) -> None:
        """Forgets the snapshots before that one, and copies what is left of those lent."""
        kept, skipped = self._kept, min(max(first - self._kept.end, 0), len(self._lent))
        kept.forget(first)
        kept.skip(skipped)
        if skipped < len(self._lent):
            kept.append(self._lent[skipped:])
        self._lent = np.empty((0, kept.antennas), np.complex64)

    def pieces(self, start: int, stop: int) -> list[np.ndarray]:
        """Those snapshots in place, in up to two pieces."""
        seam = self._kept.end
        old = [self._kept.between(start, min(stop, seam))] if start < min(stop, seam) else []
        new = self._lent[max(start - seam, 0) : max(stop - seam, 0)]
        return [*old, new] if len(new) else old

    def read(self, start: int, stop: int, antennas: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Those snapshots, in place if they can be, with zeros for any that are not held."""
        first = min(max(start, self._kept.first), stop)
        end = max(min(stop, self.end), first)
        pieces = [each[:, antennas] for each in self.pieces(first, end)]
        if len(pieces) == 1 and end - first == stop - start:
            return pieces[0]
        width = self._lent[:0, antennas].shape[1]
        before, after = (np.zeros((n, width), np.complex64) for n in (first - start, stop - end))
        return np.concatenate([before, *pieces, after])
