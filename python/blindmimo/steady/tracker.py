"""Detects frames from what the earlier ones have shown, for as long as that passes its checks.

Frames are taken in groups. Within one, each starts from the same prediction, so neither chunks nor
threads change a result. The prediction is brought up to date between groups.
"""

import math
from dataclasses import replace

import numpy as np

from ..detection.linalg import squared
from ..detection.streams import Streams, blank_arrays
from ..limits import MAX_CLOCK
from ..link import Link
from ..senders.grouping import REACH
from .interface import Measured, Pass, Prediction
from .learning import COLOURED_ANTENNAS, Learner, beams_for, power_of, white
from .starts import Start

# Groups double from the first size while all is well, up to so many frames and symbols. The channel
# is averaged over a few of them. If errors grow, it has moved, and both shrink.
FIRST_GROUP, MAX_GROUP, GROUP_SYMBOLS = 4, 64, 2**16
MEMORY_GROUPS, SHRINKING = 3, 4
MAX_STALE = 32  # such groups, after which a blind start tells what the errors should be
LEEWAY = 1.06  # times the blind start's error, which is a quarter of a dB
YOUNG = 3.0  # times the taps over the symbols learnt from
MATURE, FITTED_EVERY = 0.02, 8  # below the first, a still channel is fitted in one frame of so many
MAX_USUAL = 1.5  # times the first tracked error, however poor the blind start was
# The spreads by which chance may raise the error of a frame that passes, of a group that is not
# stale, and of a frame whose channel needs no fit.
FRAME_SPREADS, GROUP_SPREADS, ALARM_SPREADS = 5.5, 3.0, 2.5
PRESENT = 0.5  # of its predicted power, that a user must have
HEADER_NATS = -8.0  # a frame's headers are less likely than this, against its decisions
# A user who starts shows in the residual, at this many spreads. With a user silent, tracking needs
# the weakest that could be received, of an SNR of 4 over the squared gap, to give so many.
NEWCOMER_SPREADS, NEEDED_SPREADS = 3.2, 5.0
MAX_RESIDUAL = 2.0  # times the usual, if no user is silent
SUMMED = ("gram", "matched", "dc", "residual")


class SteadyTracker:
    """`rehearse` comes first. `starts` are then those of each user's next frame."""

    def __init__(self, link: Link, run: Pass, start: Start) -> None:
        self._link, self._run, self._start = link, run, start
        self._points, self.users = link.layout.constellation, start.users
        self._headers = link.layout.headers[start.users].T
        self._largest = int(np.clip(GROUP_SYMBOLS // link.frame_len, 2, MAX_GROUP))
        self._size = len(start.starts)
        self._every, self._stale = 1, 0
        self.margin = run.margin
        self.frames = 0  # that have passed
        self._first = start.starts[0]  # of the group
        self._expected: np.ndarray | None = None  # each carrier's phase at the next frame
        self._group: list[tuple[Measured, int]] = []
        self._timed = np.empty((0, 1 + len(start.users)))  # the last group's numbers and starts
        beams = start.beams
        if beams is None:
            beams = beams_for(start.channel, white(start.noise_power, link.antennas), 1)[0]
        variance = np.minimum(start.error, self._points.gap / 4).astype(np.float32)
        dc = start.dc.astype(np.complex64)
        self._known = Prediction(
            start.channel, beams, dc, start.cfo, start.periods, variance, self._headers, variance
        )

    @property
    def periods(self) -> np.ndarray:
        return self._known.periods

    @property
    def cfo(self) -> np.ndarray:
        return self._known.cfo

    @property
    def starts(self) -> np.ndarray:
        return self._first + self.periods * self._done

    @property
    def _done(self) -> int:
        return sum(count for _, count in self._group)

    def upcoming(self) -> np.ndarray:
        """(F, K) the starts of the frames that the next `advance` may take."""
        return self._first + self.periods * np.arange(self._done, self._size)[:, None]

    def span(self, starts: np.ndarray) -> tuple[int, int]:
        """The snapshots that frames with those starts are read from."""
        first, last = starts[0].min(), starts[-1].max() + self.periods.max()
        return int(first) - self.margin, int(last) + self.margin

    def rehearse(self, snapshots: np.ndarray, origin: int) -> bool:
        """Learns from the blind start's own frames. Whether it then does as well on them."""
        start, link, every = self._start, self._link, np.ones(self._size, bool)
        for _ in range(2):
            found = self._run.measure(snapshots, origin, self.upcoming(), every, self._known)
            if not np.all(found.error < 1 + FRAME_SPREADS * link.frame_len**-0.5):
                return False
            self._learner = Learner(link)
            self._usual = first = found.error.mean(axis=0)
            self._learn([(found, self._size)], 0)
        self._usual = np.clip(start.error, first, MAX_USUAL * first)
        variance = self._usual.astype(np.float32)
        alarm = variance * np.float32(1 + ALARM_SPREADS * link.frame_len**-0.5)
        self._known = replace(self._known, variance=variance, alarm=alarm)
        chance = 1 + 1 / np.sqrt(self._size * link.frame_len)
        if np.any(first > np.minimum(LEEWAY * chance * start.error, 1)) or self._is_deaf():
            return False
        found = self._run.measure(snapshots, origin, self.upcoming(), every, self._known)
        passed, rotations = self._passed(found)
        if not passed.all():
            return False
        if not start.are_out:
            self._expected = found.opening[0] - np.angle(rotations[0])
        self._learner = Learner(link)
        self._learn([(found, self._size)], self._size * start.are_out)
        self._size = min(FIRST_GROUP, self._size)
        return True

    def advance(self, snapshots: np.ndarray, origin: int, count: int) -> tuple[Streams, np.ndarray]:
        """Up to `count` of the upcoming frames, and their starts. Fewer end the tracking."""
        starts = self.upcoming()[:count]
        fits = np.arange(self._done, self._done + count) % self._every == 0
        found = self._run.measure(snapshots, origin, starts, fits, self._known)
        passed, rotations = self._passed(found)
        passed &= self._stale < MAX_STALE
        if self._link.asynchronous:  # the frames of a row must start within one frame
            passed &= np.ptp(starts, axis=1) < (REACH * self._link.frame_len - 1) * self._link.sps
        good = int(np.append(passed, False).argmin())
        streams, places = self._streams(found, rotations[:good], starts[:good])
        self._group.append((found, good))
        self.frames += good
        if self._done == self._size:
            self._end_group()
        return streams, places

    def _end_group(self) -> None:
        group, self._group, link = self._group, [], self._link
        chance = GROUP_SPREADS / np.sqrt(self._size * link.frame_len)
        stale = np.any(
            _joined(group, "error").mean(axis=0) > (LEEWAY + self._young() + chance) * self._usual
        )
        size = max(self._size // SHRINKING, 1) if stale else min(2 * self._size, self._largest)
        self._stale = 0 if size == self._largest else self._stale + int(stale)
        enough = math.ceil(self._young().max() * self._learner.frames / MATURE)
        still = not (stale or _joined(group, "mixed").any()) and len(self.users) == link.users
        every = min(FITTED_EVERY, size) if still and self._learner.frames >= enough else 1
        memory = MEMORY_GROUPS * size
        self._learn(group, self._size, min(2 * enough, memory) if every > 1 else memory)
        self._size, self._every = size, every

    def _young(self) -> np.ndarray:
        """The share by which a channel from so few symbols does worse on the next ones."""
        taps = len(self.users) + self._link.antennas * self._usual
        return YOUNG * taps / self._learner.symbols

    def _is_deaf(self) -> bool:
        """Whether a silent user could start unnoticed."""
        link = self._link
        if len(self.users) == link.users:
            return False
        if link.antennas > COLOURED_ANTENNAS or len(self._noise.gains):
            return True
        spreads = 4 / self._points.gap * np.sqrt(self._run.averaged / link.antennas) / link.sps
        return bool(spreads < NEEDED_SPREADS)

    def _passed(self, found: Measured) -> tuple[np.ndarray, np.ndarray]:
        """(F,) whether each frame is as predicted, and the (F, K) rotations that continue it."""
        link, points, known = self._link, self._points, self._known
        step = 2 * np.pi / points.symmetry
        closing = found.closing + 2 * np.pi * known.cfo * known.periods
        before = found.opening[0] if self._expected is None else self._expected
        turns = np.rint((found.opening - np.vstack([before, closing[:-1]])) / step)
        turns = np.cumsum(turns.astype(int), axis=0)
        heads = found.symbols[:, link.layout.header_at]
        if self._expected is None:
            agreement = (
                heads * points.rotations[turns % points.symmetry][:, None]
            ) * self._headers.conj()
            turns += np.rint(-np.angle(agreement.sum(axis=(0, 1))) / step).astype(int)
        rotations = points.rotations[turns % points.symmetry]
        self._expected = closing[-1] - step * (turns[-1] % points.symmetry)

        heads = heads * rotations[:, None]
        misfit = squared(heads - self._headers) - squared(heads - points.nearest(heads))
        spread = link.frame_len**-0.5
        most = self._usual * (LEEWAY + self._young() + FRAME_SPREADS * spread * (1 + 2 * spread))
        sound = (found.error < most) & (found.power > PRESENT + self._usual)
        residual = MAX_RESIDUAL
        if len(self.users) < link.users:
            doubt = (1 + 1 / self._learner.frames) / (self._run.averaged * link.antennas)
            residual = 1 + NEWCOMER_SPREADS * np.sqrt(doubt)
        passed = sound.all(axis=1) & (found.residual < residual * self._learner.residual)
        return passed & ((misfit / self._usual).sum(axis=(1, 2)) < -HEADER_NATS), rotations

    def _learn(self, group: list[tuple[Measured, int]], moved: int, memory: int = 0) -> None:
        """Makes the prediction for the frames from `moved` after that group's first."""
        link, known, late = self._link, self._known, _joined(group, "late")
        fitted = {name: _joined(group, name, self._every) for name in (*SUMMED, "probes")}
        probes = fitted.pop("probes")
        sums = {name: each.sum(axis=0) for name, each in fitted.items()}
        self._learner.add(sums, len(probes), probes.reshape(-1, link.antennas), memory)
        channel = self._learner.channel()
        self._noise = self._learner.noise(power_of(channel))
        beams, self._variances = beams_for(channel, self._noise, link.sps)
        cfo = known.cfo + _joined(group, "turned").mean(axis=0) / (2 * np.pi * known.periods)

        numbers = np.arange(len(late))[:, None]
        timed = np.hstack([numbers, self._first + known.periods * numbers + late])
        both, periods = np.vstack([self._timed, timed]), known.periods
        centred = both - both.mean(axis=0)
        if len(both) > 1:
            periods = centred[:, 0] @ centred[:, 1:] / (centred[:, 0] @ centred[:, 0])
        if not link.asynchronous:
            periods = np.full(len(periods), periods.mean())
        nominal = link.frame_snapshots
        periods = np.clip(periods, nominal * (1 - 2 * MAX_CLOCK), nominal * (1 + 2 * MAX_CLOCK))
        if not late.any():  # there is no timing at one snapshot a symbol
            self._first = self._first + known.periods * moved
            periods = known.periods
        else:
            self._first = timed[:, 1:].mean(axis=0) + periods * (moved - numbers.mean())
        timed[:, 0] -= moved
        self._timed = timed if moved else timed[:0]
        self._known = replace(
            known, channel=channel, beams=beams, dc=self._learner.dc, cfo=cfo, periods=periods
        )

    def _streams(
        self, found: Measured, rotations: np.ndarray, starts: np.ndarray
    ) -> tuple[Streams, np.ndarray]:
        """The first frames of those measured, in their users' rows, and where they start."""
        link, known, count = self._link, self._known, len(starts)
        rows = self.users if len(self.users) < link.users else slice(None)
        sizes = count, link.antennas, link.users, link.frame_len
        arrays, error = blank_arrays(*sizes, filters=not link.header), found.error[:count]
        symbols = found.symbols[:count]
        if (rotations != 1).any():  # as whole rows, since numpy is slow over a short last axis
            symbols = symbols * np.tile(rotations, link.frame_len).reshape(symbols.shape)
        if len(self.users) < link.users:
            arrays["symbols"].swapaxes(1, 2)[..., rows] = symbols
        else:
            arrays["symbols"] = symbols.swapaxes(1, 2)
        arrays["channel"][..., rows] = found.channel[:count] * rotations.conj()[:, None]
        arrays["active"][:, rows], arrays["sinr_db"][:, rows] = True, -10 * np.log10(error)
        if link.sync or link.max_cfo:
            cfo = known.cfo + found.turned[:count] / (2 * np.pi * known.periods)
            arrays["cfo"][:, rows] = cfo * link.cfo_snapshots
        arrays["noise_power"][:] = self._noise.power / link.sps
        arrays["iterations"][:], arrays["converged"][:] = 1, True
        if not link.header:
            gains = np.einsum("fmk,mk->fk", arrays["channel"][..., rows], known.beams[0])
            arrays["filters"][:, rows] = known.beams[0].T / gains[..., None]
        places = starts.mean(axis=1)
        if link.waveform == "ofdm":
            shares = self._variances / self._variances.mean(axis=0)
            variance = np.zeros((count, link.users, link.symbols, len(shares)), np.float32)
            variance[:, rows] = error[..., None, None] * shares.T[:, None]
            arrays["held_out"] = arrays["symbols"]
            arrays["held_variance"] = variance.reshape(arrays["symbols"].shape)
        elif link.sync:
            places = starts.min(axis=1)
            if not link.asynchronous:
                places = (places + starts.max(axis=1)) / 2
            arrays["delays"][:, rows] = (starts + found.late[:count] - places[:, None]) / link.sps
        return Streams(self._points, **arrays), places


def _joined(group: list[tuple[Measured, int]], name: str, every: int = 1) -> np.ndarray:
    parts, done = [], 0
    for found, count in group:
        parts.append(getattr(found, name)[-done % every : count : every])
        done += count
    return np.concatenate(parts)
