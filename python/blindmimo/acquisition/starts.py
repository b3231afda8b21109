"""What a blind start hands to the OFDM tracker."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Start:
    """Of F slots in a row, which have been put out. K counts the users who send."""

    users: np.ndarray  # (K,) their rows
    starts: np.ndarray  # (F, K) in snapshots
    periods: np.ndarray  # (K,)
    channel: np.ndarray  # (N, M, K)
    cfo: np.ndarray  # (K,) cycles a snapshot
    error: np.ndarray  # (K,) the usual, on symbols that were left out of the fit
    noise_power: float
    dc: np.ndarray
