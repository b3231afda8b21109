"""The passes over the samples, on either back end."""

import numpy as np

from ..detection.native import kernel
from ..dsp.linalg import Matrix
from . import cells
from .cells import Envelopes


class NumpyStages:
    """The reference."""

    covariance = staticmethod(cells.covariance)
    filtered = staticmethod(cells.filtered)
    glided = staticmethod(cells.glided)
    second_moments = staticmethod(cells.second_moments)
    bin_covariances = staticmethod(cells.bin_covariances)
    envelopes = staticmethod(cells.envelopes)


class NativeStages:
    """Their twins in the kernel, which release the GIL."""

    def __init__(self) -> None:
        kernel()  # says so now if there is none

    def covariance(
        self, snapshots: Matrix, filters: Matrix | None = None
    ) -> tuple[Matrix, np.ndarray]:
        return kernel().cells.covariance(snapshots, filters)

    def filtered(self, snapshots: Matrix, filters: Matrix) -> np.ndarray:
        return kernel().cells.filtered(snapshots, filters)

    def glided(self, snapshots: Matrix, first: Matrix, change: Matrix) -> tuple[Matrix, np.ndarray]:
        return kernel().cells.glided(snapshots, first, change)

    def second_moments(self, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return kernel().cells.second_moments(signals)

    def bin_covariances(self, bins: np.ndarray) -> np.ndarray:
        return kernel().cells.bin_covariances(bins)

    def envelopes(self, signals: np.ndarray, turn: Matrix, units: np.ndarray) -> Envelopes:
        return Envelopes(*kernel().cells.envelopes(signals, turn, units))


Stages = NumpyStages | NativeStages
STAGES: dict[str, type[Stages]] = {"native": NativeStages, "numpy": NumpyStages}
