"""What the detector gives back."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..frames.layout import FrameLayout

INACTIVE_SINR_DB = -100.0
LEAST_LLR = 1e-3  # as good as zero, but it keeps its sign


@dataclass(frozen=True)
class Findings:
    """The n streams that a method found in one frame, each with its user."""

    users: np.ndarray  # (n,)
    symbols: np.ndarray  # (n, T)
    variance: np.ndarray  # (n,)
    channel: np.ndarray  # (M, n)
    cfo: np.ndarray  # (n,)
    noise_power: float
    iterations: int
    converged: bool
    trace: tuple[np.ndarray, np.ndarray] | None = None  # the objective and η

    @classmethod
    def nobody(cls, shape: tuple[int, ...], noise_power: float) -> "Findings":
        """For an (M, T) frame that holds noise alone."""
        none = np.zeros(0, int)
        symbols, channel = np.zeros((0, shape[1])), np.zeros((shape[0], 0))
        return cls(none, symbols, none, channel, none, noise_power, 0, True)


@dataclass(frozen=True, eq=False)
class Detection:
    """One frame's result. For a batch each array gains a leading N, and result[n] is frame n.

    The frame is close to channel @ (X · exp(2πj · cfo · t)), with t counted from its first symbol.
    """

    symbols: np.ndarray  # (K, T) complex64, header included: equalised, not sliced
    active: np.ndarray  # (K,) bool: the user was found; otherwise its symbols and channel are zero
    sinr_db: np.ndarray  # (K,) float32, estimated blindly; INACTIVE_SINR_DB where not active
    channel: np.ndarray  # (M, K) complex64, in the input's units
    cfo: np.ndarray  # (K,) float32, cycles a symbol
    noise_power: np.ndarray  # float64, at one antenna, in the input's units
    iterations: np.ndarray  # int32, of all stages together
    converged: np.ndarray  # bool
    layout: FrameLayout
    objective: np.ndarray | None = None  # ‖Y A G^-½‖₃³ before each step; NaN after the last
    optimality: np.ndarray | None = None  # η, likewise

    @classmethod
    def blank(cls, frames: int, antennas: int, layout: FrameLayout, steps: int = 0) -> "Detection":
        """A batch in which nobody was found, with room to trace `steps` iterations."""
        users = layout.users
        return cls(
            symbols=np.zeros((frames, layout.frame_len, users), np.complex64).swapaxes(1, 2),
            active=np.zeros((frames, users), bool),
            sinr_db=np.full((frames, users), INACTIVE_SINR_DB, np.float32),
            channel=np.zeros((frames, antennas, users), np.complex64),
            cfo=np.zeros((frames, users), np.float32),
            noise_power=np.zeros(frames),
            iterations=np.zeros(frames, np.int32),
            converged=np.zeros(frames, bool),
            layout=layout,
            objective=np.full((frames, steps), np.nan) if steps else None,
            optimality=np.full((frames, steps), np.nan) if steps else None,
        )

    def __getitem__(self, index: int | slice | np.ndarray) -> "Detection":
        """Some frames of a batch."""
        if self.symbols.ndim != 3:
            raise TypeError("This is the result of one frame. Only a batch can be indexed.")
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {
            name: value[index] for name, value in values.items() if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays)

    @cached_property
    def bits(self) -> np.ndarray:
        """(K, data_bits) uint8: hard decisions on the data symbols; zero where not active."""
        points = self.layout.constellation
        bits = points.bits(points.decide(self.symbols[..., self.layout.header_len :]))
        return bits * self.active[..., None]

    @cached_property
    def llrs(self) -> np.ndarray:
        """(K, data_bits) float32: log P(0) / P(1) of each data bit; zero where not active.

        A filter fitted to its own decisions pulls each symbol the share K / T of the way towards
        its decision. The likelihoods are those of the symbols without that pull, but never
        contradict `bits`.
        """
        points, data = self.layout.constellation, self.symbols[..., self.layout.header_len :]
        pull = self.active.sum(axis=-1)[..., None, None] / self.layout.frame_len
        stretch = (1 / (1 - pull)).astype(np.float32)
        decided = points.nearest(data)
        # Two factors undo the pull. The third allows for wrong decisions, which hide noise too.
        variance = 10 ** (-self.sinr_db[..., None] / 10) * stretch**3
        ratios = points.llrs(decided + (data - decided) * stretch, variance)
        signs = 1 - 2 * self.bits.astype(np.float32)
        return signs * np.maximum(signs * ratios, LEAST_LLR) * self.active[..., None]
