"""The stages that take the time, on either back end."""

from typing import Any

import numpy as np

from ..detection.native import kernel
from ..dsp.linalg import Matrix
from . import sources, spread, stepping
from .stepping import Fitted


class NumpyStages:
    """The reference."""

    cosines = staticmethod(spread.cosines)
    sources = staticmethod(sources.sources)
    run_steps = staticmethod(stepping.run_steps)


class NativeStages:
    """Their twins in the kernel, with the same arguments. They release the GIL."""

    def __init__(self) -> None:
        kernel()  # says so now if there is none

    def cosines(self, *arguments: Any) -> np.ndarray:
        return kernel().grid.cosines(*arguments)

    def sources(self, *arguments: Any) -> Matrix:
        return kernel().grid.sources(*arguments)

    def run_steps(self, *arguments: Any) -> list[Fitted]:
        return list(map(Fitted._make, kernel().grid.run_steps(*arguments)))


Stages = NumpyStages | NativeStages
STAGES: dict[str, type[Stages]] = {"native": NativeStages, "numpy": NumpyStages}
