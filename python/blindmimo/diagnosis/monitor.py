"""Keeps a few windows of a stream for examination, at a cost that does not grow with its length.

The stream is divided into periods. At the end of one, at most one window is examined, in the light
of what the receiver made of that period. Which one depends on the stream alone, not on its chunks.
"""

import numpy as np

from ..acquisition.located import Located
from ..detection.result import Detection
from ..detection.streams import Streams
from ..dsp.spectra import LEVEL_ANTENNAS, LEVEL_SNAPSHOTS, RISE, levels
from ..limits import SAMPLE_BYTES
from ..link import Link
from .audit import Audit
from .blind_start import BlindStart
from .examination import Window, examine
from .finding import FADE, MISFIT, MISTIMED, Finding
from .hardware import ClippingWatch
from .outcome import Outcome

# A window lets a search find the frames, and shows a correlation of 0.1. Memory may cut it short.
WINDOW_FRAMES, WINDOW_SYMBOLS, WINDOW_BYTES = 8, 1920, 2**26
MIN_SYMBOLS = 200
PERIOD_WINDOWS = 8
# The level is followed in steps of this, or longer ones on wide links.
HOP_SYMBOLS = 2 * LEVEL_SNAPSHOTS
LENGTH_WEIGHT = 0.25  # a window that is 2 dB louder is worth one that is six times as long
EXPLAINING = MISTIMED | {"carrier", "subcarriers"}  # whatever the streams then look like
ROUTINE_PERIODS = 256  # a window is examined once in so many, whatever happens


class Monitor:
    """Takes a window at the start, where the level rises, and ever more seldom during trouble."""

    def __init__(self, link: Link, trial: BlindStart, step: float = 1.0) -> None:
        """The recording has `step` snapshots for each that is added."""
        self._link, self._trial, self._step = link, trial, step
        self.audit = Audit(link, trial.backend)
        wanted = max(WINDOW_FRAMES * link.frame_snapshots, WINDOW_SYMBOLS * link.sps)
        coarser = (link.fft if link.waveform == "ofdm" else link.antennas) // LEVEL_SNAPSHOTS
        self._hop = HOP_SYMBOLS * max(link.sps, min(coarser, wanted // (4 * HOP_SYMBOLS)))
        self._length = max(min(wanted, WINDOW_BYTES // (SAMPLE_BYTES * link.antennas)), self._hop)
        self._period = PERIOD_WINDOWS * wanted // self._hop * self._hop
        self._position = self._troubles = self._frame_start = 0
        first = max(link.antennas - LEVEL_ANTENNAS, 0) // 2
        self._watched = slice(first, first + LEVEL_ANTENNAS)  # neighbours, which are quick to read
        nothing = np.empty((0, link.antennas), np.complex64)
        self._unfinished = nothing[:, self._watched]  # of the present hop
        self._loudest: float | None = None  # the level at which the latest window began
        self._filling: tuple[int, list[np.ndarray]] | None = (0, [])
        self._kept: Window | None = None
        self._outcome = Outcome(link)
        self._told: set[str] = set()

    @property
    def room(self) -> int:
        """The most snapshots that the next `add` may bring."""
        return self._period - self._position % self._period

    def honest(self, found: Located) -> Streams:
        """A batch's streams, with no SINR higher than their tests allow."""
        return self.audit.honest(found)

    def note(self, detection: Detection, starts: np.ndarray, failed: np.ndarray) -> None:
        """Takes a batch that the receiver has put out."""
        self._outcome.add(detection, failed)
        self._frame_start = round(starts[-1])

    def add(self, snapshots: np.ndarray) -> list[tuple[int, Finding]]:
        """Takes what the receiver has just taken. Gives new findings, and where each was seen."""
        first = self._position
        self._position += len(snapshots)
        for rise in self._rises(snapshots):
            self._fill(snapshots[: rise - first])
            if self._filling:
                self._keep()
            snapshots, first = snapshots[rise - first :], rise
            self._filling = (rise, [])
        self._fill(snapshots)
        if self._position % self._period:
            return []
        self._troubles += not self._outcome.is_good
        routine = not self._position // self._period % ROUTINE_PERIODS
        power_of_four = self._troubles.bit_count() == 1 and self._troubles.bit_length() % 2
        due = not self._outcome.is_good and power_of_four
        if routine and self._outcome.is_good:
            self._troubles = 0
        if (routine or due) and not self._filling:
            self._filling, self._loudest = (self._position, []), None
        return self._examine()

    def gap(self) -> None:
        """No window holds a gap."""
        if self._filling:
            self._keep()
            self._filling = None if self._kept else (self._position, [])

    def flush(self) -> list[tuple[int, Finding]]:
        self.gap()
        return self._examine()

    def _rises(self, snapshots: np.ndarray) -> list[int]:
        """The ends of the hops that are louder than the one before the latest window."""
        stride = self._hop // LEVEL_SNAPSHOTS
        skip = (len(snapshots) - self._position - 1) % stride  # to the end of a stride
        some = np.concatenate([self._unfinished, snapshots[skip::stride, self._watched]])
        count = len(some) // LEVEL_SNAPSHOTS
        hops, self._unfinished = np.split(some, [count * LEVEL_SNAPSHOTS])
        if not count:
            return []
        found = levels(hops.reshape(count, LEVEL_SNAPSHOTS, -1)).tolist()
        rises = []
        for number, level in enumerate(found, self._position // self._hop - count + 1):
            if self._loudest is None:
                self._loudest = level
            elif level > RISE * self._loudest:
                rises.append(number * self._hop)
                self._loudest = level
        return rises

    def _fill(self, snapshots: np.ndarray) -> None:
        if self._filling:
            pieces = self._filling[1]
            missing = self._length - sum(map(len, pieces))
            pieces.append(snapshots[:missing].copy())
            if len(snapshots) >= missing:
                self._keep()

    def _keep(self) -> None:
        """Ends the window that is being filled. It replaces one of less worth."""
        assert self._filling
        (start, pieces), self._filling = self._filling, None
        if sum(map(len, pieces)) < min(MIN_SYMBOLS * self._link.sps, self._length):
            return
        skip = 0 if self._link.sync else (self._frame_start - start) % self._link.frame_len
        window = Window(np.concatenate(pieces), start, skip, self._step)
        self._kept = max(self._kept or window, window, key=_worth)

    def _examine(self) -> list[tuple[int, Finding]]:
        kept, self._kept = self._kept, None
        outcome, self._outcome = self._outcome, Outcome(self._link)
        found = examine(kept, self._link, outcome, self._trial) if kept else []
        causes = {each.cause for each in found}
        if kept:
            self.audit.is_mistimed = bool(causes & MISTIMED)
        known = self._told | causes
        for each in self.audit.findings():
            if not (known if each.cause in (MISFIT, FADE) else known & EXPLAINING):
                found.append(each)
                known.add(each.cause)
        new = []
        for each in found:
            if each.cause not in self._told:
                self._told.add(each.cause)
                new.append((kept.start if kept else self._frame_start, each))
        return new


class ClippingMonitor:
    """Stands in for a `Monitor` where an allocation's own tests judge the frames."""

    def __init__(self) -> None:
        self._watch = ClippingWatch()
        self.add, self.flush = self._watch.add, self._watch.flush

    @property
    def room(self) -> int:
        return self._watch.room

    def honest(self, found: Located) -> Streams:
        return found.streams

    def note(self, detection: Detection, starts: np.ndarray, failed: np.ndarray) -> None:
        pass

    def gap(self) -> None:
        pass


def _worth(window: Window) -> float:
    """A rise may be chance, and the stream may end soon after it."""
    return window.level * len(window.snapshots) ** LENGTH_WEIGHT
