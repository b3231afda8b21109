"""The front end and the loop on either back end."""

from collections.abc import Callable, Sequence

import numpy as np

from ...antennas.history import Stretch
from ...detection.native import kernel
from ...frames.constellations import CUSTOM, Constellation
from .band import Band
from .demodulation import Tuning, demodulate, grid_shape, packed, unpacked
from .loop import Turn
from .records import Given, Noise, Outputs, Users


class NumpyLoop:
    """The reference. Each method fills the arrays that it is given last."""

    def __init__(self, band: Band, points: Sequence[Constellation]) -> None:
        self._band, self._points = band, points

    def demodulate(self, held: Stretch, tuning: Tuning, first: int, grids: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            for number, grid in enumerate(grids, first):
                grid[:] = demodulate(self._band, held, tuning, number)

    def run(
        self,
        grids: np.ndarray,
        users: Users,
        noise: Noise,
        given: Given | None,
        smoothing: float,
        out: Outputs,
        residuals: np.ndarray | None,
    ) -> None:
        """As `Turn`, on one slot after another. `residuals` are the last one's two grids."""
        band, antennas = self._band, out.channel.shape[2]
        for number, grid in enumerate(grids):
            with np.errstate(all="ignore"):
                seen = noise.whitened(unpacked(grid, band, antennas), band)
                turn = Turn(band, self._points, users, noise, seen, given)
                turn.run(smoothing, out[number : number + 1])
                if residuals is not None:
                    residuals[:] = [packed(each, band) for each in turn.residuals()]

    def follow(
        self,
        held: Stretch,
        tuning: Tuning,
        first: int,
        users: Users,
        noise: Noise,
        smoothing: float,
        threads: int,
        out: Outputs,
    ) -> Callable[[], None]:
        """Both of those. The kernel may leave the work to `threads`, until the result is called."""
        grid = np.empty((1, *grid_shape(self._band, len(tuning.dc))), np.float32)
        for number in range(len(out.noise)):
            self.demodulate(held, tuning, first + number, grid)
            self.run(grid, users, noise, None, smoothing, out[number : number + 1], None)
        return lambda: None


def loop_on(backend: str, band: Band, points: Sequence[Constellation]) -> NumpyLoop:
    """The kernel knows only the standard constellations."""
    is_native = backend == "native" and all(each.name != CUSTOM for each in points)
    return kernel().ofdm.Loop(band, points) if is_native else NumpyLoop(band, points)
