"""The numpy back end: the reference that the kernel is tested against."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .linalg import Matrix
from .paper import detect_paper
from .refined import detect_refined
from .result import Detection, Findings
from .settings import PaperSettings, RefinedSettings


class NumpyBackend:
    """Runs a method's numpy stages on each frame of a batch."""

    def __init__(self, settings: PaperSettings | RefinedSettings, threads: int) -> None:
        self._settings = settings
        self._threads = threads

    def reads(self, frames: np.ndarray) -> bool:
        """Whether `detect` takes these frames as they are. It never does: they need scaling."""
        return False

    def detect(self, frames: np.ndarray, result: Detection) -> None:
        """Fills a blank result from normalised (N, M, T) frames."""
        with ThreadPoolExecutor(self._threads) as pool:
            spread = pool.map if self._threads > 1 else map
            for index, findings in enumerate(spread(self._detect_one, frames)):
                if findings is not None:
                    _store(findings, result, index)

    def _detect_one(self, frame: Matrix) -> Findings | None:
        if not frame.any():
            return None
        if isinstance(self._settings, PaperSettings):
            return detect_paper(frame, self._settings)
        return detect_refined(frame, self._settings)


def _store(findings: Findings, result: Detection, index: int) -> None:
    rows = index, findings.users
    result.symbols[rows] = findings.symbols
    result.active[rows] = True
    result.sinr_db[rows] = -10 * np.log10(findings.variance)
    result.channel[index][:, findings.users] = findings.channel
    result.cfo[rows] = findings.cfo
    result.noise_power[index] = findings.noise_power
    result.iterations[index] = findings.iterations
    result.converged[index] = findings.converged
    for history, steps in zip(
        (result.objective, result.optimality), findings.trace or (), strict=False
    ):
        if history is not None:
            history[index, : len(steps)] = steps
