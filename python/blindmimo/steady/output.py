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

    def places(self, starts: np.ndarray) -> np.ndarray:
        """(F,) where the frames start, from the users' own (F, K) starts."""
        if self.link.waveform == "ofdm":
            return starts.mean(axis=1)
        earliest = starts.min(axis=1)
        return earliest if self.link.asynchronous else (earliest + starts.max(axis=1)) / 2

    def streams(
        self, found: Measured, rotations: np.ndarray, starts: np.ndarray, known: Prediction
    ) -> Streams:
        """Takes over as many of the measured frames as have `rotations` and `starts`."""
        link, count, everybody = self.link, len(starts), len(self.users) == self.link.users
        rows = slice(None) if everybody else self.users
        sizes = count, link.antennas, link.users, link.frame_len
        arrays, error = blank_arrays(*sizes, filters=not link.header), found.error[:count]
        symbols = found.symbols[:count]
        for frame in np.flatnonzero((rotations != 1).any(axis=1)):
            symbols[frame] *= rotations[frame]
        if everybody:
            arrays["symbols"] = symbols.swapaxes(1, 2)
        else:
            arrays["symbols"].swapaxes(1, 2)[..., rows] = symbols
        arrays["channel"][..., rows] = channel = found.channel[:count] * rotations.conj()[:, None]
        arrays["active"][:, rows], arrays["sinr_db"][:, rows] = True, -10 * np.log10(error)
        if link.sync or link.max_cfo:
            cfo = known.cfo + found.turned[:count] / (2 * np.pi * known.periods)
            arrays["cfo"][:, rows] = cfo * link.cfo_snapshots
        arrays["noise_power"][:] = self.noise_power
        arrays["iterations"][:], arrays["converged"][:] = 1, True
        if not link.header:
            gains = (channel * known.beams[0]).sum(axis=1)
            arrays["filters"][:, rows] = known.beams[0].T / gains[..., None]
        if link.waveform == "ofdm":
            shares = self.variances / self.variances.mean(axis=0)
            variance = np.zeros((count, link.users, link.symbols, len(shares)), np.float32)
            variance[:, rows] = error[..., None, None] * shares.T[:, None]
            arrays["held_out"] = arrays["symbols"]
            arrays["held_variance"] = variance.reshape(arrays["symbols"].shape)
        elif link.sync:
            late = starts + found.late[:count] - self.places(starts)[:, None]
            arrays["delays"][:, rows] = late / link.sps
        return Streams(link.layout.constellation, **arrays)
