"""Makes snapshots fit to separate: takes out the radio's DC, and blanks what is no number."""

import numpy as np

from . import dc
from .cells import CELL

MEMORY = 4  # windows, over which the DC is averaged
UPDATES = 2  # in a window, until the memory is full. Then there is one in half of that memory.
LARGEST = 1e36  # a larger value could overflow on its way, and counts as infinite
UNSIGNED = np.uint64(0x7FFFFFFF7FFFFFFF)  # a sample's bits but for the signs, which a zero may have

Places = tuple[np.ndarray, np.ndarray]  # cells, and a snapshot or an antenna in each


class Intake:
    """Passes on whole cells, once a first window has shown the DC.

    A snapshot of zeros is missing, and stays zero. One that holds a NaN or an infinity becomes
    missing. But an antenna that gives no number, or only zeros, for a whole cell is zero alone.
    """

    def __init__(self, antennas: int, window: int, remove_dc: bool) -> None:
        self.blanked = 0  # snapshots
        self.first_blanked: int | None = None
        self._window, self._remove_dc = window, remove_dc
        self._waiting: list[np.ndarray] = []
        self._held = self._position = 0
        self._means = np.empty((0, antennas), complex)  # of the latest cells
        self._dc = np.zeros(antennas, np.complex64)

    @property
    def room(self) -> int:
        """The most snapshots that the next `add` may bring."""
        step = self._window // UPDATES if self._position else self._window
        return step - self._position % step - self._held

    def add(self, snapshots: np.ndarray, last: bool = False) -> np.ndarray:
        """Takes (n, M) snapshots, and keeps no reference to them. Gives those that are ready.

        They may be the same memory.
        """
        with np.errstate(over="ignore"):
            self._waiting.append(np.require(snapshots, np.complex64, ["C", "A"]))
        self._held += len(snapshots)
        due = self._held >= CELL if self._position else not self.room
        if not (due or last) or not self._held:
            self._waiting[-1] = self._waiting[-1].copy()
            return self._waiting[-1][:0]
        count = self._held if last else self._held // CELL * CELL
        if self._held % CELL and last:
            self._waiting.append(np.zeros((-count % CELL, len(self._dc)), np.complex64))
        held = self._waiting[0] if len(self._waiting) == 1 else np.concatenate(self._waiting)
        self._held -= count
        self._waiting = [held[count:].copy()] if self._held else []
        cells = held[: len(held) // CELL * CELL].reshape(-1, CELL, len(self._dc))

        cells, means, zeros = self._blanked(cells)
        if self._remove_dc:
            means = np.delete(means, zeros[0][0], axis=0)  # only the cells that lack no snapshot
            self._means = np.concatenate([self._means, means])[-MEMORY * self._window // CELL :]
            if not self._position:
                self._dc = dc.estimate(self._means).astype(np.complex64)
            if self._dc.any():
                offsets = np.tile(self._dc, (CELL, 1))  # numpy is slow over a short last axis
                cells = cells - offsets
                cells[zeros[0]] = cells.swapaxes(1, 2)[zeros[1]] = 0
        self._position += count
        young = self._position < MEMORY * self._window
        step = self._window // UPDATES if young else MEMORY * self._window // 2
        if self._remove_dc and not self._position % step:
            self._dc = dc.estimate(self._means).astype(np.complex64)
        return cells.reshape(-1, len(self._dc))[:count]

    def _blanked(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[Places]]:
        """The cells with zeros put in, their means, and which snapshots and antennas are zero."""
        parts = cells.view(np.float32)
        with np.errstate(all="ignore"):  # the means show what is no number, or very large
            means = _means(cells)
            usual = abs(means.view(np.float32)).max() < LARGEST**0.5 or abs(parts).max() < LARGEST
        if not usual:
            bad = ~(abs(parts) < LARGEST).reshape(*cells.shape, 2).all(axis=-1)
            dead = (np.where(bad, 0, cells) == 0).all(axis=1, keepdims=True)
            spoilt = (bad & ~dead).any(axis=2) | bad.all(axis=2)
            if spoilt.any() and not self.blanked:
                self.first_blanked = self._position + int(spoilt.argmax())
            self.blanked += int(spoilt.sum())
            cells = np.where(bad | spoilt[..., None], 0, cells)
            means = _means(cells)
        bits = cells.view(np.uint64)
        return cells, means, [_zero_lines(bits), _zero_lines(bits.swapaxes(1, 2))]


def _zero_lines(bits: np.ndarray) -> Places:
    """Along the last axis. Small integers are often zero, so each value rules out the most."""
    cells, lines = np.nonzero(bits[:, :, 0] & UNSIGNED == 0)
    if len(cells):
        again = bits[cells, lines, 1] & UNSIGNED == 0
        cells, lines = cells[again], lines[again]
        whole = ~(bits[cells, lines] & UNSIGNED).any(axis=1)
        cells, lines = cells[whole], lines[whole]
    return cells, lines


def _means(cells: np.ndarray) -> np.ndarray:
    return (np.full(CELL, 1 / CELL, np.float32) @ cells.view(np.float32)).view(np.complex64)
