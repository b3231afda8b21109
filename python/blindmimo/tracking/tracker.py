"""The tracks of one stream, which it runs the loop on: forwards, and again over what has passed."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..antennas.history import History
from ..dsp.linalg import Matrix
from ..dsp.series import Series
from . import state as at
from .backends import AheadLoop, Loop
from .basis import DelayBasis
from .blocks import LEAST_BLOCK, MOST_BLOCK, Plan, Stream
from .decide import SoftSymbols
from .lookahead import Lookahead
from .noise import Noise
from .observation import Source, decimator
from .track import Log, Track, copied

MOST_BLOCKS, LOG_BYTES = 256, 2**23  # of one call to the loop
# A second thread runs ahead after so many symbols in which nothing has happened, if that many more
# have been pushed. Its logs may be so many times as long.
CALM_SYMBOLS, AHEAD_LOGS = 2048, 4
SENIOR = 1024  # updates

Given = Mapping[Track, Sequence[tuple[int, SoftSymbols]]]  # with the number of each one's first


class Tracker:
    """It has reached the time `now`. `work` counts its blocks, their symbols, fits and passes."""

    def __init__(
        self, loop: Loop, basis: DelayBasis, history: History, sps: int, bandwidth: float, now: int
    ) -> None:
        self.loop, self.basis, self.now = loop, basis, now
        self._history, self._sps, self._bandwidth = history, sps, bandwidth
        self.state_type = at.channel_state(history.antennas, basis.shapes)
        self.shared = np.zeros(1, at.array_state(history.antennas))
        self.shared["first"], self.shared["stop"] = -np.inf, now
        self.shared["gain"], self.shared["length"] = 1, MOST_BLOCK
        self.shared["basis"] = _some_directions(self.shared["basis"].shape[1:])
        self.log, self.tracks = Log(self.shared.dtype), list[Track]()
        self.log.replace(now, now, self.shared)
        self.shared = self.log.records  # so that what is known before the start is logged too
        self._left = Series(np.complex64, basis.rate, history.antennas)
        self.work = Counter[str]()
        taps, lead = decimator(sps, bandwidth)
        self.margin = 2 * basis.reach * sps + max(lead, taps.shape[1] - lead - sps)  # snapshots
        self.noise_gain = float(np.sum(taps**2)) * sps / basis.rate  # on the noise of a symbol
        self.helper: AheadLoop | None = None  # the same loop, if it may run on a second thread
        self._ahead: Lookahead | None = None
        self._calm = now  # since this time

    def advance(self, plan: Plan) -> np.void | None:
        """Runs forwards from `now`. Gives the state after the last block, unless there was none."""
        tracks = [each for each in self.tracks if each.leave > self.now]
        if not plan.watch:
            self._left.keep(np.inf)
        if self.helper and not self._is_ahead(plan, tracks):
            plan = self._look_ahead(self.helper, plan, tracks)
        log = self._ahead.take(plan, self._left) if self._ahead else self.shared[:0]
        self._count(log, tracks)
        if not len(log) and not self._is_ahead(plan, tracks):
            self._ahead, log = None, self._run(plan, self.shared, tracks, keeps_left=True)
        if not len(log):
            return None
        self.log.replace(self.now, np.inf, log)
        self.shared, self.now = log[-1:], int(log["stop"][-1])
        if log["flags"][-1] & plan.stops:
            self._calm = self.now
        return log[-1]

    def rewind(self, time: int, noise: np.ndarray | None = None) -> None:
        """The next run starts there, from the states of then, but with that `noise` if given."""
        for track in self.tracks:
            if track.leave > time and len(track.log.records):
                track.state = track.log.before(time)
        self.shared, self.now, self._ahead = self.log.before(time), time, None
        if noise is not None:
            for name in ("gain", "dc", "level"):
                self.shared[name] = noise[name]
            Noise.of(noise[0]).store(self.shared[0])

    def run_back(
        self,
        tracks: list[Track],
        start: int,
        end: int,
        known: float,
        shared: np.ndarray,
        without: Collection[Track] = (),
    ) -> np.ndarray:
        """Runs those tracks from one time back to another, until they have all begun.

        Copies of all others, but those `without`, take part with what they knew before the time
        `known`. It gives the shared state after the first block.
        """
        others = [
            x
            for x in self.tracks
            if x not in [*tracks, *without] and x.enter < start and x.leave > end
        ]
        forks = [each.fork(min(known, each.leave)) for each in others]
        for each in forks:  # of two that follow one sender, the younger is dropped
            each.state["updates"] += SENIOR
        return self._run_whole(start, end, shared, tracks, forks)

    def again(self, first: int, stop: int, given: Given) -> dict[Track, Track]:
        """Copies of the tracks, run between those times with some symbols given."""
        forks = {x: x.fork(first) for x in self.tracks if x.enter < stop and x.leave > first}
        known = {forks[track]: each for track, each in given.items() if track in forks}
        before = self.work["symbols"]
        self._run_whole(first, stop, self.log.before(first), [*forks.values()], [], known)
        self.work["turbo symbols"] += self.work["symbols"] - before
        return forks

    def source(self, first: int, stop: int) -> Source:
        """The snapshots for the blocks between those times."""
        ends = first * self._sps - self.margin, stop * self._sps + self.margin
        return Source.of(self._history.held(*ends), self._sps, self._bandwidth)

    @property
    def residual(self) -> Source:
        """What the tracks have left in the blocks that were watched."""
        rows = self._left.held[: max(self.now - self._left.first, 0)]
        rate = self.basis.rate
        return Source.of((rows.reshape(-1, rows.shape[2]), self._left.first * rate), rate)

    @property
    def left_from(self) -> int:
        """The time from which it has that."""
        return self._left.first if self._left.first < self._left.end else self.now

    def left(self, first: int, stop: int) -> Matrix:
        """(n · rate, M) of that, with zeros where it has none."""
        return self._left.read(first, stop).reshape(-1, self._history.antennas)

    def forget(self, before: float, tracks: set[Track]) -> None:
        """Drops what lies before that time, and those tracks."""
        self._left.keep(before)
        self.log.forget(before)
        self.tracks = [each for each in self.tracks if each not in tracks]
        for track in self.tracks:
            track.outputs.keep(track.symbol_at(before))
            track.log.forget(before)

    def _is_ahead(self, plan: Plan, tracks: list[Track]) -> bool:
        return bool(self._ahead and self._ahead.serves(plan, tracks))

    def _look_ahead(self, loop: AheadLoop, plan: Plan, tracks: list[Track]) -> Plan:
        """Begins, if all is calm. Gives the plan, cut short if it can only begin a little later."""
        self._ahead, pushed, now, sps = None, self._history.ahead, self.now, self._sps
        is_calm = now - self._calm >= CALM_SYMBOLS and plan.end == math.inf
        if not (pushed and tracks and is_calm) or any(
            each.enter > now or each.leave < math.inf for each in tracks
        ):
            return plan
        snapshots, origin = pushed
        first = -(-(origin + self.margin) // sps)
        end = (origin + len(snapshots) - self.margin) // sps
        if end < plan.available + CALM_SYMBOLS:
            return plan
        if now < first:
            return plan._replace(due=min(plan.due, first))
        blocks = AHEAD_LOGS * self._most_blocks(tracks)
        end = min(end, now + 2 * blocks * MOST_BLOCK)
        streams = {each: each.stream(now, end, blocks, in_place=False) for each in tracks}
        shape = end - now, self.basis.rate, self._history.antennas
        self._ahead = Lookahead(
            loop,
            Source.of(pushed, sps, self._bandwidth),
            plan._replace(available=end),
            self.shared,
            streams,
            np.empty(blocks, self.shared.dtype),
            np.zeros(shape, np.complex64) if plan.watch else None,
        )
        self._history.when_returned(self._stop_ahead)
        return plan

    def _stop_ahead(self) -> None:
        self._ahead = None

    def _most_blocks(self, tracks: list[Track]) -> int:
        """In one call to the loop."""
        most = LOG_BYTES // (self.state_type.itemsize * max(len(tracks), 1))
        return min(max(most, 1), MOST_BLOCKS)

    def _count(self, log: np.ndarray, tracks: list[Track]) -> None:
        if len(log):
            work = self.work
            work["blocks"] += len(log)
            work["symbols"] += int(log["stop"].max() - log["first"].min())
            work["fits"] += np.count_nonzero(log["flags"] & at.FITTED) if tracks else 0
            work["passes"] += int(log["passes"].sum())

    def _run_whole(
        self,
        start: int,
        end: int,
        shared: np.ndarray,
        tracks: list[Track],
        others: list[Track],
        given: Given | None = None,
    ) -> np.ndarray:
        """Until `end`, or until no track is left. Gives the first block's shared state."""
        opening, now = None, start
        while now != end and any(each.enter < now or end > start for each in tracks):
            some = [each for each in tracks + others if each.enter < now or end > start]
            log = self._run(
                Plan(now, end, end, end, at.ENDED | at.LOST, watch=True), shared, some, given
            )
            shared, opening = log[-1:], log[:1] if opening is None else opening
            now = int(shared["stop" if end > start else "first"][0])
            if end < start:
                end = int(min(max(end, min(each.enter for each in tracks)), now))
        return shared if opening is None else opening

    def _run(
        self,
        plan: Plan,
        shared: np.ndarray,
        tracks: list[Track],
        given: Given | None = None,
        keeps_left: bool = False,
    ) -> np.ndarray:
        """One call to the loop. Gives the shared states after its blocks."""
        way, start = plan.way, plan.start
        most = self._most_blocks(tracks)
        longest = 2 * max(MOST_BLOCK, int(shared["length"][0]))
        reach = min(way * (plan.available - start), max(way * (plan.due - start), 0) + longest)
        reach = min(reach, abs(plan.end - start), most * longest // 2)
        if reach <= 0:
            return shared[:0]
        blocks = min(int(reach) // LEAST_BLOCK + 2, most)
        first, stop = sorted((start, start + way * int(reach)))
        streams, given = [], given or {}
        for each in tracks:
            more = self.basis.reach * (each in given)  # the symbols that reach into the blocks
            streams.append(stream := each.stream(first - more, stop + more, blocks))
            stream.given = _known(stream, given[each]) if each in given else None
        left = None
        if keeps_left and plan.watch:
            left = self._left.cover(first, stop).reshape(-1, self._history.antennas), first
        log = np.empty(blocks, shared.dtype)
        plan = plan._replace(available=start + way * int(reach))
        log = log[: self.loop.run(self.source(first, stop), plan, shared, streams, log, left)]
        for track, stream in zip(tracks, streams, strict=True):
            states = stream.log[: stream.logged]
            if len(states) and way > 0:
                track.go_on(states)
            elif len(states):
                track.state = states[-1:]
                track.log.replace(states["first"][-1], start, copied(states[::-1]))
        self._count(log, tracks)
        return log


def _known(stream: Stream, given: Sequence[tuple[int, SoftSymbols]]) -> SoftSymbols:
    """One for each of its outputs."""
    low, count = stream.first, len(stream.outputs)
    known = SoftSymbols(np.zeros(count, np.complex64), np.ones(count, np.float32))
    for symbol, soft in given:
        ours = slice(max(symbol - low, 0), max(symbol + len(soft.mean) - low, 0))
        theirs = slice(max(low - symbol, 0), max(low + count - symbol, 0))
        known.mean[ours], known.variances[ours] = soft.mean[theirs], soft.variances[theirs]
    return known


def _some_directions(shape: tuple[int, ...]) -> Matrix:
    """Orthonormal columns that every channel has a part in."""
    if not shape[0]:
        return np.zeros(shape, np.complex64)
    return np.linalg.qr(np.random.default_rng(0).normal(size=shape))[0]
