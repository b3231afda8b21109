"""Detects OFDM slots from what the earlier ones have shown, for as long as that passes its checks.

Frames are taken in groups. Within one, each starts from the same prediction, so neither chunks nor
threads change a result. The prediction is brought up to date between groups.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..acquisition.starts import Start
from ..antennas.history import Stretch
from ..blas import one_blas_thread
from ..detection.streams import Streams
from ..limits import SAMPLE_BYTES
from ..link import Link
from .checks import FRAME_SPREADS, LEEWAY, Checks, header_excess
from .continuity import Clocks, Rotations
from .interface import Measured, Measuring, Pass, Prediction
from .learning import Learner, beams_for, power_of, white
from .output import Output

# Groups double from the first size while all is well, up to so many frames, symbols and bytes.
# The channel is averaged over a few groups. If errors grow, it has moved, and both shrink.
FIRST_GROUP, MAX_GROUP, GROUP_SYMBOLS, GROUP_BYTES = 4, 256, 2**18, 2**27
MEMORY_GROUPS, SHRINKING = 3, 4
MAX_STALE = 32  # such groups, after which a blind start tells what the errors should be
MATURE, FITTED_EVERY = 0.02, 8  # with less youth, a still channel is fitted in one frame of so many
MAX_USUAL = 1.5  # times the first tracked error, however poor the blind start was
SUMMED = ("gram", "matched", "dc", "residual")

Group = list[tuple[Measured, int]]  # pieces, and how many frames of each have passed
# One more check, which keeps the frames before the first that fails
Vet = Callable[[Streams], Streams]


class SteadyTracker:
    """`rehearse` comes first."""

    def __init__(self, link: Link, run: Pass, start: Start) -> None:
        self._link, self._run, self._start = link, run, start
        self.users, self.margin = start.users, run.margin
        self.frames = 0  # that have passed
        a_frame = start.channel.nbytes + SAMPLE_BYTES * link.frame_len * link.users
        most = min(GROUP_SYMBOLS // link.frame_len, GROUP_BYTES // a_frame)
        self._largest = int(np.clip(most, 2, MAX_GROUP))
        self._size, self._done = len(start.starts), 0  # of the present group
        self._group: Group = []
        self._measuring: Measuring | None = None  # of the upcoming frames
        self._every, self._stale = 1, 0
        self._clocks = Clocks(link, start.starts[0], start.periods)
        self._rotations = Rotations(link.layout.constellation)
        beams = beams_for(start.channel, white(start.noise_power, link.antennas))[0]
        variance = np.minimum(start.error, link.layout.constellation.gap / 4).astype(np.float32)
        given = start.channel, beams, start.dc.astype(np.complex64), start.cfo, start.periods
        self._known = Prediction(*given, variance, link.layout.headers[start.users].T, variance)

    @property
    def periods(self) -> np.ndarray:
        return self._known.periods

    @property
    def cfo(self) -> np.ndarray:
        return self._known.cfo

    def upcoming(self) -> np.ndarray:
        """(F, K) the starts of the frames that the next `advance` may take."""
        return self._clocks.starts(self._size)[self._done :]

    def ending_by(self, end: int) -> int:
        """How many of the upcoming frames end by that snapshot."""
        return int(np.sum(self.upcoming().max(axis=1) + self.periods.max() <= end))

    def span(self, starts: np.ndarray) -> tuple[int, int]:
        """The snapshots that frames with those starts are read from."""
        first, last = starts[0].min(), starts[-1].max() + self.periods.max()
        return int(first) - self.margin, int(last) + self.margin

    def rehearse(self, held: Stretch) -> bool:
        """Learns from the blind start's own frames. Whether it then does as well on them."""
        start, link, count = self._start, self._link, self._size
        for _ in range(2):
            found = self._begin([held] * count).take(count)
            if not np.all(found.error < 1 + FRAME_SPREADS * link.frame_len**-0.5):
                return False
            self._learner = Learner(link)
            self._learn([(found, count)], moved=0)
        error = found.error.mean(axis=0)
        usual = np.clip(start.error, error, MAX_USUAL * error).astype(np.float32)
        self._checks = Checks(link, usual, self._run.averaged)
        self._known = replace(self._known, variance=usual, alarm=self._checks.alarm)
        chance = 1 + (count * link.frame_len) ** -0.5
        if np.any(error > np.minimum(LEEWAY * chance * start.error, 1)):
            return False
        if not self._checks.would_hear_a_newcomer(self._is_white):
            return False

        found = self._begin([held] * count).take(count)
        self._rotations.begin(found, found.symbols[:, link.layout.header_at], self._known)
        if not self._check(found)[0].all():
            return False
        self._learner = Learner(link)
        self._learn([(found, count)], moved=count)
        self._size = min(FIRST_GROUP, count)
        return True

    def advance(
        self, held: Stretch, count: int, ahead: Stretch | None, vet: Vet | None = None
    ) -> tuple[Streams, np.ndarray]:
        """Up to `count` of the upcoming frames, and their starts. Fewer end the tracking.

        The frames after them are begun as far as `ahead` has them. It must last until they are out.
        """
        starts = self.upcoming()[:count]
        found = self._take(held, count, ahead)
        passed, rotations = self._check(found)
        passed &= self._stale < MAX_STALE and self._checks.would_hear_a_newcomer(self._is_white)
        good = int(np.append(passed, False).argmin())
        streams = self._output.streams(found, rotations[:good], self._known)
        if vet and good:
            streams = vet(streams)
            good = len(streams.active)
        if good < count:
            self.let_go()
        self._group.append((found, good))
        self._done, self.frames = self._done + good, self.frames + good
        if self._done == self._size:
            self._end_group()
        return streams, starts[:good].mean(axis=1)

    def let_go(self) -> None:
        """Abandons the frames that were begun ahead."""
        self._measuring = None

    def _take(self, held: Stretch, count: int, ahead: Stretch | None) -> Measured:
        if not (measuring := self._measuring):
            stretches, later = [held] * count, self.upcoming()[count:]
            if ahead and len(later) and self.span(later)[0] >= ahead[1]:
                end = ahead[1] + len(ahead[0])
                stretches += [ahead] * (self.ending_by(end - self.margin) - count)
            measuring = self._begin(stretches)
        self._measuring = measuring if measuring.left > count else None
        return measuring.take(count)

    def _begin(self, stretches: list[Stretch]) -> Measuring:
        """Begins one upcoming frame in each of the stretches."""
        fits = (self._done + np.arange(len(stretches))) % self._every == 0
        return self._run.begin(stretches, self.upcoming()[: len(fits)], fits, self._known)

    def _check(self, found: Measured) -> tuple[np.ndarray, np.ndarray]:
        """(F,) whether each frame is as predicted, and its (F, K) rotations."""
        rotations = self._rotations.of(found, self._known)
        heads = found.symbols[:, self._link.layout.header_at] * rotations[:, None]
        wrong = header_excess(heads, self._known.headers, self._link)
        return self._checks.passed(found, wrong, self._learner), rotations

    def _end_group(self) -> None:
        group, checks, learner = self._group, self._checks, self._learner
        stale = checks.is_stale(_joined(group, "error"), learner)
        size = max(self._size // SHRINKING, 1) if stale else min(2 * self._size, self._largest)
        self._stale = 0 if size == self._largest else self._stale + stale
        enough = math.ceil(checks.youth(learner).max() * learner.frames / MATURE)
        still = not (stale or checks.lacks_a_user)
        every = min(FITTED_EVERY, size) if still and learner.frames >= enough else 1
        memory = MEMORY_GROUPS * size
        self._learn(group, self._size, min(2 * enough, memory) if every > 1 else memory)
        self._group, self._size, self._done, self._every = [], size, 0, every

    def _learn(self, group: Group, moved: int, memory: int = 0) -> None:
        """Makes the prediction for the frames from `moved` after that group's first."""
        link, known, learner = self._link, self._known, self._learner
        sums = {name: _joined(group, name, self._every).sum(axis=0) for name in SUMMED}
        probes = _joined(group, "probes", self._every)
        learner.add(sums, len(probes), probes.reshape(-1, link.antennas), memory)
        with one_blas_thread():
            channel = learner.channel()
            noise = learner.noise(power_of(channel))
            beams, variances = beams_for(channel, noise)
        self._is_white = not len(noise.gains)
        self._output = Output(link, self.users, noise.power, variances)
        cfo = known.cfo + _joined(group, "turned").mean(axis=0) / (2 * np.pi * known.periods)
        error = _joined(group, "error").mean(axis=0, dtype=float)
        self._clocks.update(_joined(group, "late"), error, moved)
        self._known = replace(
            known,
            channel=channel,
            beams=beams,
            dc=learner.dc,
            cfo=cfo,
            periods=self._clocks.periods,
        )


def _joined(group: Group, name: str, every: int = 1) -> np.ndarray:
    parts, done = [], 0
    for found, count in group:
        parts.append(getattr(found, name)[-done % every : count : every])
        done += count
    return np.concatenate(parts)
