"""What both back ends need to know, checked once, and the random starts that they share."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..antennas.arrays import Shape
from ..dsp.linalg import Matrix
from ..frames.layout import FrameLayout


@dataclass(frozen=True)
class RefinedSettings:
    """For the refined chain. Every frame gets the same random matrices, drawn from the seed."""

    method: ClassVar[str] = "refined"
    array: Shape
    layout: FrameLayout
    max_cfo: float
    sketch: Matrix  # (sketch_len, K): mixes snapshots into the first guess at the subspace
    restarts: np.ndarray  # (n, r, r) for the largest rank: one for each attempt after the first


@dataclass(frozen=True)
class PaperSettings:
    """For the paper's detector."""

    method: ClassVar[str] = "l3"
    array: Shape
    layout: FrameLayout
    start: Matrix  # A⁰, (T, K)
    weights: np.ndarray  # the diagonal of G^-½
    precondition: bool
    rounding: bool
    steps: int
    tolerance: float  # zero takes all the steps


Settings = RefinedSettings | PaperSettings
