"""The basis expansion of a channel along the band.

The Slepian sequences span all echoes near the prefix. Within them, each user has the
Karhunen-Loève basis of its own delay profile, in which a few shapes hold nearly all of its power.
A wide band is cut into pieces, which keeps the cost in proportion to it.
"""

from functools import lru_cache

import numpy as np

from ...dsp.linalg import TINY, adjoint, phasor, squared
from ...waveforms.ofdm.waveform import Ofdm

PART = 16  # subcarriers that share the directions of the interference, and a vector of the kernel
MOST_PARTS, MOST_CYCLES = 14, 48.0  # of a piece: the range of delays turns it through so many
# Delays reach so many prefixes from the middle of those that the FFT's window allows. Where that is
# little of the FFT, they reach further, for echoes that outlast the prefix.
REACH, FAR_REACH, LITTLE = 0.8, 1.4, 1 / 8
LEFT_OUT = 1e-7  # of an echo's power
DELAYS_A_CYCLE = 2  # of a profile
WINDOW_BETA = 4.0  # of its Kaiser window: sidelobes are 30 dB down


class Band:
    """Of the N subcarriers that carry data. Each of the P pieces has up to D shapes.

    Delays are in snapshots, and those of a profile count from a `middle`.
    """

    def __init__(self, ofdm: Ofdm, numbers: tuple[int, ...] = ()) -> None:
        """Or of only those `numbers`."""
        self.ofdm, self.numbers = ofdm, np.array(numbers) if numbers else ofdm.numbers[ofdm.used]
        size, reach = len(self.numbers), min(FAR_REACH * ofdm.prefix, LITTLE * ofdm.fft)
        reach = min(max(reach, REACH * ofdm.prefix) + 1, ofdm.fft / 2)
        self._firsts = np.arange(0, size, PART)
        self.parts = [slice(first, min(first + PART, size)) for first in self._firsts.tolist()]
        self.part_sizes = np.minimum(size - self._firsts, PART).astype(np.float32)
        most = int(np.clip(MOST_CYCLES * ofdm.fft / (2 * reach * PART), 1, MOST_PARTS))
        count = -(-len(self.parts) // most)
        self.edges = np.minimum(PART * (np.arange(count + 1) * len(self.parts) // count), size)
        self.pieces = list(map(slice, self.edges[:-1], self.edges[1:]))
        self.widths = np.diff(self.edges)
        span = max(np.ptp(self.numbers[piece]) + 1 for piece in self.pieces)
        steps = int(np.ceil(DELAYS_A_CYCLE * reach * span / ofdm.fft))
        self.delays = np.linspace(-reach, reach, 2 * steps + 1)
        self._echoes = self.turns(self.delays)  # (G, N)
        self._slepians = [_slepians(self.numbers[x], reach / ofdm.fft) for x in self.pieces]
        self.orders = np.array([len(each) for each in self._slepians], np.int32)  # (P,)
        self.size = int(self.orders.max())
        self._window = np.concatenate(
            [np.kaiser(each + 2, WINDOW_BETA)[1:-1] for each in self.widths]
        )

    def turns(self, delays: np.ndarray | float) -> np.ndarray:
        """(..., N) the channels of those delays."""
        return phasor(np.multiply.outer(delays, -2 * np.pi / self.ofdm.fft * self.numbers))

    def profiles(self, values: np.ndarray, middle: float) -> np.ndarray:
        """(K, G) how the power of (K, N, n) values is spread over the delays, by a periodogram."""
        tapers = (self._echoes * self.turns(middle)).conj() * self._window.astype(np.float32)
        powers = sum(squared(tapers[:, x] @ values[:, x]).sum(axis=2) for x in self.pieces)
        span = max(np.ptp(self.numbers[piece]) + 1 for piece in self.pieces)
        cycles = np.ptp(self.delays[:2]) * span / self.ofdm.fft
        return powers * cycles / (self.sums(self._window**2) @ self.widths)

    def bases(self, profiles: np.ndarray, middle: float) -> tuple[np.ndarray, np.ndarray]:
        """(K, D, N) shapes of unit power for those profiles, and their (K, P, D) powers."""
        shapes = np.zeros((len(profiles), self.size, len(self.numbers)), np.complex64)
        powers = np.zeros((len(profiles), len(self.pieces), self.size), np.float32)
        for number, (piece, rows) in enumerate(zip(self.pieces, self._slepians, strict=True)):
            echoes = rows @ self._echoes[:, piece].T / rows.shape[1]
            values, axes = np.linalg.eigh(echoes * profiles[:, None] @ adjoint(echoes))
            powers[:, number, : len(rows)] = np.maximum(values[:, ::-1], TINY)
            shapes[:, : len(rows), piece] = axes.swapaxes(1, 2)[:, ::-1].astype("F", "C") @ rows
        return shapes * self.turns(middle), powers

    def echoes(self, shapes: np.ndarray, middle: float) -> np.ndarray:
        """(K, P, D, G) the coefficients of each delay."""
        waves = (self._echoes * self.turns(middle)).T
        return self.projected(shapes, np.array([waves] * len(shapes)))

    def expanded(self, shapes: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """(K, N, ...) from (K, P, D, ...)."""
        flat = np.ascontiguousarray(coefficients).reshape(*coefficients.shape[:3], -1)
        values = [shapes[..., x].swapaxes(1, 2) @ flat[:, n] for n, x in enumerate(self.pieces)]
        return np.concatenate(values, axis=1).reshape(len(flat), -1, *coefficients.shape[3:])

    def projected(self, shapes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The inverse."""
        flat = np.ascontiguousarray(values, np.complex64).reshape(*values.shape[:2], -1)
        sums = [
            shapes[..., x].conj() @ flat[:, x] / np.float32(x.stop - x.start) for x in self.pieces
        ]
        return np.stack(sums, axis=1).reshape(len(flat), len(sums), -1, *values.shape[2:])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over each piece, on the last axis."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def part_means(self, values: np.ndarray) -> np.ndarray:
        """Over each part, on the last axis."""
        return np.add.reduceat(values, self._firsts, axis=-1) / self.part_sizes

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        """(N,) with the mean of its part in place of each."""
        return np.repeat(self.part_means(values), PART)[: len(values)]


def _slepians(numbers: np.ndarray, reach: float) -> np.ndarray:
    """Rows of unit power that span the delays within `reach` cycles a subcarrier."""
    powers, columns = np.linalg.eigh(np.sinc(2 * reach * np.subtract.outer(numbers, numbers)))
    return (columns.T[powers > LEFT_OUT * powers[-1]] * np.sqrt(len(numbers))).astype(np.float32)


band_of = lru_cache(maxsize=64)(Band)
