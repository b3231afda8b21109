"""What a method is given and what it returns, and the last step that blind methods share."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...antennas.arrays import Shape, beamspace
from ...detection.header import by_id
from ...detection.paper import onto_points
from ...dsp.linalg import Matrix, adjoint, unit_rows
from ...frames.layout import FrameLayout


@dataclass(frozen=True)
class Observation:
    """One received frame. The last three fields are None unless the method is entitled to them."""

    frame: Matrix  # (M, T)
    array: Shape
    layout: FrameLayout
    preamble: Matrix  # (K, n): the known symbols that open the frame, header or pilots
    noise_power: float | None = None
    gains: np.ndarray | None = None
    channel: Matrix | None = None

    def beams(self) -> Matrix:
        """The frame in beamspace."""
        return beamspace(self.frame, self.array)


@dataclass(frozen=True)
class Estimate:
    """Equalised symbols, (K, T) with row k for user k, and the work that they took."""

    symbols: Matrix
    iterations: int = 0
    inner_iterations: int = 0  # summed over the outer ones
    shrink: np.ndarray | float = 1.0  # (K, 1): an MMSE filter's gain on each user's own symbols

    @property
    def unbiased(self) -> Matrix:
        """The symbols on the constellation's scale, for slicing."""
        return self.symbols / self.shrink


def leading_rows(frame: Matrix, count: int) -> Matrix:
    """Vᴴ, (count, T), of the frame's leading singular vectors, from its smaller Gram matrix."""
    tall = frame.shape[0] >= frame.shape[1]
    wide = (adjoint(frame) if tall else frame).astype(np.complex128)
    leading = (len(wide) - count, len(wide) - 1)
    vectors = scipy.linalg.eigh(wide @ adjoint(wide), subset_by_index=leading)[1][:, ::-1]
    return (adjoint(vectors) if tall else unit_rows(adjoint(vectors) @ wide)).astype(np.complex64)


def unit_power(streams: Matrix) -> Matrix:
    """Each row scaled to a mean power of one."""
    return unit_rows(streams) * np.float32(np.sqrt(streams.shape[1]))


def by_user(streams: Matrix, users: np.ndarray, turns: np.ndarray) -> Matrix:
    """The streams turned back and put in the order of their users."""
    return (streams * turns[:, None])[np.argsort(users)]


def resolved(streams: Matrix, layout: FrameLayout) -> Matrix:
    """Streams of any scale, phase and order as the users' symbols, by the paper's rule."""
    streams = unit_power(streams)
    streams *= onto_points(streams, layout)[:, None]
    return by_user(streams, *by_id(streams, layout))
