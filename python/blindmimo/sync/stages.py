"""The matched filter, the timing and the equaliser, on either back end."""

import numpy as np

from ..detection.detector import Detector
from ..detection.native import kernel
from ..detection.result import Detection
from .history import Windows
from .refit import Refitted, fit_users
from .timing import MatchedFilter, Shaped, Unshaped


class NumpyStages:
    """The reference."""

    def __init__(self, matched: MatchedFilter) -> None:
        self._matched = matched

    def shape(self, windows: Windows) -> Shaped:
        return Shaped.of(windows, self._matched)

    def align(self, signal: Shaped | Unshaped, users: int) -> tuple[np.ndarray, np.ndarray]:
        return signal.aligned(users)

    def fit_users(self, signal: Shaped | Unshaped, found: Detection) -> Refitted:
        return fit_users(signal, found)


class NativeStages:
    """Each takes a whole batch in one call, which releases the GIL and uses the threads."""

    def __init__(self, matched: MatchedFilter, scout: Detector) -> None:
        self._matched, self._threads = matched, scout.threads
        self._filter = kernel().MatchedFilter(matched) if matched.sps > 1 else None
        self._equaliser = kernel().Equaliser(scout.layout)

    def shape(self, windows: Windows) -> Shaped:
        assert self._filter is not None
        spectra, plain = self._filter.filter(windows.samples, windows.lag, self._threads)
        return Shaped(self._matched, windows.clock, spectra, plain)

    def align(self, signal: Shaped | Unshaped, users: int) -> tuple[np.ndarray, np.ndarray]:
        spectra = signal.spectra if isinstance(signal, Shaped) else signal.plain
        return kernel().align(self._filter, spectra, signal.plain, users, self._threads)

    def fit_users(self, signal: Shaped | Unshaped, found: Detection) -> Refitted:
        rows, clock = (
            (signal.spectra, signal.clock) if isinstance(signal, Shaped) else (signal.plain, 0.0)
        )
        return Refitted(*self._equaliser.fit_users(rows, self._filter, clock, found, self._threads))
