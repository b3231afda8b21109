"""Finds impulses, such as ignition noise and clicks, and fills in the snapshots that they spoil.

An impulse is far above what came before it, and is soon over. A burst, a train of pulses and
OFDM's own peaks are left alone. Snapshots are held back only while one of them is in doubt.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.linalg import TINY, squared
from .history import Backlog
from .levels import CELL, Meter, energies

LOUD = 32.0  # times the mean energy before it, which a Gaussian signal does not reach
MEMORY = 3  # cells. The least of their means is that energy, in case others hold impulses too.
# The level is the energy that only so many snapshots exceed: in a cell and those beside it, which
# is the longest impulse; and within CONTEXT cells on each side, which is the densest train.
LONGEST, DENSEST, CONTEXT = 16, 32, 4
ABOVE, SPOILT = 12.0, 4.0  # times that level: at an impulse's peak, and at its edges
LARGEST = 1e72  # more energy is no sample, but a fault of another kind
REACH = 6  # snapshots on each side, from which a spoilt one is interpolated
SHAPED_BY = 3  # antennas, whose spectrum gives the weights
RIDGE = 0.01  # about the error of the autocorrelation in two cells
BATCH, GATHERED = 256, 512  # cells that are examined at once, and read at once


class Blanker:
    """`symbol` is the snapshots in an OFDM symbol, if any. A `prompt` one holds no start back."""

    def __init__(self, antennas: int, meter: Meter, symbol: int, prompt: bool) -> None:
        self.blanked = 0  # snapshots
        self.first_loud: int | None = None  # of those that stand above all signals so far
        self._meter, self._symbol = meter, symbol
        self._margin = max(CONTEXT * CELL, 2 * symbol)  # on each side of a cell that is examined
        self._backlog = Backlog(antennas)
        self._given = self._measured = self._examined = 0
        # Of the cells from MEMORY before `_examined` on
        self._means = np.full(MEMORY, np.inf if prompt else 0, np.float32)
        self._peaks = np.zeros(MEMORY, np.float32)
        self._loudest = 0.0  # of the signals before them

    @property
    def most_held(self) -> int:
        return CELL + self._margin

    def push(self, snapshots: np.ndarray, last: bool) -> list[np.ndarray]:
        """The pieces that are ready. They may be `snapshots` in place, and last until `rest`."""
        backlog = self._backlog
        backlog.lend(snapshots)
        self._measure(backlog.end + (-backlog.end % CELL if last else 0))
        means, count = self._means, len(self._means) - MEMORY
        with np.errstate(all="ignore"):
            bars = LOUD * np.fmin(np.fmin(means[:-2], means[1:-1]), means[2:])
            cells = np.flatnonzero(self._peaks[MEMORY:] > bars[:count])
        firsts = self._examined + CELL * cells
        due = len(cells) if last else int(np.sum(firsts + CELL + self._margin <= backlog.end))
        usual = np.where(bars < np.inf, bars / LOUD, 0)
        loudest = np.maximum(np.maximum.accumulate(usual)[cells], self._loudest) if due else usual
        brief = np.flatnonzero(self._are_brief(firsts[:due])) if due else cells[:0]
        batches = [brief[each : each + BATCH] for each in range(0, len(brief), BATCH)]
        repairs = [self._examine(firsts[x], bars[cells[x]], loudest[x]) for x in batches]
        done = int(cells[due]) if due < len(cells) else count
        self._examined += CELL * done
        self._loudest = usual[:done].max(initial=self._loudest)
        self._means, self._peaks = means[done:], self._peaks[done:]
        stop = backlog.end
        if stop > self._examined:  # up to the first snapshot that is in doubt
            loud = energies(backlog.read(self._examined, min(self._examined + CELL, stop)))
            loud = loud > bars[done]
            stop = self._examined + (int(loud.argmax()) if loud.any() else len(loud))
        first, self._given = self._given, max(stop, self._given)
        if not any(len(places) for places, _ in repairs):
            return backlog.pieces(first, self._given)
        repaired = np.concatenate(backlog.pieces(first, self._given))
        for places, values in repairs:
            repaired[places - first] = values
            self.blanked += len(places)
        return [repaired]

    def rest(self) -> None:
        """Ends a push."""
        self._backlog.keep(self._examined - self._margin)

    def _measure(self, end: int) -> None:
        """The whole cells up to there. The one that joins two pushes is copied alone."""
        first, stop = self._measured, end - end % CELL
        seam = min(first + CELL, stop)
        found = [(self._means, self._peaks)]
        found += [self._levels(self._backlog.read(a, b)) for a, b in ((first, seam), (seam, stop))]
        self._means, self._peaks = map(np.concatenate, zip(*found, strict=True))
        self._measured = stop

    def _levels(self, snapshots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An antenna that gives no numbers must not hide the others' impulses."""
        means, peaks = self._meter(snapshots)
        if np.isnan(means).any():
            return self._meter(np.where(np.isnan(snapshots), 0, snapshots))
        return means, peaks

    def _are_brief(self, firsts: np.ndarray) -> np.ndarray:
        """Whether each cell's peak stands out of those beside it. A burst's onset does not."""
        brief = []
        for some in np.split(firsts, np.flatnonzero(np.diff(firsts // (CELL * GATHERED))) + 1):
            cells = self._backlog.read(some[0] - CELL, some[-1] + 2 * CELL)
            cells = cells.reshape(-1, CELL, cells.shape[1])
            with np.errstate(all="ignore"):
                energy = energies(cells[(some[:, None] - some[0]) // CELL + np.arange(3)])
                energy[~(energy < LARGEST)] = 0
            peaks = energy[:, 1].max(axis=1)[:, None, None]
            brief.append(np.count_nonzero(ABOVE * energy >= peaks, axis=(1, 2)) <= LONGEST)
        return np.concatenate(brief)

    def _examine(
        self, firsts: np.ndarray, bars: np.ndarray, loudest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The spoilt snapshots in the cells that start there, and their values."""
        margin, read = self._margin, self._backlog.read
        around = np.stack([read(each - margin, each + CELL + margin) for each in firsts.tolist()])
        with np.errstate(all="ignore"):
            energy = energies(around)
            energy[~(energy < LARGEST)] = 0
        middle = slice(margin - CELL, margin + 2 * CELL)
        near = energy[:, middle].reshape(-1, 3, CELL)
        wide = energy[:, margin - CONTEXT * CELL : margin + (CONTEXT + 1) * CELL]
        level = np.maximum(_exceeded(energy[:, middle], LONGEST), _exceeded(wide, DENSEST))
        level, own = level[:, None], near[:, 1]
        begun = np.logical_or.accumulate(own > bars[:, None], axis=1)
        spoilt = begun & (own > SPOILT * level) & (level > 0)
        spoilt &= (spoilt & (own > ABOVE * level)).any(axis=1, keepdims=True)
        if self._symbol:
            spoilt &= _adds_energy(np.minimum(energy, SPOILT * level), (own * spoilt).sum(axis=1))
        hit = spoilt.any(axis=1)
        cells, places = np.nonzero(spoilt[hit])
        unusable = ((near > SPOILT * level[..., None]) | (near == 0)).reshape(-1, 3 * CELL)
        values = _interpolated(around[hit, middle], unusable[hit], cells, CELL + places)
        stands_out = (own > ABOVE * loudest[:, None])[hit][cells, places]
        places += firsts[hit][cells]
        # At the stream's ends it may be the edge of a burst.
        stands_out &= (places >= LONGEST) & (places < self._backlog.end - LONGEST)
        if self.first_loud is None and stands_out.any():
            self.first_loud = int(places[stands_out.argmax()])
        return places, values


def _exceeded(energy: np.ndarray, count: int) -> np.ndarray:
    return np.partition(energy, -1 - count, axis=1)[:, -1 - count]


def _adds_energy(around: np.ndarray, impulses: np.ndarray) -> np.ndarray:
    """An OFDM symbol's own peak takes its energy from the rest of the symbol."""
    symbol = (around.shape[1] - CELL) // 4
    usual = np.maximum(around[:, :symbol].mean(axis=1), around[:, -symbol:].mean(axis=1))
    lacking = (usual[:, None] - around[:, symbol:-symbol]).sum(axis=1)
    return (lacking < impulses / 2)[:, None]


def _interpolated(
    around: np.ndarray, unusable: np.ndarray, rows: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Wiener's estimates of `around[rows, places]`: zero, unless the signals are oversampled."""
    some = _finite(around[..., :SHAPED_BY]).swapaxes(1, 2) * ~unusable[:, None]
    spectra = squared(scipy.fft.fft(some.astype(complex, order="C"), 3 * CELL + 4 * REACH)).sum(
        axis=1
    )
    lags = scipy.fft.ifft(spectra)
    lags /= lags[:, :1].real + TINY**4
    steps = np.arange(-REACH, REACH + 1)
    usable = ~sliding_window_view(unusable, len(steps), axis=1)[rows, places - REACH]
    lags = lags[rows]
    gram = lags[:, steps - steps[:, None]] * usable[:, None] * usable[..., None]
    target = lags[:, -steps] * usable
    weights = np.linalg.solve(gram + RIDGE * np.eye(len(steps)), target[..., None])
    beside = _finite(around[rows[:, None], places[:, None] + steps])
    return (weights.swapaxes(1, 2) @ beside)[:, 0]


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0)
