"""The loop on either back end."""

from typing import Any, Protocol

import numpy as np

from ..detection.native import kernel
from ..frames.constellations import Constellation
from .basis import DelayBasis
from .blocks import NumpyLoop, Plan, Stream
from .observation import Source


class Loop(Protocol):
    """`NumpyLoop` describes the methods. The kernel's releases the GIL."""

    def outputs(
        self,
        source: Source,
        first: int,
        stop: int,
        shared: np.ndarray,
        states: np.ndarray,
        prior: float,
    ) -> np.ndarray: ...

    def run(
        self,
        source: Source,
        plan: Plan,
        shared: np.ndarray,
        streams: list[Stream],
        log: np.ndarray,
        left: tuple[np.ndarray, int] | None,
    ) -> int: ...


class Begun(Protocol):
    """A run on a helper thread: lib/kernel/tracking/lookahead.h describes the methods."""

    def wait(self, first: int, available: float, due: float) -> int: ...

    def ends_with(self, count: int) -> bool: ...


class AheadLoop(Protocol):
    def begin(self, *arguments: Any) -> Begun:
        """Takes the arguments of `run`. Only the kernel has it."""


def loop_for(basis: DelayBasis, constellations: list[Constellation], backend: str) -> Loop:
    if backend == "native":
        return kernel().tracking.Loop(basis, constellations)
    return NumpyLoop(basis, constellations)
