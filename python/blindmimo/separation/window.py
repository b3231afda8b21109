"""Separates one window of snapshots: which sources it holds, their filters and their channels."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..antennas.arrays import Shape
from ..dsp.linalg import Matrix, adjoint, polar, random_stiefel, squared, unit_rows
from .evening import noise_levels
from .judging import Trial, judge
from .outputs import Whitened, diagonals, powers_of
from .space import MAX_SOURCES, NOISE_SNAPSHOTS, RANGE, Space, filtered_edge
from .stages import Stages
from .unmixing import refine, search

MIN_CELLS = 2
PLAIN_ENERGY = 1e12  # a window beyond this or its inverse is scaled, for float32's sake
# Outputs whose cross-cumulant is above this are still mixed, by about 18 dB. A search starts anew.
MIXED = 0.015
RESTARTS = 2  # fewer if they did not help in the window before
DISTORTION = 0.03  # a direction with less of the strongest one's power may hold nothing else
# With all directions taken, this much dependence means a source that has no output.
CROWDED = 0.008
WARM = (
    0.4  # the last window's filters are a start if their least singular value is still above this
)
KURTOSIS_SIGMAS = 5.0
# A source is heard if a cell holds this many times its noise and the leaks from the others.
HEARD_NOISE, HEARD_LEAKS = 2.0, 4.0
# A window is too long if the channel's change in it leaks more than these many times the noise and
# the estimate's error. Most of that lies at its ends, where its filters are not used.
DRIFT_NOISE, DRIFT_ERROR = 0.5, 4.0
# It is too long, too, if that change makes a direction of its own this far above the noise; or if
# its used part has less than this share of its power, and is lost below the rest.
SMEAR = 3.0
OUTSHONE = 1e-3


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
    full: bool = False  # all directions hold sources
    whole: bool = True  # no source of the window is silent in its used part
    restarts: int = RESTARTS
    starts: dict[int, Matrix] = field(default_factory=dict)  # each trial's filters, by their number

    @classmethod
    def empty(cls, antennas: int, space: Space | None = None, strain: float = 0.0) -> "Fit":
        nothing = np.empty((0, antennas), complex)
        return cls(space, nothing, nothing.T, np.empty(0), np.empty(0), strain)


def fit_window(
    snapshots: Matrix, used: slice, previous: Fit, array: Shape, expected: int, stages: Stages
) -> Fit:
    """`snapshots` are whole cells, and the filters will serve those that are `used`.

    `expected` is the number of sources, or zero if that is unknown.
    """
    scale = 1.0
    if len(snapshots):
        with np.errstate(all="ignore"):
            covariance, energies = stages.covariance(snapshots)
        if not 1 / PLAIN_ENERGY < energies.max() < PLAIN_ENERGY:
            scale = 2.0 ** -max(int(np.frexp(abs(snapshots.view(np.float32)).max())[1]), -126)
            snapshots = snapshots * np.float32(scale)
            covariance, energies = stages.covariance(snapshots)
    if not len(snapshots) or np.count_nonzero(energies) < MIN_CELLS:
        return Fit.empty(snapshots.shape[1])
    space, gains = Space.of(covariance, len(snapshots)), np.ones(len(covariance))
    live = np.ix_(space.live, space.live)
    chance = filtered_edge(len(space.powers), len(snapshots)) ** 2
    if (levels := noise_levels(covariance[live], chance)) is not None:
        gains[space.live] = 1 / levels
        snapshots = snapshots * gains.astype(np.float32)
        covariance, energies = stages.covariance(snapshots)
        space = Space.of(covariance, len(snapshots))
    fit = _Window(snapshots, energies, used, space, array, expected, stages).fit(previous)
    gains *= scale
    filters, channels = fit.filters * gains, fit.channels / gains[:, None]
    return replace(fit, space=replace(space, gains=gains), filters=filters, channels=channels)


def _is_clean(trial: Trial) -> bool:
    return bool(trial.sources.all()) and trial.mixing < MIXED


@dataclass
class _Window:
    snapshots: Matrix
    energies: np.ndarray  # of each cell
    used: slice
    space: Space
    array: Shape
    expected: int
    stages: Stages
    whitened: dict[int, Whitened] = field(default_factory=dict)

    def fit(self, previous: Fit) -> Fit:
        live = len(self.space.powers)
        size = self._dimension(previous)
        if not size:
            return Fit.empty(len(self.space.live), strain=self._hidden_burst(self.energies))

        trial = self._trial(size, previous.starts.get(size))
        rng = np.random.default_rng(0)
        for _ in range(previous.restarts):
            if trial.mixing < MIXED:
                break
            size += size == live - 1 and live <= MAX_SOURCES
            again = self._trial(size, None, random_stiefel(rng, size, size))
            trial = min(trial, again, key=lambda each: each.mixing)

        trials = [trial]
        while not _is_clean(trials[-1]) and (size := self._fewer(trials[-1])):
            trials.append(self._trial(size, previous.starts.get(size)))
        lean = trials[-1]
        fit = self._described(lean if _is_clean(lean) else trial)
        return replace(
            fit,
            strain=max(fit.strain, trial.smear / SMEAR),
            starts={each.size: each.turn @ self.space.whitening(0, each.size) for each in trials},
            restarts=RESTARTS if trial.mixing < MIXED else int(not _is_clean(lean)),
        )

    def _fewer(self, trial: Trial) -> int:
        """How many directions to try next, if any.

        One that holds no source of its own only disturbs the others. So does a weak one that holds
        their echoes or distortion, which shows in outputs that stay mixed.
        """
        strong = int(np.sum(self.space.powers >= DISTORTION * self.space.powers[0]))
        sources = int(trial.sources.sum())
        if sources == trial.size:
            return (trial.size - 1) * (trial.size > strong)
        return max(sources, strong) if sources and strong < trial.size else sources

    def _dimension(self, previous: Fit) -> int:
        """How many directions to separate. Their powers alone cannot show that it is all."""
        live = len(self.space.powers)
        size = self.space.dimension(len(self.snapshots), self.expected)
        if live > MAX_SOURCES or size < live - 2 or self.space.is_noiseless:
            return size
        if size == live - 1 and (previous.full or self.expected >= live):
            return live
        last = squared(self._signals(live - 1, live)[self.energies > 0, 0])
        kurtosis = np.mean(last**2) / np.mean(last) ** 2 - 2
        error = 2 * np.sqrt(NOISE_SNAPSHOTS / last.size)
        return live if abs(kurtosis) > KURTOSIS_SIGMAS * error else size

    def _signals(self, first: int, stop: int) -> np.ndarray:
        filters = self.space.whitening(first, stop).astype(np.complex64)
        return self.stages.filtered(self.snapshots, filters)

    def _trial(self, size: int, filters: Matrix | None, turn: Matrix | None = None) -> Trial:
        """From earlier `filters`, or else by a search that starts at `turn` or the identity."""
        space = self.space
        if size not in self.whitened:
            self.whitened[size] = Whitened(self._signals(0, size), self.stages)
        whitened = self.whitened[size]
        noise = space.noise(size, whitened)
        shares = noise / space.powers[:size]
        if filters is not None:
            turn = unit_rows(filters @ space.colouring(size))
        elif turn is None:
            turn = np.eye(size, dtype=complex)
        assert turn is not None
        if filters is None or np.linalg.svd(turn, compute_uv=False)[-1] < WARM:
            turn = search(whitened, shares, polar(turn))
        return judge(refine(whitened, shares, turn), space, noise, self.array, self.expected)

    def _described(self, trial: Trial) -> Fit:
        space, size, turn = self.space, trial.size, trial.turn
        covariances, full = self.whitened[size].covariances, size == len(space.powers)
        powers = powers_of(turn @ covariances[self.used] @ adjoint(turn))
        leaks = trial.leaks.sum(axis=1)
        loud = powers.max(axis=0) > HEARD_NOISE * trial.noise + HEARD_LEAKS * leaks
        heard = trial.sources & (loud | (powers.mean(axis=0) > trial.levels / 2))

        crowded = full and trial.mixing > CROWDED
        allowed = DRIFT_NOISE * (trial.noise + crowded * trial.mixing) + DRIFT_ERROR * leaks
        strains = trial.drift @ trial.sources / allowed
        explained = diagonals(covariances).real @ space.powers[:size]
        hidden = 0.0 if full else self._hidden_burst(self.energies - explained)

        channels = space.colouring(size) @ adjoint(turn)
        order = np.argsort(-np.linalg.norm(channels, axis=0) * np.sqrt(trial.levels), kind="stable")
        order = order[heard[order]]
        alike = trial.alike @ trial.sources
        return Fit(
            space,
            turn[order] @ space.whitening(0, size),
            channels[:, order],
            trial.levels[order],
            (trial.noise + np.where(alike, 0.5, leaks) + crowded * np.sqrt(trial.mixing))[order],
            strain=max(np.max(strains[heard], initial=0), hidden, self._outshone()),
            alike=bool(alike[heard].any()),
            crowded=crowded,
            whole=bool(np.all(heard == trial.sources)),
            full=full and bool(trial.sources.all()),
        )

    def _hidden_burst(self, left: np.ndarray) -> float:
        """A strain above one, if a burst in the used part is too short to show over the window.

        `left` is each cell's energy outside the directions that were separated.
        """
        usual = np.median(left[self.energies > 0]) + 10 * RANGE * self.energies[self.used]
        return 2.0 * bool(np.any(left[self.used] > HEARD_NOISE * abs(usual)))

    def _outshone(self) -> float:
        """Likewise, if something far stronger outside the used part hides what is in it."""
        loudest = self.energies[self.used].max()
        return 2.0 * bool(self.space.is_noiseless and 0 < loudest < OUTSHONE * self.energies.mean())
