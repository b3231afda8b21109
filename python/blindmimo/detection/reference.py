"""The numpy back end: the reference that the kernel is tested against."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .paper import detect_paper
from .refined import detect_refined
from .result import Detection
from .settings import PaperSettings, RefinedSettings


class NumpyBackend:
    """Runs a method's numpy stages on each frame of a batch."""

    def __init__(self, settings: PaperSettings | RefinedSettings, threads: int) -> None:
        self._settings = settings
        self._threads = threads

    def detect(self, frames: np.ndarray, result: Detection) -> None:
        """Fills a blank result from (N, M, T) frames."""
        if self._threads == 1:
            for index, frame in enumerate(frames):
                self._detect_one(frame, result, index)
            return
        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(lambda n: self._detect_one(frames[n], result, n), range(len(frames))))

    def _detect_one(self, frame, result, index):
        peak = float(np.maximum(abs(frame.real).max(), abs(frame.imag).max()))
        if not 0 < peak < np.inf:
            return
        scaled = (frame.astype(complex) / peak).astype(np.complex64)
        run = detect_paper if isinstance(self._settings, PaperSettings) else detect_refined
        run(scaled, self._settings, result, index, peak)
