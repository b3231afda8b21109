"""The fit and the decisions in a window, on either back end."""

import numpy as np

from ..detection.native import kernel
from ..dsp.linalg import Matrix
from ..frames.constellations import Constellation
from . import equalising, fitting
from .equalising import Decisions
from .fitting import Fit


class NumpyStages:
    """The reference."""

    fit_channel = staticmethod(fitting.fit_channel)
    learnt_priors = staticmethod(fitting.learnt_priors)
    normal_equations = staticmethod(equalising.normal_equations)
    filtered = staticmethod(equalising.filtered)
    decide = staticmethod(equalising.decide)


class NativeStages:
    """Their twins in the kernel, which release the GIL."""

    def __init__(self) -> None:
        kernel()  # says so now if there is none

    def fit_channel(
        self, snapshots: Matrix, sent: Matrix, doubt: np.ndarray, basis: np.ndarray, priors: Matrix
    ) -> Fit:
        rows, covariance, taps = kernel().grid.fit_channel(snapshots, sent, doubt, basis, priors)
        return Fit(rows.reshape(*priors.shape[:2], -1), covariance, taps)

    def learnt_priors(self, priors: Matrix, fit: Fit, orders: np.ndarray) -> Matrix:
        given = priors, fit.coefficients, fit.covariance, orders.sum(axis=1)
        return kernel().grid.learnt_priors(*given).reshape(priors.shape)

    def normal_equations(
        self, snapshots: Matrix, sent: Matrix, carriers: Matrix, basis: np.ndarray, fit: Fit
    ) -> tuple[np.ndarray, Matrix]:
        given = snapshots, sent, carriers, basis, fit.coefficients, fit.covariance
        gram, matched = kernel().grid.normal_equations(*given)
        return gram.reshape(*matched.shape, -1), matched

    def filtered(
        self, gram: np.ndarray, matched: Matrix, mean: Matrix, doubt: np.ndarray
    ) -> tuple[Matrix, np.ndarray]:
        return kernel().grid.filtered(gram, matched, mean, doubt)

    def decide(
        self,
        gram: np.ndarray,
        matched: Matrix,
        given: tuple[Matrix, np.ndarray],
        excess: np.ndarray,
        points: Constellation,
    ) -> tuple[Decisions, np.ndarray]:
        *found, excess = kernel().grid.decide(gram, matched, *given, excess, points)
        return Decisions(*found), excess


Stages = NumpyStages | NativeStages
STAGES: dict[str, type[Stages]] = {"native": NativeStages, "numpy": NumpyStages}
