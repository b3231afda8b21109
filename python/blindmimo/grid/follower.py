"""One step of expectation-maximisation in a window: fit the channel, then decide again."""

from dataclasses import dataclass, replace

import numpy as np

from ..dsp.linalg import TINY, squared
from ..frames.constellations import Constellation
from .fitting import Fit, polynomials, residual, scaled_priors, slopes
from .noise import Noise
from .stages import Stages
from .tracks import Tracks

SLOPE_GAIN = 0.7  # how much of the turning that a fit shows is moved into the carriers
# The degree that a spread needs, by the cycles that its deviation turns in a window.
LEAST_DEGREE, DEGREES_A_CYCLE, MAX_DEGREE = 2.5, 9, 12


@dataclass(frozen=True, eq=False)
class Grid:
    """What is searched: snapshots of about unit power, in the array's strongest directions."""

    snapshots: np.ndarray  # (S, N, M)
    used: np.ndarray  # (S, N) bool: the element carries data
    points: Constellation
    stages: Stages
    spread: float  # of the delays, in cycles a subcarrier
    doppler: float = np.inf  # the spread in cycles a symbol, if it has been measured
    room: float = 1.0  # the least tile and window grow this much, where the spread allows it

    def __getitem__(self, index: tuple[slice, slice]) -> "Grid":
        return replace(self, snapshots=self.snapshots[index], used=self.used[index])


@dataclass(frozen=True, eq=False)
class Window:
    """The latest fit, and what it was made with."""

    columns: slice
    fit: Fit  # in white noise of unit power
    noise: Noise
    basis: np.ndarray  # (S, W, B)
    carriers: np.ndarray  # (S, W, K)

    def channel(self, subcarriers: np.ndarray) -> np.ndarray:
        """(S, n, K, M) on some of its subcarriers."""
        own = subcarriers - self.columns.start
        shapes = np.einsum("snb,kbm->snkm", self.basis[:, own], self.coefficients, optimize=True)
        return shapes * self.carriers[:, own, :, None]

    @property
    def coefficients(self) -> np.ndarray:
        return self.noise.colour(self.fit.coefficients)

    def inside(self, columns: slice) -> slice:
        return slice(columns.start - self.columns.start, columns.stop - self.columns.start)


class Follower:
    """Carries the streams' priors and the noise from one window of `width` to the next."""

    def __init__(self, grid: Grid, tracks: Tracks, width: int, degrees: tuple[int, int]) -> None:
        self.grid, self.tracks, self.width, self._stages = grid, tracks, width, grid.stages
        self._shape = len(grid.used), width
        cycles = np.multiply((grid.doppler, grid.spread), self._shape)
        along, across = map(int, np.minimum(LEAST_DEGREE + DEGREES_A_CYCLE * cycles, MAX_DEGREE))
        self._basis = polynomials(self._shape, (min(degrees[0], along), max(degrees[1], across)))
        self._priors = np.tile(self._basis.first_prior(grid.spread), (len(tracks), 1, 1))
        self._noise: Noise | None = None

    def fit(self, first: int, learning: float, measure_noise: bool = True) -> Window:
        """Fits the window from subcarrier `first` on. The priors move by the share `learning`."""
        columns = slice(first, first + self.width)
        tracks, carriers = self.tracks.view(columns), self.tracks.carriers(self.width)
        snapshots, basis = _flat(self.grid.snapshots[:, columns]), self._basis.values
        sent, doubt = _flat(tracks.mean * carriers), _flat(tracks.doubt)
        if self._noise is None or measure_noise:
            self._noise = self._measured_noise(snapshots, sent, doubt)
        white = self._noise.whiten(snapshots)
        fit = self._stages.fit_channel(white, sent, doubt, basis, self._priors)
        learnt = self._stages.learnt_priors(self._priors, fit, self._basis.orders)
        self._priors += learning * (learnt - self._priors)
        return Window(columns, fit, self._noise, basis.reshape(*self._shape, -1), carriers)

    def step(
        self, first: int, target: slice, learning: float, measure_noise: bool = True
    ) -> Window:
        """Fits a window, and decides on the `target` subcarriers in it."""
        window = self.fit(first, learning, measure_noise)
        tracks, used = self.tracks.view(target), self.grid.used[:, target]
        if used.any():
            given = tracks.given_mean[used], tracks.given_doubt[used]
            equations = self._equations(window, target, tracks.mean[used])
            found, tracks.excess[:] = self._stages.decide(
                *equations, given, tracks.excess, self.grid.points
            )
            for name, values in vars(found).items():
                getattr(tracks, name)[used] = values
        turning = SLOPE_GAIN * slopes(window.fit, self._basis.orders, self._shape)
        tracks.cycles[:] += np.outer(np.arange(len(used)) - (len(used) - 1) / 2, turning[:, 0])
        tracks.slope[:] += turning[:, 1]
        return window

    def outputs(self, window: Window, target: slice) -> np.ndarray:
        """(n, K) LMMSE with the window's whole fit, on the used elements of those subcarriers."""
        nothing = np.zeros_like(self.tracks.mean[:, target][self.grid.used[:, target]])
        equations = self._equations(window, target, nothing)
        return self._stages.filtered(*equations, nothing, np.ones(nothing.shape, np.float32))[0]

    def unexplained(self, window: Window) -> np.ndarray:
        """(S, W, M) what the streams leave of a window."""
        snapshots = self.grid.snapshots[:, window.columns]
        sent = _flat(self.tracks.mean[:, window.columns] * window.carriers)
        rest = residual(window.noise.whiten(_flat(snapshots)), sent, self._basis.values, window.fit)
        return window.noise.colour(rest).reshape(snapshots.shape)

    def _equations(
        self, window: Window, target: slice, mean: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        own, used = window.inside(target), self.grid.used[:, target]
        snapshots = window.noise.whiten(self.grid.snapshots[:, target][used])
        carriers, basis = window.carriers[:, own][used], window.basis[:, own][used]
        return self._stages.normal_equations(
            snapshots, mean * carriers, carriers, basis, window.fit
        )

    def _measured_noise(self, snapshots: np.ndarray, sent: np.ndarray, doubt: np.ndarray) -> Noise:
        """The priors are in units of the noise, so they follow its power."""
        decided = sent.any(axis=1)
        basis, power = self._basis.values, float(squared(snapshots).mean()) + TINY
        fit = self._stages.fit_channel(snapshots, sent, doubt, basis, self._priors)
        rest = residual(snapshots, sent, basis, fit)[decided]
        noise = Noise.of(rest, decided.sum() - fit.taps, power)
        if self._noise is None:
            white = Fit(noise.whiten(fit.coefficients), fit.covariance, fit.taps)
            self._priors = scaled_priors(self._priors, white)
        return noise


def _flat(values: np.ndarray) -> np.ndarray:
    """(S, W, n) as (S W, n)."""
    return values.reshape(-1, values.shape[2])
