"""Separates one window of snapshots: which sources it holds, their filters and their channels."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..antennas.arrays import Shape
from ..dsp.linalg import Matrix, adjoint, polar, random_stiefel, squared, unit_rows
from ..dsp.spectra import blocks_of, kurtosis_sigmas
from .carriers import shared_carrier
from .cells import CELL
from .copies import copies_in, late_coherence
from .evening import noise_levels
from .fit import RESTARTS, Fit
from .judging import Trial, judge
from .outputs import Whitened, diagonals, powers_of
from .sharing import shared_in
from .space import MAX_SOURCES, NOISE_SNAPSHOTS, RANGE, Space, filtered_edge
from .stages import Stages
from .tied import fit_tied
from .tracks import CONTINUED
from .unmixing import refine, search

MIN_CELLS = 2
PLAIN_ENERGY = 1e12  # a window beyond this or its inverse is scaled, for float32's sake
# Outputs whose cross-cumulant is above this are still mixed, by about 18 dB. A search starts anew.
MIXED = 0.015
DISTORTION = 0.03  # a direction with less of the strongest one's power may hold nothing else
# With all directions taken, this much dependence means a source that has no output.
CROWDED = 0.008
DEPENDENT = 2 * MIXED  # with directions to spare. Senders of BPSK on one clock reach half of it.
NOTABLE = 0.02  # an output that shares less with others only has its SINR lowered
NOISY = 0.02  # with this share of noise, an output is hurt by sources that pass for noise
SUSPECT = 0.001  # from this on, the sources are tried as ones that correlate
# Snapshots of windows: until that is tried again, or all directions are; and between two
# measurements of what the outputs share, while they share nothing.
RETRY, RECHECK = 2**20, 2**18
# The weakest direction is tried as a source's if it is within this ratio of the last that is one.
# It is kept if the sources then come out so many times as distinct.
NEAR, CLEANER = 100.0, 1.5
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
# That direction is looked for in so many short parts, unless such parts differ more in energy.
GLIMPSES, GLIMPSE, STEADY = 4, 2048, 4.0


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
    if not energies.all():  # missing cells would pass for a pause of all sources, and of the noise
        present = np.flatnonzero(energies)
        used = slice(*np.searchsorted(present, used.indices(len(energies))[:2]).tolist())
        if used.start == used.stop:
            return Fit.empty(snapshots.shape[1])
        snapshots = snapshots.reshape(-1, CELL, snapshots.shape[1])[present]
        snapshots = snapshots.reshape(-1, snapshots.shape[2])
        covariance, energies = stages.covariance(snapshots)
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
        count = len(self.snapshots)
        size, wait = self._dimension(previous), max(previous.wait - count, 0)
        if not size:
            empty = Fit.empty(len(self.space.live), strain=self._hidden_burst(self.energies))
            return replace(empty, wait=wait)
        if size not in previous.starts and self._is_smeared():
            return replace(Fit.empty(len(self.space.live), strain=2.0), wait=wait)
        if previous.is_tied and len(previous.filters) == size:
            start = unit_rows(previous.starts[size] @ self.space.colouring(size))
            if tied := fit_tied(self.space, self._whitened, start, is_known=True):
                return tied

        trials, live = self._trials(size, previous), len(self.space.powers)
        trial, lean = trials[0], trials[-1]
        is_needed = trial.size == live and trial.distinctness > CLEANER * lean.distinctness
        chosen = lean if _is_clean(lean) and not is_needed else trial
        carrier, shared, trusted = None, np.zeros(chosen.size), previous.trusted - count
        copies, fades = np.zeros(chosen.size, bool), False
        if trusted <= 0 or chosen.size not in previous.starts:
            copies, fades = self._copies(chosen, previous)
            chosen = replace(chosen, sources=chosen.sources & ~copies)
            carrier = shared_carrier(self.whitened[trial.size], self.space.colouring(trial.size))
            shared = shared_in(chosen, self.whitened[chosen.size], carrier, chosen.size == live)
            trusted = RECHECK * (shared.max() <= SUSPECT and not copies.any())
        # What remains is no noise, but is taken as that, and is strong enough to matter.
        is_short = trial.size == live > (chosen.sources | copies).sum() >= live / 2
        is_short = is_short and chosen.noise[chosen.sources].max() > NOISY and self._is_signal()
        fit = self._described(chosen, shared + is_short * chosen.noise, carrier is not None)
        is_odd = fit.dependent or fit.crowded or fit.alike or is_short or shared.max() > SUSPECT
        is_odd = is_odd or copies.any()
        if not previous.wait and (is_odd or fit.strain > 1 and chosen.size not in previous.starts):
            if tied := fit_tied(self.space, self._whitened, trial.turn, is_known=False):
                return tied
            wait = RETRY
        return replace(
            fit,
            # The beat of two carriers is no movement, and a long window resolves it.
            strain=max(fit.strain, trial.smear / SMEAR, 2.0 * fades) * (carrier is None),
            crowded=fit.crowded or bool(is_short),
            echoes=bool(copies.any()),
            full=fit.full or is_needed,
            wait=wait if previous.wait or trial.size == chosen.size else RETRY,
            trusted=trusted,
            starts={each.size: each.turn @ self.space.whitening(0, each.size) for each in trials},
            restarts=RESTARTS if trial.mixing < MIXED else int(not _is_clean(lean)),
        )

    def _copies(self, trial: Trial, previous: Fit) -> tuple[np.ndarray, bool]:
        colouring = self.space.colouring(trial.size)
        strengths = squared(colouring @ adjoint(trial.turn)).sum(axis=0) * trial.levels
        before = unit_rows(previous.filters @ colouring)
        was_kept = squared(before @ adjoint(trial.turn)).max(axis=0, initial=0) > CONTINUED
        late = late_coherence(self.whitened[trial.size], trial.turn)
        return copies_in(trial, late, strengths, was_kept)

    def _trials(self, size: int, previous: Fit) -> list[Trial]:
        """The best in about so many directions, and then in ever fewer until one is clean."""
        live, rng = len(self.space.powers), np.random.default_rng(0)
        trial = self._trial(size, previous.starts.get(size))
        for _ in range(previous.restarts):
            if trial.mixing < MIXED:
                break
            size += size == live - 1 and live <= MAX_SOURCES
            again = self._trial(size, None, random_stiefel(rng, size, size))
            trial = min(trial, again, key=lambda each: each.mixing)
        trials = [trial]
        while not _is_clean(trials[-1]) and (size := self._fewer(trials[-1])):
            trials.append(self._trial(size, previous.starts.get(size)))
        return trials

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
        # A mixture of sources may seem Gaussian too. That matters if it is not far below the rest.
        is_near = (
            0 < size == live - 1 and self.space.powers[size - 1] < NEAR * self.space.powers[-1]
        )
        return live if is_near and not previous.wait or self._is_signal() else size

    def _is_smeared(self) -> bool:
        """Whether steady signals move so far in the window that a search in it would be in vain."""
        count, space = len(self.snapshots), self.space
        if count < GLIMPSES**2 * GLIMPSE // 2:
            return False
        energies = blocks_of(self.energies[None], GLIMPSE // CELL).mean(axis=2)
        if energies.max() > STEADY * energies.min():
            return False
        filters = adjoint(space.basis).astype(np.complex64)
        starts = np.linspace(0, count - GLIMPSE, GLIMPSES).astype(int)
        parts = [
            self.stages.covariance(self.snapshots[n : n + GLIMPSE], filters)[0] for n in starts
        ]
        brief = np.linalg.eigvalsh(parts).max(axis=0)[::-1]
        return bool(np.any(space.powers > SMEAR * np.maximum(brief, RANGE * brief[0])))

    def _is_signal(self) -> bool:
        """Whether the weakest direction is not Gaussian."""
        live = len(self.space.powers)
        weakest = self._signals(live - 1, live)[:, 0]
        return kurtosis_sigmas(weakest, NOISE_SNAPSHOTS) > KURTOSIS_SIGMAS

    def _signals(self, first: int, stop: int) -> np.ndarray:
        filters = self.space.whitening(first, stop).astype(np.complex64)
        return self.stages.filtered(self.snapshots, filters)

    def _whitened(self, size: int) -> Whitened:
        if size not in self.whitened:
            self.whitened[size] = Whitened(self._signals(0, size), self.stages)
        return self.whitened[size]

    def _trial(self, size: int, filters: Matrix | None, turn: Matrix | None = None) -> Trial:
        """From earlier `filters`, or else by a search that starts at `turn` or the identity."""
        space = self.space
        whitened = self._whitened(size)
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

    def _described(self, trial: Trial, shared: np.ndarray, has_carrier: bool) -> Fit:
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
        noise = trial.noise + np.where(alike, 0.5, leaks)
        shared = np.maximum(shared, (crowded or trial.mixing > DEPENDENT) * np.sqrt(trial.mixing))
        is_shared = bool(np.any((shared > np.maximum(noise, NOTABLE))[heard]))
        return Fit(
            space,
            turn[order] @ space.whitening(0, size),
            channels[:, order],
            trial.levels[order],
            (noise + shared)[order],
            strain=max(np.max(strains[heard], initial=0), hidden, self._outshone()),
            alike=bool(alike[heard].any()),
            crowded=crowded or full and is_shared and not has_carrier,
            dependent=is_shared and (not full or has_carrier),
            whole=bool(np.all(heard == trial.sources)),
            full=full and bool(trial.sources.all()),
        )

    def _hidden_burst(self, left: np.ndarray) -> float:
        """A strain above one, if a burst in the used part is too short to show over the window.

        `left` is each cell's energy outside the directions that were separated.
        """
        usual = np.median(left) + 10 * RANGE * self.energies[self.used]
        return 2.0 * bool(np.any(left[self.used] > HEARD_NOISE * abs(usual)))

    def _outshone(self) -> float:
        """Likewise, if something far stronger outside the used part hides what is in it."""
        loudest = self.energies[self.used].max()
        return 2.0 * bool(self.space.is_noiseless and 0 < loudest < OUTSHONE * self.energies.mean())
