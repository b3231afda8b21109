"""Keeps the users' states from slot to slot, and takes new users in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...antennas.history import Stretch
from ...dsp.linalg import TINY, phasor
from ...dsp.lines import advanced
from ...frames.constellations import Constellation
from ...link import Link
from . import bases, interference, kalman
from .admission import first_guess
from .backends import NumpyLoop, loop_on
from .band import Band, band_of
from .centring import centred, first_clock, mean_delays
from .demodulation import Tuning, grid_shape, unpacked
from .loop import ALWAYS, LEAST_NOISE, NEVER
from .records import MOST_GIVEN, Given, Noise, Outputs, Users

LONGEST_EPOCH = 64  # slots between two centrings. The first come after 1, 4 and 16.
# Up to so many epochs are joined, while the channels would change by less than this share in them.
MOST_JOINED, STILL = 4, 0.1
# The shares by which a centring follows the DC and the delay profiles, and a new user's first do.
DC_GAIN, PROFILE_GAIN, FIRST_GAIN = 1 / 8, 1 / 2, 0.9
OWN_LEAK = 0.5  # of a channel's squared rate: what leaks between subcarriers, and the filter's lag
INTRUDING = 0.04  # of the users' power: less may be the error of their prediction
# The loop goes to and fro over a new user's first slot, while the noise falls to this share.
MOST_TRIPS, SETTLED = 6, 0.7
MARGIN = 1.2  # over the noise that most subcarriers then show
LARGEST = 1e12  # beside users of about unit power: float32 cannot sum many squares of more


@dataclass(eq=False)
class SlotTracker:
    """Is at the start of slot number `slot` of its `tuning`. A `copy` is the way to rewind."""

    band: Band
    loop: NumpyLoop
    points: Sequence[Constellation]  # of each of the link's IDs
    tuning: Tuning
    users: Users
    noise: Noise
    clock: np.ndarray
    slot: int = 0
    centrings: int = 0
    joined: int = 1  # epochs, since the last of those

    @classmethod
    def empty(cls, link: Link, backend: str, tuning: Tuning) -> "SlotTracker":
        return cls.on(band_of(link.ofdm), [link.layout.constellation] * link.users, backend, tuning)

    @classmethod
    def on(
        cls, band: Band, points: Sequence[Constellation], backend: str, tuning: Tuning
    ) -> "SlotTracker":
        antennas = len(tuning.dc)
        noise = Noise.white(np.ones(len(band.numbers)), band, antennas)
        users, loop = Users.blank(np.arange(0), band, antennas), loop_on(backend, band, points)
        return cls(band, loop, points, tuning, users, noise, first_clock())

    def copy(self) -> "SlotTracker":
        return replace(self, users=self.users.copy(), noise=self.noise.copy())

    @property
    def ids(self) -> int:
        return len(self.points)

    @property
    def antennas(self) -> int:
        return len(self.tuning.dc)

    @property
    def start(self) -> float:
        return self.tuning.origin + self.tuning.period * self.slot

    @property
    def front_phase(self) -> float:
        """What the front end has turned the next slot's start back by."""
        return 2 * np.pi * self.tuning.cfo * self.tuning.period * self.slot

    @property
    def usual_noise(self) -> float:
        return float(np.median(self.noise.power))

    @property
    def _power(self) -> float:
        """Of all users, at one antenna."""
        return float(self.users.power.sum()) / len(self.band.pieces) + TINY

    @property
    def middle(self) -> float:
        return self.tuning.window - self.band.ofdm.prefix / 2

    @property
    def room(self) -> int:
        """The slots until it must be `prepared` again."""
        return max(self._epoch - 1 - self.slot, 1)

    @property
    def is_tuned(self) -> bool:
        """Whether being `prepared` leaves its tuning and bases as they are."""
        return self.slot < self._epoch

    @property
    def _epoch(self) -> int:
        return min(4 ** min(self.centrings, 8), LONGEST_EPOCH) * self.joined

    def grids(self, held: Stretch, count: int) -> np.ndarray:
        grids = np.empty((count, *grid_shape(self.band, self.antennas)), np.float32)
        self.loop.demodulate(held, self.tuning, self.slot, grids)
        return grids

    def follow(
        self, held: Stretch, smoothing: float, threads: int, out: Outputs
    ) -> Callable[[], None]:
        """Moves on by the slots of `out`. The result must be called before either is read."""
        first, self.slot = self.slot, self.slot + len(out.noise)
        state = self.users, self.noise
        return self.loop.follow(held, self.tuning, first, *state, smoothing, threads, out)

    def run(self, grids: np.ndarray, smoothing: float, given: Given | None = None) -> Outputs:
        """Moves on by those slots."""
        out = Outputs.blank(len(grids), self.ids, self.band, self.antennas)
        self.loop.run(grids, self.users, self.noise, given, smoothing, out, None)
        self.slot += len(grids)
        return out

    def residuals(self, grid: np.ndarray, given: Given | None = None) -> list[np.ndarray]:
        """The next slot's two `Turn.residuals` at the antennas, and its (K, S, N) decisions."""
        band, trial, both = self.band, self.copy(), np.array([grid, grid])
        if not len(self.users):
            seen = unpacked(grid, band, self.antennas)
            return [seen, seen, np.zeros((0, *seen.shape[:2]), np.complex64)]
        out = Outputs.blank(1, self.ids, band, self.antennas)
        self.loop.run(grid[None], trial.users, trial.noise, given, ALWAYS, out, both)
        rests = np.array([unpacked(each, band, self.antennas) for each in both])
        rests[~_is_tame(rests)] = 0
        left, outside = np.nan_to_num(self.noise.whitened(rests, band, -1), copy=False)
        rows = self.users.rows
        turns = phasor(
            np.outer(np.nan_to_num(out.turning[0, rows], posinf=0, neginf=0), np.arange(len(grid)))
        )[..., None]
        sent = np.array([self.points[x].nearest(np.nan_to_num(out.symbols[0, x])) for x in rows])
        if given:  # what is known need be no point
            sent = np.where(given.variance == 0, given.mean, sent)
        return [left, outside, sent * turns]

    def measure_noise(self, grid: np.ndarray, given: Given | None = None) -> None:
        """Afresh, on the next slot."""
        left, outside, sent = self.residuals(grid, given)
        self._take_noise(left, outside, sent)

    def null_intruders(self, grid: np.ndarray) -> None:
        """Those who are so strong that the decisions would follow them, and the channels too."""
        unsure = Given.nothing((len(self.users), len(grid), len(self.band.numbers)))
        unsure.variance[:] = MOST_GIVEN  # and zero, so that nothing is updated
        seen, outside, sent = self.residuals(grid, unsure)
        rest = interference.intruders(
            seen, outside, self.band, INTRUDING * self.antennas * self._power
        )
        self._take_noise(rest, outside, 0 * sent)

    def _take_noise(self, left: np.ndarray, outside: np.ndarray, sent: np.ndarray) -> None:
        moving = self.users.power.sum(axis=(1, 2)) @ self.users.motion / len(self.band.pieces)
        floors = LEAST_NOISE * self._power, OWN_LEAK * self.antennas * float(moving)
        self.noise = interference.measured(left, outside, sent, self.band, *floors)

    def drop(self, rows: np.ndarray) -> None:
        self.users = self.users[~np.isin(self.users.rows, rows)]

    def admit(
        self,
        grid: np.ndarray,
        rows: np.ndarray,
        turning: np.ndarray,
        known: Callable[["SlotTracker"], Given | None],
        trips: int = MOST_TRIPS,
    ) -> bool:
        """Adds users whose carriers are `turning` by about so many radians a symbol.

        `known` gives what a tracker's users send in the next slot, which must include theirs.
        False if the loop has diverged on that, and the tracker is then of no more use.
        """
        others, band = self.users, self.band
        new = Users.blank(rows, band, self.antennas)
        rest, sent = self.residuals(grid, known(self))[0], known(replace(self, users=new))
        assert sent
        noise = first_guess(new, rest, sent.mean, turning, band, self.middle)
        self.users, self.noise = others + new, Noise.white(noise, band, self.antennas)
        given = known(self)
        assert given
        self.centrings, self.joined = min(self.centrings, 1), 1
        return self.settle(grid, rows, given, trips)

    def settle(self, grid: np.ndarray, rows: np.ndarray, given: Given, trips: int) -> bool:
        """Goes to and fro over the next slot, so that those users' states have seen all of it."""
        band, places = self.band, np.isin(self.users.rows, rows)
        others = self.users[~places]
        back = grid[::-1].copy(), Given(given.mean[:, ::-1].copy(), given.variance[:, ::-1].copy())
        for trip in range(trips):
            before = self.usual_noise
            bases.widen(self.users, band, before)
            if not self._turn_round(grid, given):
                return False
            new = self.users[places]
            channel = band.expanded(new.shapes, new.channel)
            if not trip or self.usual_noise < SETTLED * before:
                bases.renew(new, channel, band, self.middle, FIRST_GAIN)
            self.users = self.users[~places] + new
            bases.prune(self.users, self.usual_noise)
            if not self._turn_round(*back):
                return False
            self.users = others + self.users[places]
            if not trip or self.noise.rank:
                self.measure_noise(grid, given)
            if trip and self.usual_noise > SETTLED * before:
                break
        self.users.home[places] = mean_delays(channel[:, :, 0], band)[0]
        return True

    def prepared(self, held: Stretch) -> "SlotTracker":
        """For the next slot. An epoch's last tries all shapes, and then the bases are renewed."""
        if self.slot < self._epoch - 1:
            return self
        if self.is_tuned and self._epoch >= LONGEST_EPOCH and self.joined < MOST_JOINED:
            symbols = (self._epoch + LONGEST_EPOCH) * self.band.ofdm.symbols
            if self.users.motion.max() * symbols**2 < STILL:
                return replace(self, joined=self.joined + 1)
        ready = self.copy()
        if not self.is_tuned:
            first, ofdm = max(round(self.start) - held[1], 0), self.band.ofdm
            ready._centre(held[0][first : first + max(ofdm.frame_snapshots - ofdm.step, 1)])
        if ready.slot == ready._epoch - 1:
            bases.widen(ready.users, self.band, self.usual_noise)
        return ready

    def _centre(self, snapshots: np.ndarray) -> None:
        """Begins an epoch, with the DC of those snapshots."""
        centre([self])
        tuning = self.tuning
        share = max(1 / (self.centrings + 1), DC_GAIN)
        with np.errstate(all="ignore"):
            dc = (1 - share) * tuning.dc + share * snapshots.mean(axis=0, dtype=complex)
            self.tuning = replace(tuning, dc=dc.astype(np.complex64))

    def _turn_round(self, grid: np.ndarray, given: Given) -> bool:
        """Runs through a slot, and reverses time at its last symbol. False if the loop diverges."""
        users, power = self.users, self.noise.power.copy()
        out = Outputs.blank(1, self.ids, self.band, self.antennas)
        self.loop.run(grid[None], users, self.noise, given, NEVER, out, None)
        if not (_is_tame(users.channel).all() and _is_tame(out.rise * power).all()):
            return False
        # The noise may fall at once.
        self.noise.power[:] = np.minimum(self.noise.power, power * np.median(out.rise) * MARGIN)
        kalman.predict(users, -1, np.zeros(len(users)))
        users.carrier[:] = advanced(users.carrier, -np.ones(1), users.wander, np.zeros(1))
        users.channel[:, :, :, 1] *= -1
        users.covariance[..., 1] *= -1
        users.carrier[:, 1::2] *= -1
        return True


def centre(trackers: Sequence[SlotTracker]) -> None:
    """Gives those who share a front end its next tuning, and renews their bases."""
    first = trackers[0]
    parts = [(x.users, x.band.expanded(x.users.shapes, x.users.channel), x.band) for x in trackers]
    tuning, clock = centred(parts, first.tuning, first.clock, first.slot)
    for tracker, part in zip(trackers, parts, strict=True):
        bases.renew(*part, tracker.middle, PROFILE_GAIN)
        bases.prune(tracker.users, tracker.usual_noise)
        tracker.tuning, tracker.clock = tuning, clock
        tracker.slot, tracker.centrings, tracker.joined = 0, tracker.centrings + 1, 1


def _is_tame(values: np.ndarray) -> np.ndarray:
    return abs(values) < LARGEST
