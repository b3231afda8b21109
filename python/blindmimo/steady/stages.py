"""The passes on either back end."""

import numpy as np

from ..detection.native import kernel
from ..link import Link
from .interface import Measured, Pass, Prediction
from .pulsed import PulsedPass
from .slotted import SlottedPass


class NativePass:
    """A reference's twin. It takes all the frames in one call, which releases the GIL."""

    def __init__(self, reference: PulsedPass | SlottedPass, threads: int) -> None:
        self.margin, self.probes = reference.margin, reference.probes
        self.averaged, self._length = reference.averaged, reference.layout.frame_len
        self._twin = getattr(kernel().steady, type(reference).__name__)(reference)
        self._threads = threads

    def measure(
        self,
        snapshots: np.ndarray,
        origin: int,
        starts: np.ndarray,
        fits: np.ndarray,
        known: Prediction,
    ) -> Measured:
        found = Measured.blank(len(starts), self._length, known.beams.shape, self.probes)
        self._twin.measure(snapshots, origin, starts, fits, known, found, self._threads)
        return found


def pass_for(link: Link, backend: str, threads: int, window: float = 0.0) -> Pass:
    """`window` is for OFDM, as in `SlottedPass`."""
    reference = SlottedPass(link, window) if link.waveform == "ofdm" else PulsedPass(link)
    return NativePass(reference, threads) if backend == "native" else reference
