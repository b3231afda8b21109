"""What `Detector` gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..allocation import Allocation, Grant
from ..frames.layout import FrameLayout
from .streams import Streams

LEAST_LLR = 1e-3  # as good as zero, but it keeps its sign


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
    streams: Streams = field(repr=False)  # internal
    objective: np.ndarray | None = None  # ‖Y A G^-½‖₃³ before each step; NaN after the last
    optimality: np.ndarray | None = None  # η, likewise
    allocation: Allocation | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls, streams: Streams, layout: FrameLayout, allocation: Allocation | None = None
    ) -> "Detection":
        """The last step: it shares the streams' memory, which the caller may now write to."""
        arrays = {name: _writable(getattr(streams, name)) for name in _SHARED}
        return cls(layout=layout, streams=streams, allocation=allocation, **arrays)

    def __getitem__(self, index: int | slice | np.ndarray) -> "Detection":
        """Some frames of a batch."""
        if self.symbols.ndim != 3:
            raise TypeError("This is the result of one frame. Only a batch can be indexed.")
        return Detection.of(self.streams[index], self.layout, self.allocation)

    @cached_property
    def bits(self) -> np.ndarray:
        """(K, data_bits) uint8: hard decisions on the data symbols; zero where not active."""
        if self.allocation:
            return (self.llrs + self._by_grant(_priors) < 0) * self.active[..., None].view(np.uint8)
        points = self.layout.constellation
        bits = points.bits(points.decide(self.symbols[..., self.layout.data_at]))
        return bits * self.active[..., None]

    @cached_property
    def llrs(self) -> np.ndarray:
        """(K, data_bits) float32: log P(0) / P(1) of each data bit; zero where not active.

        They are those of the symbols without the pull towards their decisions, but on one
        carrier never contradict `bits`. The variance is only an estimate, from ν = T − taps
        symbols, which turns a Gaussian ratio L into Student's ν log(1 + L / ν).

        With an allocation they leave out its priors, and shorter rows end in zeros.
        """
        if self.allocation:
            return self._by_grant(Grant.llrs)
        data = self.layout.data_at
        symbols, variance = (each[..., data] for each in self.streams.left_out())
        signs = 1 - 2 * self.bits.astype(np.float32)
        llrs = self.layout.constellation.llrs(symbols, np.where(variance > 0, variance, np.inf))
        # A filter's pull never carries a symbol over a boundary. That of a channel's fit can.
        margins = signs * llrs
        if self.streams.held_out is None:
            margins = np.maximum(margins, LEAST_LLR)
        freedom = np.asarray(self.layout.frame_len - self.streams.taps, np.float32)[..., None, None]
        sizes = freedom * np.log1p(abs(margins) / freedom)
        return signs * np.copysign(sizes, margins) * self.active[..., None]

    def _by_grant(self, values: Callable[[Grant, np.ndarray, np.ndarray], Any]) -> np.ndarray:
        assert self.allocation
        symbols, variance = self.streams.left_out()
        rows = np.zeros((*symbols.shape[:-1], max(self.allocation.data_bits)), np.float32)
        for user, grant in enumerate(self.allocation.grants):
            own = symbols[..., user, :], variance[..., user, :]
            rows[..., user, : grant.data_bits] = values(grant, *own)
        return rows


def _priors(grant: Grant, *_: np.ndarray) -> np.ndarray | float:
    return 0.0 if grant.priors is None else grant.priors


_OWN = "layout", "streams", "allocation"
_SHARED = [each.name for each in fields(Detection) if each.name not in _OWN]


def _writable(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.view()
        value.setflags(write=True)
    return value
