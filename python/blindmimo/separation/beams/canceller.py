"""The mode `cancel`: one antenna, less all that the strong signals put on it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...antennas.history import History
from ...dsp.backoff import BackOff, Budget
from ...dsp.linalg import TINY, squared
from ..findings import Findings
from ..interface import Setup
from ..outbox import Outbox
from ..results import Event, Separation
from ..sliding import MIN_SPAN
from ..space import RANGE, Space
from .nulls import GAP, Directions, Strong
from .seams import SEAM, Seam
from .tiles import BINS, Halves, Tiles, Tiling, best_tiling, powers_along, traces

# With a smaller gap among the whole window's directions, those of the tiles say what is strong.
CLEAR_GAP = 30.0
FORGETTING = 2**22  # snapshots, in which the bar for a strong signal falls by 10 dB
WORTH = 0.2  # finer tiles must lower the logarithm of the output's power by this
SHORTEST = 512  # tile
SOONEST, LATEST = 2**20, 2**23  # snapshots between two choices of the tiles
RISEN = 1.5  # the output's power, which calls for a new choice
SPARE_CHOICES, CHOICE_PERIOD = 3, 2**19
LEAST_SIZE = 0.3  # of the weights before they are scaled: the reference may lie in a null
REMAINS = 30.0  # times the noise: a direction that is kept, and that the user should know of

NOTHING_STRONG = "No signal stands out from the rest, so nothing was cancelled."


class _Beam(NamedTuple):
    weights: np.ndarray  # at each knot and bin
    left: float  # the output's power
    strong: Strong


class Canceller:
    """With `setup.sources`, that many signals are strong. Else those above the largest gap are."""

    most = 1

    def __init__(self, setup: Setup) -> None:
        self._setup, self.delay = setup, setup.window + MIN_SPAN
        self._outbox, self._findings = Outbox(), Findings(setup.window)
        self._weights = np.zeros(setup.antennas, complex)
        self._strong, self._reference = Strong(), -1
        self._removed, self._has_cancelled = 1.0, False
        self._taken = 0
        self._begin()

    @property
    def channels(self) -> np.ndarray:
        return (self._weights.conj() / (squared(self._weights).sum() or 1))[:, None]

    @property
    def filters(self) -> np.ndarray:
        return self._weights[None]

    def counters(self) -> dict[str, Any]:
        return {
            "window": self._tiling.length,
            **self._findings.counters(),
            "on": [bool(self._weights.any())],
            "sinr_db": [],
            "cancelled": self._strong.count,
            "cancelled_db": round(10 * float(np.log10(self._removed)), 2),
        }

    def add(self, snapshots: np.ndarray) -> None:
        self._taken += len(snapshots)
        self._history.append(snapshots)
        while self._position + self._setup.window + MIN_SPAN // 2 <= self._history.end:
            self._step()

    def break_off(self, slipped: bool = False) -> None:
        while self._position < self._history.end:
            self._step()
        self._begin()

    def skip(self, count: int) -> None:
        self._taken += count
        self._outbox.skip_to(self._taken)

    def scale(self, factors: np.ndarray) -> None:
        self._weights = self._weights / factors

    def take(self) -> Separation:
        return self._outbox.release(self._outbox.end, 1, everything=True)

    def last_findings(self) -> list[Event]:
        if self._has_cancelled or not self._taken:
            return []
        return self._findings.once("too-few", self._taken, NOTHING_STRONG)

    def _begin(self) -> None:
        setup = self._setup
        self._history, self._position, self._seam = History(setup.antennas), 0, Seam()
        self._tiling = Tiling(1, setup.window)
        self._tiles = self._whole = Tiles(self._history, self._tiling, setup.window, setup.stages)
        self._choices, self._budget = BackOff(SOONEST, LATEST), Budget(SPARE_CHOICES, CHOICE_PERIOD)
        self._usual = 0.0  # the output's power after the last choice

    def _step(self) -> None:
        window, first = self._setup.window, self._position
        self._setup.checkpoint()
        stop = self._position = first + window // 2
        glance = self._whole.read(first, stop + window // 2)[:: SEAM // 8].view(np.float32)
        peak = abs(glance).max()
        scale = 1.0 if 1e-6 < peak < 1e6 else 2.0 ** -max(int(np.frexp(peak)[1]), -126)
        flat = self._around(self._whole, first, scale)
        covariance = flat.mean(axis=(0, 1)).astype(complex)
        live = (
            Space.of(covariance, window).live
            if covariance.any()
            else np.ones(len(covariance), bool)
        )
        powers = Directions(covariance, live, scale).profile
        beam = self._beam(flat, powers, first, scale, live)
        is_due = beam.left > RISEN * self._usual and self._budget.allows(first)
        if beam.left and (is_due or self._choices.allows(first)):
            self._choose(first, powers, scale, live)
            beam = self._beam(flat, powers, first, scale, live)
            self._usual = beam.left
        samples = self._tiles.output(first, beam.weights, SEAM)[SEAM:]
        self._note(beam, powers, live)
        self._outbox.add(self._seam.joined(samples)[: self._history.end - first, None])
        self._history.forget(stop - window // 2 - BINS[-1] - SEAM)

    def _around(self, tiles: Tiles, first: int, scale: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(tiles.around(first, self._position, scale), posinf=0, neginf=0)

    def _strong_in(self, powers: np.ndarray, tiles: Directions) -> Strong:
        """`powers` are those of the whole window's directions."""
        given, old = self._setup.sources, self._strong
        whole, own = Strong.among(powers, given), Strong.among(tiles.profile, given)
        strong = own if whole.gap < min(CLEAR_GAP, own.gap / GAP) else whole
        # While a jammer pauses, what lay under it must not be taken for one.
        kept = old.bar * 0.1 ** (self._setup.window / 2 / FORGETTING)
        if kept > strong.bar:
            return replace(old, count=min(max(old.count, strong.count), len(powers) - 1), bar=kept)
        return strong

    def _beam(
        self, flat: np.ndarray, powers: np.ndarray, first: int, scale: float, live: np.ndarray
    ) -> _Beam:
        matrices = flat if self._tiles is self._whole else self._around(self._tiles, first, scale)
        directions = Directions(matrices, live, scale)
        rest = directions.projections(strong := self._strong_in(powers, directions))
        shares = np.einsum("tfmm->m", rest).real
        if self._reference < 0 or shares[self._reference] < shares.max() / 2:
            self._reference = int(np.argmax(shares > shares.max() * 0.9))
        weights = rest[..., self._reference, :]
        weights = weights / np.maximum(np.linalg.norm(weights, axis=-1, keepdims=True), LEAST_SIZE)
        left = max(float(powers_along(weights.conj(), matrices).mean()), 0) / scale**2
        return _Beam(weights, left, strong)

    def _choose(self, first: int, powers: np.ndarray, scale: float, live: np.ndarray) -> None:
        setup, end = self._setup, self._history.end
        self._budget.spend(first)
        self._choices.note(first, won=False)
        count = min(setup.window, 1 << (end - self._history.first).bit_length() - 1)
        start = min(first, end - count)
        if count < MIN_SPAN:
            return

        def score(halves: Halves) -> float:
            directions = Directions(halves.even, live, scale)
            rest = directions.projections(self._strong_in(powers, directions))
            left = traces(rest @ halves.odd @ rest).sum() / (traces(rest @ rest).sum() + TINY)
            return -float(np.log(max(left, TINY)))

        snapshots = self._whole.read(start, start + count) * np.float32(scale)
        tiling = best_tiling(snapshots, score, WORTH, setup.stages, SHORTEST)[0].tiling
        if tiling != self._tiling:
            self._tiling = tiling
            is_whole = tiling.bins == 1 and tiling.hop(setup.window) == self._whole.hop
            own = Tiles(self._history, tiling, setup.window, setup.stages)
            self._tiles = self._whole if is_whole else own

    def _note(self, beam: _Beam, powers: np.ndarray, live: np.ndarray) -> None:
        self._strong, count, place = beam.strong, beam.strong.count, self._outbox.end
        if not beam.left:
            return
        self._usual, self._weights = (
            min(self._usual, beam.left),
            beam.weights[-1, 0].astype(complex),
        )
        self._removed = max(powers.mean() / beam.left, 1)
        self._has_cancelled |= count > 0
        self._outbox.events += self._findings.dead(live, place)
        if self._tiles is self._whole and beam.strong.bar and powers[count] > REMAINS * powers[-1]:
            above = 10 * np.log10(powers[count] / max(powers[-1], RANGE * powers[0]))
            message = (
                f"A weaker signal, {above:.0f} dB above the noise, is kept. To cancel that too, "
                f"give {count + 1} sources."
            )
            self._outbox.events += self._findings.once("kept", place, message)
