"""The channel of an OFDM grid in the study: clustered paths, each with a delay and a shift."""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from ..antennas.arrays import Shape
from ..channels import models
from .scenario import Stream, generator

PATHS = 12


@dataclass(frozen=True)
class Fading:
    array: Shape
    users: int
    delay_spread: float  # rms, as a share of the FFT's length
    doppler: float  # the largest shift, in cycles a symbol

    def channel(self, seed: int, trial: int, symbols: int, subcarriers: int) -> np.ndarray:
        """(S, N, M, K), with delays that count from the profile's mean."""
        rng = generator(seed, trial, Stream.CHANNEL)
        gains = models.clustered_paths(rng, self.array, self.users, PATHS)
        delays = self.delay_spread * (rng.exponential(size=(self.users, PATHS)) - 1)
        shifts = self.doppler * np.cos(np.pi * rng.random(delays.shape))
        along = np.exp(2j * np.pi * shifts[..., None] * np.arange(symbols))
        across = np.exp(-2j * np.pi * delays[..., None] * np.arange(subcarriers))
        return np.einsum("mkp,kps,kpn->snmk", gains, along, across, optimize=True)

    def correlation(self, symbols: np.ndarray, subcarriers: np.ndarray) -> np.ndarray:
        """Of that channel: Jakes's spectrum, and an exponential delay profile."""
        turn = 2j * np.pi * self.delay_spread * subcarriers
        return j0(2 * np.pi * self.doppler * symbols) * np.exp(turn) / (1 + turn)
