"""Detects frames from what the earlier ones have shown, for as long as that passes its checks.

Frames are taken in groups. Within one, each starts from the same prediction, so neither chunks nor
threads change a result. The prediction is brought up to date between groups.
"""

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
LEEWAY = 1.06  # times the blind start's error, which is a quarter of a dB
YOUNG = 3.0  # times the taps over the symbols learnt from
MAX_USUAL = 1.5  # times the first tracked error, however poor the blind start was
# The spreads by which chance may raise a frame's error, and a group's. Noise goes beyond the first
# once in 10,000 frames.
FRAME_SPREADS, GROUP_SPREADS = 4.5, 3.0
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
            start.channel, beams, dc, start.cfo, start.periods, variance, self._headers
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
        start, link = self._start, self._link
        for _ in range(2):
            found = self._run.measure(snapshots, origin, self.upcoming(), self._known)
            if not np.all(found.error < 1 + FRAME_SPREADS * link.frame_len**-0.5):
                return False
            self._learner = Learner(link)
            self._usual = first = found.error.mean(axis=0)
            self._learn([(found, self._size)], 0)
        self._usual = np.clip(start.error, first, MAX_USUAL * first)
        self._known = replace(self._known, variance=self._usual.astype(np.float32))
        chance = 1 + 1 / np.sqrt(self._size * link.frame_len)
        if np.any(first > np.minimum(LEEWAY * chance * start.error, 1)) or self._is_deaf():
            return False
        found = self._run.measure(snapshots, origin, self.upcoming(), self._known)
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
        found = self._run.measure(snapshots, origin, starts, self._known)
        passed, rotations = self._passed(found)
        if self._link.asynchronous:  # the frames of a row must start within one frame
            passed &= np.ptp(starts, axis=1) < (REACH * self._link.frame_len - 1) * self._link.sps
        good = int(np.append(passed, False).argmin())
        streams, places = self._streams(found, rotations[:good], starts[:good])
        self._group.append((found, good))
        self.frames += good
        if self._done == self._size:
            group, self._group = self._group, []
            error = _joined(group, "error").mean(axis=0)
            chance = GROUP_SPREADS / np.sqrt(self._size * self._link.frame_len)
            stale = np.any(error > (self._leeway + chance) * self._usual)
            size = max(self._size // SHRINKING, 1) if stale else min(2 * self._size, self._largest)
            self._learn(group, self._size, MEMORY_GROUPS * size)
            self._size = size
        return streams, places

    @property
    def _leeway(self) -> np.ndarray:
        """A channel from few symbols does worse on the next ones than on those."""
        taps = len(self.users) + self._link.antennas * self._usual
        return LEEWAY + YOUNG * taps / self._learner.symbols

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
        most = self._usual * (self._leeway + FRAME_SPREADS * spread * (1 + 2 * spread))
        sound = (found.error < most) & (found.power > PRESENT + self._usual)
        residual = MAX_RESIDUAL
        if len(self.users) < link.users:
            residual = 1 + NEWCOMER_SPREADS / np.sqrt(self._run.averaged * link.antennas)
        passed = sound.all(axis=1) & (found.residual < residual * self._learner.residual)
        return passed & ((misfit / self._usual).sum(axis=(1, 2)) < -HEADER_NATS), rotations

    def _learn(self, group: list[tuple[Measured, int]], moved: int, memory: int = 0) -> None:
        """Makes the prediction for the frames from `moved` after that group's first."""
        link, known, late = self._link, self._known, _joined(group, "late")
        sums = {name: _joined(group, name).sum(axis=0) for name in SUMMED}
        probes = _joined(group, "probes").reshape(-1, link.antennas)
        self._learner.add(sums, len(late), probes, memory)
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


def _joined(group: list[tuple[Measured, int]], name: str) -> np.ndarray:
    parts = [getattr(found, name)[:count] for found, count in group]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
