"""What the loop takes and gives for a slot. lib/kernel/ofdm/records.h is the twin.

Times count OFDM symbols from the first of the slot to come. On subcarrier n, user k arrives as

    symbol · exp(j carrier) · Σ shape(n) · coefficient.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...dsp.lines import LINE
from .band import Band

MOST_GIVEN = 0.99  # the variance of a symbol that is given


@dataclass(frozen=True, eq=False)
class Users:
    """The states of the K users who are tracked. The loop writes into them."""

    rows: np.ndarray  # (K,) their IDs, ascending
    profile: np.ndarray  # (K, G) the power at each of the band's delays, at one antenna
    shapes: np.ndarray  # (K, D, N)
    channel: np.ndarray  # (K, P, D, 2, M) each shape's value and rate
    covariance: np.ndarray  # (K, P, D, 3) of those two, as in a line
    power: np.ndarray  # (K, P, D) of each value at one antenna, of late
    order: np.ndarray  # (K, P) the shapes in use. The others are zero.
    home: np.ndarray  # (K,) its mean delay at first, in snapshots after the slot's start
    carrier: np.ndarray  # (K, LINE) in radians, beyond what the front end takes out
    wander: np.ndarray  # (K,) the variance that its phase gains in a symbol
    motion: np.ndarray  # (K,) the channel's mean squared rate, over its power
    excess: np.ndarray  # (K,) its outputs' error, over what the noise predicts

    @classmethod
    def blank(cls, rows: np.ndarray, band: Band, antennas: int) -> "Users":
        count = len(rows)
        shapes = count, len(band.pieces), band.size
        return cls(
            np.array(rows, np.int64),
            np.zeros((count, len(band.delays))),
            np.zeros((count, band.size, len(band.numbers)), np.complex64),
            np.zeros((*shapes, 2, antennas), np.complex64),
            np.zeros((*shapes, 3), np.float32),
            np.zeros(shapes, np.float32),
            np.tile(band.orders, (count, 1)),
            np.zeros(count),
            np.zeros((count, LINE)),
            np.zeros(count, np.float32),
            np.zeros(count, np.float32),
            np.ones(count, np.float32),
        )

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, some: np.ndarray) -> "Users":
        return Users(*(each[some] for each in vars(self).values()))

    def __add__(self, other: "Users") -> "Users":
        both = Users(
            *map(np.concatenate, zip(*(vars(x).values() for x in (self, other)), strict=True))
        )
        return both[both.rows.argsort()]

    def copy(self) -> "Users":
        return Users(*(each.copy() for each in vars(self).values()))

    @property
    def in_use(self) -> np.ndarray:
        """(K, P, D)."""
        return np.arange(self.power.shape[2]) < self.order[..., None]


@dataclass(frozen=True, eq=False)
class Noise:
    """The covariance of noise and interference: white, but for a few directions in each part."""

    power: np.ndarray  # (N,) at one antenna. The loop writes into it.
    directions: np.ndarray  # (parts, r, M) orthonormal rows, or zeros
    gains: np.ndarray  # (r, N) the amplitudes that bring them down to the rest

    @classmethod
    def white(cls, power: np.ndarray, band: Band, antennas: int) -> "Noise":
        none = np.zeros((len(band.parts), 0, antennas), np.complex64)
        return cls(power.astype(np.float32), none, np.ones((0, len(power)), np.float32))

    @property
    def rank(self) -> int:
        return len(self.gains)

    def copy(self) -> "Noise":
        return replace(self, power=self.power.copy())

    def whitened(self, values: np.ndarray, band: Band, exponent: int = 1) -> np.ndarray:
        """(..., N, M) values with those directions brought down, or by −1 up again."""
        if not self.rank:
            return values
        result = values.copy()
        for part, rows in zip(band.parts, self.directions, strict=True):
            own = result[..., part, :]
            own += (own @ rows.conj().T * (self.gains[:, part].T ** exponent - 1)) @ rows
        return result


@dataclass(frozen=True, eq=False)
class Given:
    """What is known of a slot's (K, S, N) symbols beforehand. A variance of one is nothing."""

    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def nothing(cls, shape: tuple[int, ...]) -> "Given":
        return cls(np.zeros(shape, np.complex64), np.ones(shape, np.float32))


@dataclass(frozen=True, eq=False)
class Outputs:
    """Of F slots, with a row for each of the link's U user IDs."""

    symbols: np.ndarray  # (F, U, S, N) unbiased, and each from a channel that has not seen it
    variance: np.ndarray  # (F, U, S, N)
    error: np.ndarray  # (F, U, N) as the decisions measure it
    misfit: np.ndarray  # (F, U, N) the same, over what the noise predicts
    level: np.ndarray  # (F, U, S, 2) each symbol's power, one if the user sends, and its variance
    seam: np.ndarray  # (F, U) the largest step in phase from a piece to the next, in radians
    turning: np.ndarray  # (F, U) the carrier's radians a symbol
    channel: np.ndarray  # (F, U, M) at the first symbol, in the middle of the band
    rise: np.ndarray  # (F, N) the noise that was measured, over what was expected
    noise: np.ndarray  # (F,) its mean power

    @classmethod
    def blank(cls, count: int, users: int, band: Band, antennas: int) -> "Outputs":
        size = len(band.numbers)
        grid = count, users, band.ofdm.symbols, size
        return cls(
            np.zeros(grid, np.complex64),
            np.zeros(grid, np.float32),
            np.zeros((count, users, size), np.float32),
            np.zeros((count, users, size), np.float32),
            np.zeros((*grid[:3], 2), np.float32),
            np.zeros((count, users), np.float32),
            np.zeros((count, users), np.float32),
            np.zeros((count, users, antennas), np.complex64),
            np.zeros((count, size), np.float32),
            np.zeros(count, np.float32),
        )

    def __getitem__(self, slots: Any) -> "Outputs":
        return Outputs(*(each[slots] for each in vars(self).values()))
