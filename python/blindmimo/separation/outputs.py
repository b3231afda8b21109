"""A window's whitened signals, and the statistics of a trial set of outputs."""

from functools import cached_property

import numpy as np
import scipy.fft

from ..dsp.linalg import Matrix, adjoint, squared
from .cells import BINS, CELL, Envelopes
from .stages import Stages

TAPER = np.sin(np.pi * (np.arange(BINS) + 0.5) / BINS).astype(np.float32) * (2 / BINS) ** 0.5
# Below this mean of |y|⁴, which is 2 for a Gaussian signal, an output does not come and go. Its
# level in a cell then says nothing, and would mistake the slow beat of two carriers for bursts.
STEADY = 1.95
LEAST_POWER = 1e-12  # of the mean, in a cell of zeros


def diagonals(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...kk->...k", matrices)


def powers_of(covariances: np.ndarray) -> np.ndarray:
    return np.maximum(diagonals(covariances).real, LEAST_POWER)


class Whitened:
    """(cells, D, CELL) signals of unit covariance, and their covariances by cell and by bin."""

    def __init__(self, signals: np.ndarray, stages: Stages) -> None:
        self.signals, self.stages = signals, stages
        self.covariances, self.pseudo = stages.second_moments(signals)
        pieces = signals.reshape(*signals.shape[:2], -1, BINS) * TAPER
        bins = scipy.fft.fft(pieces, overwrite_x=True).reshape(signals.shape)
        middle = len(bins) // 2
        self.halves = np.stack([stages.bin_covariances(x, BINS) for x in np.split(bins, [middle])])
        self.spectra = (middle * self.halves[0] + (len(bins) - middle) * self.halves[1]) / len(bins)


class Outputs:
    """y = turn · signals, each with unit power. `noise` is the signals' own share of noise."""

    def __init__(self, whitened: Whitened, noise: np.ndarray, turn: Matrix) -> None:
        self._whitened, self.turn = whitened, turn
        self.noise = squared(turn) @ noise
        self.covariances = turn @ whitened.covariances @ adjoint(turn)
        self.correlation = turn @ adjoint(turn)
        self.spectra = turn @ whitened.spectra @ adjoint(turn)
        self.pseudo = turn @ whitened.pseudo @ turn.T
        self.powers = powers_of(self.covariances)
        self.count = len(self.powers) * CELL

        self.units = np.ones_like(self.powers)
        self.envelopes = self._measure()
        self.fourth_moments = diagonals(self.envelopes.joint).mean(axis=0)
        self.steady = self.fourth_moments < STEADY
        if not self.steady.all():
            self.units = np.where(self.steady, 1, self.powers)
            self.envelopes = self._measure()

    def _measure(self) -> Envelopes:
        turn, units = self.turn.astype(np.complex64), self.units.astype(np.float32)
        return self._whitened.stages.envelopes(self._whitened.signals, turn, units)

    def joint_squares(self) -> np.ndarray:
        """The mean of y_k² conj(y_j²) in each cell."""
        outputs = self.turn.astype(np.complex64) @ self._whitened.signals
        return self._whitened.stages.second_moments(outputs * outputs)[0]

    @cached_property
    def levels(self) -> np.ndarray:
        """Each output's power while it is on: that of the cells which hold its energy."""
        return np.where(self.steady, 1, np.mean(self.powers**2, axis=0))

    @cached_property
    def samples(self) -> np.ndarray:
        """For each pair, how many independent samples of their product the window holds."""
        spectra = powers_of(self.spectra)
        return self.count / np.maximum(spectra.T @ spectra / BINS, 1)
