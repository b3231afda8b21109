"""What a user would run in place of the whole receiver. Each gives the seconds that it took."""

import numpy as np
import scipy.fft

from ..dsp.linalg import adjoint
from ..link import Link
from ..loading import load_gnuradio
from .workload import seconds_of

WHITENED = 4096  # snapshots at a time


def stock_receivers(snapshots: np.ndarray, link: Link) -> float:
    """GNU Radio's receiver for one QPSK user, on each antenna. Raises ImportError without it."""
    load_gnuradio()
    from ..blocks.timing import stock_seconds

    return stock_seconds(snapshots, link.sps, link.rolloff)


def ofdm_with_pilots(snapshots: np.ndarray, link: Link) -> float:
    """FFT, a channel from one symbol of combs, and LMMSE, with the timing given."""
    ofdm, users = link.ofdm, link.users
    bins = ofdm.numbers[ofdm.used]
    bins = bins[: len(bins) // users * users]
    slots = snapshots.reshape(-1, ofdm.symbols, ofdm.step, link.antennas)

    def receive(slot: np.ndarray) -> np.ndarray:
        grid = scipy.fft.fft(slot[:, ofdm.prefix :], axis=1)[:, bins]
        grid = np.ascontiguousarray(grid.transpose(1, 2, 0))
        matched = grid[..., 0].reshape(-1, users, link.antennas).repeat(users, axis=0).conj()
        return np.linalg.solve(
            matched @ adjoint(matched) + np.eye(users, dtype="f"), matched @ grid
        )

    return seconds_of(lambda: [len(receive(slot)) for slot in slots])


def whitening(snapshots: np.ndarray, sources: int) -> float:
    """The strongest directions of each block at unit power, which separates nothing."""

    def whiten(block: np.ndarray) -> np.ndarray:
        powers, axes = np.linalg.eigh(adjoint(block) @ block)
        return block @ (axes[:, -sources:] * powers[-sources:] ** -0.5)

    firsts = range(0, len(snapshots) - WHITENED + 1, WHITENED)
    return seconds_of(lambda: [len(whiten(snapshots[n : n + WHITENED])) for n in firsts])
