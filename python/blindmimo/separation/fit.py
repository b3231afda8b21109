"""What is known of one window."""

from dataclasses import dataclass, field

import numpy as np

from ..dsp.linalg import Matrix
from .space import Space

RESTARTS = 2  # of a search. There are fewer if they did not help in the window before.


@dataclass(frozen=True)
class Fit:
    """The K sources that are heard in a window's used part, strongest first.

    Filters are (K, M), and give unit power over the window. Channels are (M, K), for that power.
    """

    space: Space | None  # None in silence
    filters: Matrix
    channels: Matrix
    levels: np.ndarray  # at the output, while on
    noise: np.ndarray  # and leaks, at the output
    strain: float = 0.0  # above one, a shorter window would do better
    alike: bool = False  # some of the sources could not be told apart
    crowded: bool = False  # all directions are taken, and the outputs are still mixed
    dependent: bool = False  # there are directions to spare, and some outputs still share a signal
    echoes: bool = False  # some source has long ones, which its output still holds
    advice: str = ""  # for a crowded band
    full: bool = False  # all directions are needed
    whole: bool = True  # no source of the window is silent in its used part
    restarts: int = RESTARTS
    is_tied: bool = False  # the sources correlate, and were separated by their envelopes
    wait: int = 0  # snapshots of windows, before the costly tries are made again
    trusted: int = 0  # likewise, before the outputs are tested again for what they share
    starts: dict[int, Matrix] = field(default_factory=dict)  # each trial's filters, by their number

    @property
    def is_clean(self) -> bool:
        return not (self.alike or self.crowded or self.dependent or self.echoes or self.is_tied)

    @classmethod
    def empty(cls, antennas: int, space: Space | None = None, strain: float = 0.0) -> "Fit":
        nothing = np.empty((0, antennas), complex)
        return cls(space, nothing, nothing.T, np.empty(0), np.empty(0), strain)
