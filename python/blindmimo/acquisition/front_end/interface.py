"""What the search and the lock need of a front end."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...antennas.calibration import Calibration
from ...antennas.history import History
from ...detection.streams import Streams


class Excerpt(Protocol):
    """N frames cut from a stream. Each is in units of its own, and without DC."""

    @property
    def plain(self) -> np.ndarray:
        """(N, M, T): one snapshot a symbol, as if no user were early or late."""

    @property
    def scale(self) -> np.ndarray:
        """(N,) the stream's units in one of each frame's."""

    @property
    def weights(self) -> np.ndarray | None:
        """(M,) by which the calibration has multiplied the antennas."""

    @property
    def spoilt(self) -> np.ndarray:
        """(N,) whether a frame lacks snapshots, which are then zero."""

    def aligned(self) -> tuple[np.ndarray, np.ndarray]:
        """The (N, M, T) frames for the detector, and their (N, M) means before it."""

    def outputs(self, streams: Streams, frames: np.ndarray) -> np.ndarray:
        """The symbols that the streams' filters, delays and carriers give in those frames."""

    def refit(
        self, streams: Streams, frames: np.ndarray | None = None
    ) -> tuple[Streams, np.ndarray]:
        """The streams fitted again, each at its own timing, and their signals' (N, K) means."""

    def dc(self, residue: np.ndarray) -> np.ndarray:
        """The stream's (M,) DC, given what the users leave of the frames' (N, M) means."""


class FrontEnd(Protocol):
    """Turns a stream's snapshots into frames, wherever the synchroniser asks for them."""

    history: History
    margin: int  # snapshots read before or after a frame, at most

    def cut(
        self, starts: np.ndarray, stretch: float = 1.0, calibration: Calibration | None = None
    ) -> Excerpt:
        """The frames whose first symbols are at `starts`, on a clock `stretch` times as fast."""

    def find_timing(self, grid: Callable[[int], np.ndarray]) -> tuple[float, np.ndarray]:
        """The clock's stretch, and the symbol instants that suit all users, likeliest first.

        grid(n) gives the starts of the windows of n symbols that may be read.
        """
