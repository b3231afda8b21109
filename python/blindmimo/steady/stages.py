"""The passes on either back end."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..antennas.history import Stretch
from ..detection.native import kernel
from ..link import Link
from .interface import Measured, Measuring, Pass, Prediction
from .slotted import SlottedPass


class _Runner(ABC):
    """A `Pass` with the sizes of a reference."""

    def __init__(self, reference: SlottedPass) -> None:
        self.margin, self.probes = reference.margin, reference.probes
        self.averaged, self._reference = reference.averaged, reference

    def begin(
        self, stretches: list[Stretch], starts: np.ndarray, fits: np.ndarray, known: Prediction
    ) -> Measuring:
        length = self._reference.layout.frame_len
        found = Measured.blank(len(starts), length, known.beams.shape, self.probes)
        return Measuring(found, self._fill(found, stretches, starts, fits, known))

    @abstractmethod
    def _fill(self, found: Measured, *given: Any) -> Callable[[int], None]:
        """Takes `begin`'s arguments, and gives `wait_for`."""


class NumpyPass(_Runner):
    """Runs the reference on one frame after another."""

    def _fill(self, found: Measured, *given: Any) -> Callable[[int], None]:
        *frames, known = given
        for frame, ((snapshots, origin), starts, fits) in enumerate(zip(*frames, strict=True)):
            fields = self._reference.frame(snapshots, origin, starts, fits, known)
            for name, value in fields.items():
                getattr(found, name)[frame] = value
        return lambda _: None


class NativePass(_Runner):
    """Runs the kernel's twin, whose helpers measure on while Python works on the frames before."""

    def __init__(self, reference: SlottedPass, threads: int) -> None:
        super().__init__(reference)
        self._twin = getattr(kernel().steady, type(reference).__name__)(reference)
        self._threads = threads

    def _fill(self, found: Measured, *given: Any) -> Callable[[int], None]:
        return self._twin.begin(*given, found, self._threads).wait_for


def pass_for(link: Link, backend: str, threads: int, window: float) -> Pass:
    """`window` is as in `SlottedPass`."""
    reference = SlottedPass(link, window)
    return NativePass(reference, threads) if backend == "native" else NumpyPass(reference)
