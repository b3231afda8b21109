"""The single carrier's `FrontEnd` and `Excerpt`: interface.py describes the methods."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...antennas.calibration import Calibration
from ...antennas.history import History
from ...detection.streams import Streams
from ...dsp.linalg import phasor
from ...link import Link
from ...waveforms.carrier.survey import survey
from ...waveforms.carrier.timing import MatchedFilter, Shaped, Signal, Unshaped
from ...waveforms.carrier.windows import MARGIN, Windows, cut
from .stages import STAGES, Stages

SURVEY_SYMBOLS = 1024  # a clock 120 ppm off slips an eighth of a symbol in such a window
MAX_STRETCH = 1e-3  # a wide bound on how much longer than nominal a window is


@dataclass(frozen=True, eq=False)
class CarrierExcerpt:
    windows: Windows
    signal: Signal
    matched: MatchedFilter
    stages: Stages

    @property
    def plain(self) -> np.ndarray:
        return self.signal.plain

    @property
    def scale(self) -> np.ndarray:
        return self.windows.scale

    @property
    def weights(self) -> np.ndarray | None:
        return self.windows.weights

    @property
    def spoilt(self) -> np.ndarray:
        """A frame may lack half a symbol at either end of the stream."""
        sps, symbols = self.matched.sps, self.matched.symbols
        first = (self.matched.guard + 1) * sps - 1
        return self.windows.missing[:, first : first + (symbols - 2) * sps + 2].any(axis=1)

    def aligned(self) -> tuple[np.ndarray, np.ndarray]:
        frames, removed = self.stages.align(self.signal)
        return frames, removed + frames @ np.full(
            frames.shape[2], 1 / frames.shape[2], np.complex64
        )

    def outputs(self, streams: Streams, frames: np.ndarray) -> np.ndarray:
        own = self.signal[frames].own_streams(streams.beamformers, streams.delays, streams.cfo)
        return own * phasor(-2 * np.pi * streams.cfo[..., None] * np.arange(own.shape[2]))

    def refit(
        self, streams: Streams, frames: np.ndarray | None = None
    ) -> tuple[Streams, np.ndarray]:
        fits = self.stages.fit_users(
            self.signal if frames is None else self.signal[frames], streams
        )
        return fits.applied_to(streams), fits.mean * phasor(-fits.phase)

    def dc(self, residue: np.ndarray) -> np.ndarray:
        weights = 1 if self.weights is None else self.weights
        return np.mean(self.windows.dc + residue * self.scale[:, None] / weights, axis=0)


class CarrierFrontEnd:
    def __init__(self, link: Link, backend: str, threads: int) -> None:
        matched = MatchedFilter(link.frame_len, link.working.sps, link.rolloff, link.max_cfo)
        self.history = History(link.antennas)
        self._users, self._matched = link.users, matched
        self._stages = STAGES[backend](matched, link.layout, threads)
        guards = matched.size - matched.symbols + 2
        self.margin = int((guards + MAX_STRETCH * matched.symbols) * matched.sps) + MARGIN

    def cut(
        self, starts: np.ndarray, stretch: float = 1.0, calibration: Calibration | None = None
    ) -> CarrierExcerpt:
        windows = self._windows(self._matched, starts, stretch, calibration)
        if self._matched.sps == 1:
            signal: Signal = Unshaped(windows.samples.swapaxes(1, 2))
        else:
            signal = self._stages.shape(windows)
        return CarrierExcerpt(windows, signal, self._matched, self._stages)

    def find_timing(self, grid: Callable[[int], np.ndarray]) -> tuple[float, np.ndarray]:
        matched, sps = self._matched, self._matched.sps
        if sps == 1:
            return 1.0, np.zeros(1)
        if matched.symbols > SURVEY_SYMBOLS:
            matched = MatchedFilter(SURVEY_SYMBOLS, sps, matched.rolloff, matched.max_cfo)
        starts = grid(matched.symbols)
        if not len(starts):
            return 1.0, starts
        windows = self._windows(matched, starts, 1.0, None)
        shaped = (
            self._stages.shape(windows) if matched is self._matched else Shaped.of(windows, matched)
        )
        times = (starts - starts[0]) / sps + matched.symbols / 2
        clock, middles = survey(times, shaped.modes(self._users))
        return 1 + clock, starts[0] + sps * np.array(middles)

    def _windows(
        self,
        matched: MatchedFilter,
        starts: np.ndarray,
        stretch: float,
        calibration: Calibration | None,
    ) -> Windows:
        first = starts - matched.guard * matched.sps * stretch
        return cut(self.history, first, matched.size, matched.sps, stretch, calibration)
