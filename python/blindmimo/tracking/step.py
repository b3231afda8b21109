"""One turn of the loop, on one block: predict, equalise, decide, update and test.

The first pass is linear, on the predicted channels. Where its outputs are worse than predicted, or
noisy, later passes cancel the soft decisions and equalise what is left, on the fitted channels.
lib/kernel/tracking/step.cc is the twin.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..detection.quality import CLEAN
from ..dsp.linalg import Matrix, squared
from ..frames.constellations import Constellation
from . import verdicts
from .decide import Columns, Decided, SoftSymbols, decide
from .equalise import equalise
from .noise import Noise
from .observation import Observation
from .predict import Model, powers, predict
from .state import FALTERED, FITTED, ROSE, SPOILT
from .update import LEARNING, Fit, committed, fit, with_echoes

MAX_PASSES = 5
SURE = 1 / 64  # of the squared gap: with less error, one symbol in ten million is wrong
SETTLED = 2e-3  # of the squared gap: decisions that have moved by less need no new fit
LEEWAY = 1.04  # times the predicted error, beside CHANCE spreads
CHANCE = 3.0
SWAMPED = 0.01  # of the squared gap: a sudden error above that may be a newcomer's leak
MISMATCH = 0.03  # of the samples' power, that a prediction may miss by
MOST_LEVERAGE = 0.6
# A block needs no fit while its Kalman gain would be below the first figure, or the channels'
# errors add less than the second share to the noise. They must also be below the third share of
# each channel's power, and few blocks must have had none.
WORTH_A_FIT = 0.35
HARMLESS = 0.04
MATURE = 0.02
MOST_SKIPPED = 15
# Echoes are sought in a new user's first fits, and then in one of so many: fewer if errors matter.
YOUNG = 3
PROBED_EVERY = 16
PROBED_IF_NOISY = 4
DC_JUMP = 4.0  # times the power that chance gives the mean
LARGE_DC = 4.0  # or times the noise's
DC_GAIN = 0.125
# Blocks shrink if the first pass has errors above this share of the squared gap, and twice the
# predicted ones. They grow if it stays well below.
ROUGH = 1 / 40
SMOOTH = 1 / 100
SMOOTHER = 1.3
SHRINKING = 0.6
GROWING = 1.25
LEAST_PROGRESS = 8  # a user who fails within so many symbols of a block's edge is lost in all of it
MOST_LEARNT = 5.0  # times the usual error: a failure stays sudden for some blocks
STRAYED = 0.4  # of the gap: a phase that strays further within one block may have slipped


@dataclass(frozen=True, eq=False)
class Member:
    """One user's part in a block."""

    begin: float  # of its symbols
    end: float
    points: Constellation
    given: SoftSymbols | None  # from symbol `given_from` on
    given_from: int


@dataclass(eq=False)
class Step:
    """Runs forwards in time with a `way` of 1, and backwards with −1. `run` fills the rest."""

    seen: Observation
    shared: np.void
    members: list[Member]
    way: int
    states: np.ndarray
    decided: list[Decided] = field(default_factory=list)
    columns: list[Columns] = field(default_factory=list)
    silent: list[int | None] = field(default_factory=list)  # each user's new edge, as a symbol
    sound: dict[int, int] = field(default_factory=dict)  # of failing users: their good symbols
    left: Matrix | None = None
    _is_cut: bool = False  # at a step, so that it must run again

    def run(self, must_fit: bool) -> None:
        seen, shared = self.seen, self.shared
        self._noise = self._usual_noise = Noise.of(shared)
        self._dc, self._rose = np.zeros_like(shared["dc"]), False
        self._predicted = model = predict(self.states, seen, self._noise)
        self.shifts = model.shifts
        shared["flags"], shared["level"] = SPOILT * seen.spoilt, seen.level
        if not self.members:
            self.left, shared["passes"] = seen.samples, 0
            self._measure_noise(self.left, self.left[:0], 0)
            return self._commit_noise()

        unknown = np.ones(len(self.members))
        first, expected = equalise(model, seen.samples, self._noise, seen.level, unknown)
        self._decide(first, expected, None)
        errors, shared["passes"] = self._errors(), 1
        good = errors < expected * (LEEWAY + CHANCE / np.sqrt(seen.block.length))
        sure = errors < SURE * self._gaps
        ends = any(edge is not None for edge in self.silent)
        if np.all(good & sure) and not (must_fit or ends or self._is_worth_a_fit()):
            self.states = model.states
            self.states["carrier"] = [each.carrier for each in self.decided]
            self.states["clock"] = [each.clock for each in self.decided]
            shared["skipped"] += 1
        else:
            self._null_newcomers(expected)
            self._iterate(again=not np.all(good & sure))
        self._is_cut = self._meets_step(first, expected)
        if self._is_cut:
            return None
        self._test(first)
        if np.any(errors > np.maximum(2 * expected, ROUGH * self._gaps)):
            shared["length"] *= SHRINKING
        elif np.all(errors < np.maximum(SMOOTHER * expected, SMOOTH * self._gaps)):
            shared["length"] *= GROWING

    @property
    def has_strayed(self) -> bool:
        return not self._is_cut and any(map(self._strays, range(len(self.decided))))

    def _strays(self, user: int) -> bool:
        phase = self.decided[user].phase[self.columns[user].counted]
        return bool(len(phase) and np.ptp(phase) ** 2 > STRAYED**2 * self.members[user].points.gap)

    @property
    def _gaps(self) -> np.ndarray:
        return np.array([each.points.gap for each in self.members])

    def _errors(self) -> np.ndarray:
        return np.array([each.variance for each in self.decided])

    def _sound_symbols(self, user: int, first: Matrix, state: np.void) -> int:
        """How many of the `first` pass were good before it failed. Zero if that is at an edge."""
        block = self.seen.block
        outputs = first[block.basis.reach :][: block.length, user][:: self.way]
        sound = verdicts.until_astray(outputs, state["error"], self.members[user].points)
        return sound if LEAST_PROGRESS <= sound <= block.length - LEAST_PROGRESS else 0

    def _meets_step(self, first: Matrix, expected: np.ndarray) -> bool:
        """Whether a known user's channel leaps within the block: a fit across that spoils it all.

        The `first` pass was good up to there. If the later ones are too, it was an interferer.
        """
        for user, (state, decided) in enumerate(zip(self.states, self.decided, strict=True)):
            usual = verdicts.SUDDEN * max(state["error"], expected[user])
            is_spoilt = decided.variance > max(usual, SURE * self._gaps[user]) or self._strays(user)
            if state["updates"] > YOUNG + 1 and (is_spoilt or self.silent[user] is not None):
                sound, counted = self._sound_symbols(user, first, state), self.columns[user].counted
                if sound > (0 if is_spoilt else counted.stop - counted.start + LEAST_PROGRESS):
                    self.sound[user] = sound
        return bool(self.sound)

    def _is_worth_a_fit(self) -> bool:
        model, block = self._predicted, self.seen.block
        variance = model.states["covariance"][model.terms][:, 0]
        power = model.by_user(powers(model.values, self._noise, self.seen.level))
        rate = block.basis.rate
        loss = variance.sum() * rate
        return bool(
            self.shared["skipped"] >= MOST_SKIPPED
            or (variance.max() * block.length * rate > WORTH_A_FIT and loss > HARMLESS)
            or np.any(model.by_user(variance) > MATURE * power)
        )

    def _decide(self, outputs: Matrix, expected: np.ndarray, before: list[Decided] | None) -> None:
        self.decided, self.columns, self.silent = [], [], []
        for user, (member, state) in enumerate(
            zip(self.members, self._predicted.states, strict=True)
        ):
            usual = before[user].variance if before else state["error"]
            where, edge = self._place(user, outputs[:, user], min(expected[user], 2 * usual))
            variance = min(expected[user], max(member.points.gap / 4, usual))
            variance = variance if before else max(variance, usual)
            leaks, earlier = self.seen.block.basis.leaks, before[user] if before else None
            self.decided.append(decide(outputs[:, user], where, state, variance, leaks, earlier))
            self.columns.append(where)
            self.silent.append(edge)

    def _place(self, user: int, outputs: Matrix, variance: float) -> tuple[Columns, int | None]:
        """Where a user sends, and the symbol at which it falls silent."""
        block, member = self.seen.block, self.members[user]
        reach, count = block.basis.reach, len(outputs)
        zero = block.first - reach - int(self.shifts[user])  # the first column's symbol
        low, high = (int(np.clip(each - zero, 0, count)) for each in (member.begin, member.end))
        edge = None
        if self.way > 0:
            start = max(low, reach)
            kept = verdicts.until_silent(outputs[start:high], variance, member.points)
            if kept is not None:
                high = start + kept
                edge = zero + high
        else:
            start = min(high, count - reach)
            kept = verdicts.until_silent(outputs[low:start][::-1], variance, member.points)
            if kept is not None:
                low = start - kept
                edge = zero + low
        inside = max(low, reach), max(min(high, count - reach), max(low, reach))
        given = None
        if member.given:
            numbers = zero + np.arange(count) - member.given_from
            held = (numbers >= 0) & (numbers < len(member.given.mean))
            mean, variances = (
                each.take(numbers, mode="clip") for each in vars(member.given).values()
            )
            given = SoftSymbols(mean, np.where(held, variances, 1))
        return Columns(block.columns, slice(low, high), slice(*inside), member.points, given), edge

    def _null_newcomers(self, expected: np.ndarray) -> None:
        """Tries an MVDR filter on users whose decisions are suddenly no good.

        A fit to decisions that follow a strong newcomer would lose the user to it.
        """
        seen, model, before = self.seen, self._predicted, self._errors()
        swamped = before > np.maximum(SWAMPED * self._gaps, verdicts.SUDDEN * model.states["error"])
        swamped &= before > 2 * expected
        if not swamped.any():
            return
        core = seen.samples[seen.block.core]
        noise = self._noise.measured(core, core[:0], len(core))
        noise = noise.loaded(MISMATCH * squared(model.values).sum() / core.shape[1])
        outputs, _ = equalise(model, seen.samples, noise, seen.level, np.ones(len(before)))
        decided, columns, silent = self.decided, self.columns, self.silent
        self._decide(outputs, self._gaps / 4, None)
        for user in np.flatnonzero(~swamped | (self._errors() > before)):
            self.decided[user], self.columns[user] = decided[user], columns[user]
            self.silent[user] = silent[user]

    def _iterate(self, again: bool) -> None:
        """Fits and equalises in turns, until the decisions rest."""
        seen, block, gap = self.seen, self.seen.block, self._gaps.min()
        updates = self._predicted.states["updates"]
        every = PROBED_IF_NOISY if np.any(self._errors() > SURE * self._gaps) else PROBED_EVERY
        probes = updates.min() < YOUNG or updates.max() % every == 0
        while True:
            fitted = self.decided
            sent = SoftSymbols(
                np.column_stack([each.sent for each in fitted]),
                np.column_stack([each.soft.variances for each in fitted]),
            )
            found, changed = self._fit(fitted, sent)
            if probes and (
                wider := with_echoes(
                    self._on_clocks(fitted), found, sent.mean, self._noise, seen.level, gap
                )
            ):
                self._predicted.states["covariance"] = wider.states["covariance"]
                self._predicted = replace(self._predicted)
                (found, changed), again = self._fit(fitted, sent), True
            else:
                probes = False
            if not (again or changed):
                break
            variances = [
                each.soft.variances[where.on].mean() if where.on.stop > where.on.start else 0
                for each, where in zip(fitted, self.columns, strict=True)
            ]
            change, expected = equalise(
                found.model, found.left, self._noise, seen.level, np.array(variances)
            )
            # Leave-one-out: the fit has taken up this share of each symbol's own noise.
            kept = 1 - min(found.taps / block.length, MOST_LEVERAGE)
            self._decide(sent.mean + change / np.float32(kept), expected / kept, fitted)
            self.shared["passes"] += 1
            moved = [
                squared(new.soft.mean - old.soft.mean)[where.counted].sum() / block.length
                for new, old, where in zip(self.decided, fitted, self.columns, strict=True)
            ]
            rests = np.all(moved < SETTLED * self._gaps + self._errors() ** 2 / 8)
            is_unsure = np.any(self._errors() > SURE * self._gaps)
            goes_on = not rests or changed and is_unsure and self.shared["passes"] == 2
            if self.shared["passes"] >= MAX_PASSES or not goes_on:
                break
        self.left = found.left
        carriers = np.array([each.carrier for each in fitted])
        self.states = committed(found, carriers, self._noise, seen.level, gap, self.way)
        self._overlap = found.overlap
        self._swapped = verdicts.swapped(self._predicted, found, self._noise, seen.level)
        self._commit_noise()

    def _on_clocks(self, decided: list[Decided]) -> Model:
        states = self._predicted.states.copy()
        states["clock"] = [each.clock for each in decided]
        return replace(self._predicted, states=states)

    def _fit(self, decided: list[Decided], sent: SoftSymbols) -> tuple[Fit, bool]:
        """Also measures the noise, and says whether that has changed."""
        found = fit(self._on_clocks(decided), self.seen, sent, self._noise)
        return found, self._measure_noise(found.left, found.undecided, found.taps)

    def _measure_noise(self, left: Matrix, undecided: Matrix, taps: float) -> bool:
        """A DC that has jumped is taken out of the samples and of `left`."""
        seen, core = self.seen, left[self.seen.block.core]
        mean = core.mean(axis=0)
        is_large = squared(mean).mean() > LARGE_DC * self._noise.power
        freedom = max(len(core) - taps - 1, len(core) / 2)
        block_noise = self._noise.measured(core - mean, undecided, freedom)
        self._noise, changed, self._rose = self._usual_noise.followed(block_noise, seen.level)
        self._dc = DC_GAIN * mean
        size = powers(mean[None], self._noise, seen.level)[0] * len(core)
        if is_large or size > DC_JUMP * seen.block.basis.rate or not self._usual_noise.count:
            self.shared["dc"] += mean
            left -= mean
            if left is not seen.samples:
                seen.samples -= mean
            self._dc, changed = 0 * mean, True
        return changed

    def _commit_noise(self) -> None:
        self._noise.store(self.shared)
        self.shared["dc"] += self._dc
        self.shared["flags"] |= FITTED | ROSE * self._rose
        self.shared["skipped"] = 0

    def _test(self, first: Matrix) -> None:
        """Finds the users who are lost, and how much of the `first` pass was still good."""
        for user, (decided, where) in enumerate(zip(self.decided, self.columns, strict=True)):
            state = self.states[user]
            state["score"] = verdicts.score(decided, where, state)
            if self.left is not None and self._swapped[user]:
                state["score"] = -np.inf
            if (
                self.left is not None
                and where.counted.stop - where.counted.start >= verdicts.SHOWN_SYMBOLS
            ):
                older = self.states["updates"] * len(first.T) - np.arange(len(first.T))
                if np.any((self._overlap[user] > verdicts.SAME) & (older > older[user])):
                    state["score"] = -np.inf
            self.shared["flags"] |= FALTERED * verdicts.is_sudden(decided, where, state, CLEAN)
            is_lost = state["score"] < -verdicts.DROP
            if is_lost or verdicts.is_sudden(decided, where, state):
                sound = self._sound_symbols(user, first, state)
                if is_lost or sound:
                    self.sound[user] = sound
            state["error"] += LEARNING * (
                min(decided.variance, MOST_LEARNT * state["error"]) - state["error"]
            )
            state["wander"] = max(
                state["wander"] + LEARNING * (decided.wander - state["wander"]),
                decided.wander / 2,
                0,
            )
