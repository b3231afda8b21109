"""The passes over the samples, on either back end."""

import numpy as np

from ..detection.native import kernel
from ..dsp.linalg import Matrix
from . import bins, cells
from .bursts import collisions
from .cells import Envelopes


class NumpyStages:
    """The reference."""

    covariance = staticmethod(cells.covariance)
    filtered = staticmethod(cells.filtered)
    glided = staticmethod(cells.glided)
    second_moments = staticmethod(cells.second_moments)
    bin_covariances = staticmethod(bins.bin_covariances)
    bin_outputs = staticmethod(bins.bin_outputs)
    envelopes = staticmethod(cells.envelopes)
    ticks = staticmethod(collisions.ticks)
    piece_covariances = staticmethod(collisions.piece_covariances)
    unmixed = staticmethod(collisions.unmixed)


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

    def bin_covariances(self, spectra: np.ndarray, bins: int) -> np.ndarray:
        return kernel().cells.bin_covariances(spectra, bins)

    def bin_outputs(self, spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return kernel().cells.bin_outputs(spectra, weights)

    def envelopes(self, signals: np.ndarray, turn: Matrix, units: np.ndarray) -> Envelopes:
        return Envelopes(*kernel().cells.envelopes(signals, turn, units))

    def ticks(self, snapshots: Matrix, whitener: Matrix) -> tuple[Matrix, np.ndarray]:
        return kernel().cells.ticks(snapshots, whitener)

    def piece_covariances(self, snapshots: Matrix, bounds: np.ndarray) -> np.ndarray:
        return kernel().cells.piece_covariances(snapshots, bounds)

    def unmixed(self, snapshots: Matrix, filters: Matrix) -> tuple[Matrix, np.ndarray]:
        return kernel().cells.unmixed(snapshots, filters)


Stages = NumpyStages | NativeStages
STAGES: dict[str, type[Stages]] = {"native": NativeStages, "numpy": NumpyStages}
