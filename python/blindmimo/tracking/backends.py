"""The loop on either back end."""

from typing import Protocol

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


def loop_for(
    basis: DelayBasis, constellations: list[Constellation], backend: str, threads: int = 1
) -> Loop:
    if backend == "native":
        return kernel().tracking.Loop(basis, constellations, threads)
    return NumpyLoop(basis, constellations)
