"""The matched filter, the timing and the equaliser, on either back end."""

import numpy as np

from ...detection.native import kernel
from ...detection.streams import Streams
from ...frames.layout import FrameLayout
from ...waveforms.carrier.timing import MatchedFilter, Shaped, Signal
from ...waveforms.carrier.windows import Windows
from .refit import Refitted, fit_users


class NumpyStages:
    """The reference."""

    def __init__(self, matched: MatchedFilter, layout: FrameLayout, threads: int = 1) -> None:
        self._matched, self._layout = matched, layout

    def shape(self, windows: Windows) -> Shaped:
        return Shaped.of(windows, self._matched)

    def align(self, signal: Signal) -> tuple[np.ndarray, np.ndarray]:
        return signal.aligned(self._layout.users)

    def fit_users(self, signal: Signal, found: Streams) -> Refitted:
        return fit_users(signal, found, self._layout.constellation)


class NativeStages:
    """Each takes a whole batch in one call, which releases the GIL and uses the threads."""

    def __init__(self, matched: MatchedFilter, layout: FrameLayout, threads: int = 1) -> None:
        self._matched, self._users, self._threads = matched, layout.users, threads
        self._filter = kernel().MatchedFilter(matched) if matched.sps > 1 else None
        self._equaliser = kernel().Equaliser(layout)

    def shape(self, windows: Windows) -> Shaped:
        assert self._filter is not None
        spectra, plain = self._filter.filter(windows.samples, windows.lag, self._threads)
        return Shaped(self._matched, windows.clock, spectra, plain)

    def align(self, signal: Signal) -> tuple[np.ndarray, np.ndarray]:
        given = signal.spectra, signal.plain
        return kernel().align(self._filter, *given, self._users, self._threads)

    def fit_users(self, signal: Signal, found: Streams) -> Refitted:
        given = signal.spectra, self._filter, signal.clock
        return Refitted(*self._equaliser.fit_users(*given, found, self._threads))


Stages = NumpyStages | NativeStages
STAGES: dict[str, type[Stages]] = {"native": NativeStages, "numpy": NumpyStages}
