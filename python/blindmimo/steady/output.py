"""Puts tracked frames into the form that detection gives."""

from dataclasses import dataclass

import numpy as np

from ..detection.streams import Streams, blank_arrays
from ..link import Link
from .interface import Measured, Prediction


@dataclass(frozen=True, eq=False)
class Output:
    link: Link
    users: np.ndarray  # (K,) their rows
    noise_power: float
    variances: np.ndarray  # (N, K) that the beams should leave

    def streams(self, found: Measured, rotations: np.ndarray, known: Prediction) -> Streams:
        """Takes over as many of the measured slots as have `rotations`."""
        link, count, rows = self.link, len(rotations), self.users
        symbols, channel, error = found.symbols[:count], found.channel[:count], found.error[:count]
        for frame in np.flatnonzero((rotations != 1).any(axis=1)):
            symbols[frame] *= rotations[frame]
            channel[frame] *= rotations[frame].conj()
        arrays = blank_arrays(count, 0, link.users, 0)
        arrays["symbols"] = self._in_rows(symbols).swapaxes(1, 2)
        arrays["channel"] = self._in_rows(channel)
        arrays["active"][:, rows], arrays["sinr_db"][:, rows] = True, -10 * np.log10(error)
        cfo = known.cfo + found.turned[:count] / (2 * np.pi * known.periods)
        arrays["cfo"][:, rows] = cfo * link.cfo_snapshots
        arrays["noise_power"][:] = self.noise_power
        arrays["iterations"][:], arrays["converged"][:] = 1, True
        shares = self.variances / self.variances.mean(axis=0)
        variance = self._in_rows(error[:, None] * shares).swapaxes(1, 2)
        arrays["held_out"] = arrays["symbols"]
        arrays["held_variance"] = np.tile(variance, link.symbols)
        return Streams(link.layout.constellation, **arrays)

    def _in_rows(self, values: np.ndarray) -> np.ndarray:
        """(..., K) values, with zeros put in for the users who do not send."""
        if np.array_equal(self.users, range(self.link.users)):
            return values
        wide = np.zeros((*values.shape[:-1], self.link.users), values.dtype)
        wide[..., self.users] = values
        return wide
