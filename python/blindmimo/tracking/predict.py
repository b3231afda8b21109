"""Carries the users' states to a block, and gives the waveforms that their symbols make there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp import lines
from ..dsp.linalg import Matrix, phasor
from .noise import Noise
from .observation import Block, Observation

# The variance that a rate gains in a symbol: a clock's, and a carrier's as a share of the channel's
# and beyond that. They are those of crystals that warm up.
CLOCK_MOTION = 1e-18
CARRIER_SHARE = 0.3
CARRIER_MOTION = 1e-15
SHARED_MOTION = 0.02  # of a user's strongest shape, that the others gain too


@dataclass(frozen=True, eq=False)
class Model:
    """K users' states at a block's middle. A term is one shape that one user has in use."""

    block: Block
    states: np.ndarray  # (K,) of `channel_state`
    shifts: np.ndarray  # (K,) whole symbols of `late`: the column at time t has symbol t − shift

    @cached_property
    def terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Their users and shapes."""
        users, shapes = np.nonzero(self.states["covariance"][..., 0])
        return users, shapes

    @property
    def is_flat(self) -> bool:
        return not self.terms[1].any()

    @property
    def values(self) -> Matrix:
        """(terms, M)."""
        return self.states["channel"][:, :, 0][self.terms]

    @property
    def rates(self) -> Matrix:
        return self.states["channel"][:, :, 1][self.terms]

    def by_user(self, values: np.ndarray) -> np.ndarray:
        """The sums of a real value for each term."""
        return np.bincount(self.terms[0], values, len(self.states))

    def late(self, time: float) -> np.ndarray:
        """(K,) by how much the symbols come after their columns, at a time from the middle."""
        return self.states["clock"][:, :2] @ [1, time] - self.shifts

    def carriers(self, times: np.ndarray) -> Matrix:
        """(times, K)."""
        carrier = self.states["carrier"]
        return phasor(carrier[:, 0] + np.outer(times, carrier[:, 1]))

    def gliding(self, terms: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The (times, terms) shapes at the middle, and what a clock's slip adds in a symbol."""
        (users, shapes), half = terms, self.block.length / 2
        early, late = (self.block.basis.at(self.late(t)[users], shapes) for t in (-half, half))
        return (early + late) / 2, (late - early) / np.float32(2 * half)

    def waves(self, sent: Matrix, terms: tuple[np.ndarray, np.ndarray] | None = None) -> Matrix:
        """(rows, terms) from the (columns, K) symbols."""
        block, terms = self.block, terms or self.terms
        waves, reach = sent[:, terms[0]], block.basis.reach
        if reach:
            padded = np.pad(waves, ((2 * reach - 1, 2 * reach), (0, 0)))
            around = sliding_window_view(padded, 2 * reach, axis=0)[..., ::-1].swapaxes(0, 1)
            middle, change = (
                (around @ taps.T.reshape(waves.shape[1], -1, 2)).reshape(waves.shape[1], -1).T
                for taps in self.gliding(terms)
            )
            waves = middle + change * block.rows[:, None].astype(np.float32)
        return waves * self.carriers(block.rows)[:, terms[0]]


def powers(channels: Matrix, noise: Noise, level: float) -> np.ndarray:
    """Of each of (n, M) channels over the noise, in the mean direction."""
    return np.einsum("nm,mn->n", channels, noise.matched(channels, level)).real / noise.antennas


def moving_powers(model: Model, noise: Noise, level: float) -> np.ndarray:
    """(terms,) what a user's `motion` is a share of."""
    users = model.terms[0]
    own = powers(model.values, noise, level) + model.states["covariance"][model.terms][:, 0]
    strongest = np.zeros(len(model.states))
    np.maximum.at(strongest, users, own)
    return own + SHARED_MOTION * strongest[users]


def predict(states: np.ndarray, seen: Observation, noise: Noise) -> Model:
    block, states = seen.block, states.copy()
    time = block.middle - states["time"]
    states["first"], states["time"] = block.first, block.middle
    states["clock"] = lines.advanced(states["clock"], time, 0 * time, CLOCK_MOTION + 0 * time)
    motion = CARRIER_SHARE * states["motion"].astype(float) + CARRIER_MOTION
    states["carrier"] = lines.advanced(states["carrier"], time, states["wander"], motion)
    states["carrier"][:, 0] %= 2 * np.pi
    model = Model(block, states, np.floor(states["clock"][:, 0] + 0.5).astype(np.int64))
    if len(states):
        users = model.terms[0]
        motion = states["motion"][users] * moving_powers(model, noise, seen.level)
        covariance = states["covariance"][model.terms]
        states["covariance"][model.terms] = lines.spread_out(covariance, time[users], motion)
        channel = states["channel"]
        channel[:, :, 0] += channel[:, :, 1] * time[:, None, None].astype(np.float32)
    return model
