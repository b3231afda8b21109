"""Names streams that have no header: a sender keeps the row and the rotation that it first had.

Row. Stream k has the filter w and the channel h, and row u last had the channel g. They are the
same sender if h and g point the same way, and if w passes g while the frame's other filters null
it. The second test tells near neighbours apart, and an interferer does not upset it:

    likeness = |hᴴ g|² / (‖h‖² ‖g‖²) · |w g|² ‖h‖² / Σⱼ |wⱼ g|² ‖hⱼ‖².

Rotation. Had the carrier run on from the sender's last symbol, w g would have the phase that the
time between implies. The stream takes the rotation that comes nearest to that.
"""

from dataclasses import dataclass

import numpy as np

from ..antennas.tuners import tuner_phases
from ..dsp.linalg import TINY, adjoint, squared
from .header import Names, assign
from .streams import Streams

NEWCOMER = 0.5  # a stream less like any known sender than this takes a row that was never used
# A sender who paused is known by this power of the likeness, which raises that bar to 0.8: the row
# should stay free for it, while one who was just heard may have moved.
PAUSED_POWER = 3.0
# A stream this far below its sender's usual SINR has failed, and is not remembered. The usual
# SINR follows each frame by this share, so that a sender who has become weak is remembered again.
FAILED_DB = 8.0
SINR_GAIN = 0.3
# The carrier's rate through a pause is the mean over up to so many frames, if it is this many
# standard errors from zero. Otherwise the carrier is taken to be still.
RATE_FRAMES = 256
RATE_ERRORS = 3.0


@dataclass
class Sender:
    """What is remembered of one row. Times are in symbols, and rates in cycles a symbol."""

    channel: np.ndarray  # (M,) at `end`
    end: float  # the time after its last symbol
    turned: float  # cycles, from its first symbol in that frame to `end`
    lasted: float  # that many symbols
    sinr_db: float
    frames: int = 0  # over which the rate has been measured
    rate: float = 0.0
    rate_variance: float = 0.0  # of one frame's measurement

    @property
    def rate_in_pause(self) -> float:
        if not self.frames:
            return self.turned / self.lasted
        return self.rate * (self.frames * self.rate**2 > RATE_ERRORS**2 * self.rate_variance)

    def measure_rate(self, rate: float) -> None:
        self.frames = min(self.frames + 1, RATE_FRAMES)
        change = rate - self.rate
        self.rate += change / self.frames
        self.rate_variance += (change * (rate - self.rate) - self.rate_variance) / self.frames


class Continuity:
    """Takes a stream's frames in order of time, or all in reverse."""

    def __init__(self, users: int) -> None:
        self._is_retuned = False
        self._senders: list[Sender | None] = [None] * users
        self._heard = np.zeros(users, bool)  # in the latest frame

    @property
    def channels(self) -> np.ndarray:
        """The known senders', as columns."""
        return np.array([each.channel for each in self._senders if each]).T

    def gap(self) -> None:
        """The tuners may come back with other phases."""
        self._is_retuned = True

    def name(self, streams: Streams, times: np.ndarray) -> Streams:
        """The streams in their senders' rows and rotations. The frames start at `times`."""
        return streams.renamed(*self.names(streams, times))

    def adopt(self, named: Streams, times: np.ndarray) -> None:
        """Remembers frames that are in their rows and rotations already."""
        for frame, row in np.argwhere(named.active & named.symbols.any(axis=2)).tolist():
            sent = np.flatnonzero(named.symbols[frame, row])
            cfo, stop = float(named.cfo[frame, row]), int(sent[-1]) + 1
            channel = named.channel[frame, :, row].astype(complex) * np.exp(2j * np.pi * cfo * stop)
            lasted, sinr_db = stop - int(sent[0]), float(named.sinr_db[frame, row])
            self._senders[row] = Sender(channel, times[frame] + stop, cfo * lasted, lasted, sinr_db)
        self._heard = named.active[-1].copy()

    def remember(
        self, row: int, channel: np.ndarray, end: float, turned: float, lasted: float
    ) -> None:
        """A sender who has been followed in another way. The arguments are `Sender`'s."""
        self._senders[row], self._heard[row] = Sender(channel, end, turned, lasted, 0.0), True

    def names(self, streams: Streams, times: np.ndarray, taken: np.ndarray | None = None) -> Names:
        """No stream gets a row that is `taken`."""
        rows = np.empty(streams.active.shape, int)
        rotations = np.ones(streams.active.shape, np.complex64)
        sent = streams.symbols != 0  # a sender may start or stop within a frame
        first, stop = sent.argmax(axis=2), sent.shape[2] - sent[..., ::-1].argmax(axis=2)
        channels = streams.channel.astype(complex)
        filters = streams.beamformers.astype(complex)
        for n, active in enumerate(streams.active):
            if self._is_retuned and active.any():
                self._retune(channels[n][:, active])
            likeness = self._likeness(channels[n], filters[n])
            if taken is not None:
                likeness[:, taken] = -1
            rows[n] = assign(-likeness * active[:, None])
            for k in np.flatnonzero(active):
                at_first = np.exp(2j * np.pi * float(streams.cfo[n, k]) * first[n, k])
                lasted = float(stop[n, k] - first[n, k])
                now = Sender(
                    channels[n, :, k] * at_first,
                    times[n] + stop[n, k],
                    float(streams.cfo[n, k]) * lasted,
                    lasted,
                    float(streams.sinr_db[n, k]),
                )
                rotations[n, k] = self._follow(
                    rows[n, k], now, filters[n, k] / at_first, streams.points.rotations
                )
            self._heard[rows[n]] = active
        return rows, rotations

    def _retune(self, channels: np.ndarray) -> None:
        """Turns the senders' channels as these show, if any of them is known again."""
        known = [each for each in self._senders if each]
        phases = tuner_phases(self.channels, channels) if known else np.ones(len(channels))
        if phases is not None:
            self._is_retuned = False
            for each in known:
                each.channel = each.channel * phases

    def _likeness(self, channel: np.ndarray, filters: np.ndarray) -> np.ndarray:
        """(streams, rows). Rows that were never used are filled from the first on."""
        known = np.array([each is not None for each in self._senders])
        unused = NEWCOMER * (1 - 1e-3 * np.arange(len(known)) / len(known))
        before = np.array([each.channel if each else 0 * channel[:, 0] for each in self._senders]).T
        sizes = np.linalg.norm(channel, axis=0)
        now, before = channel / np.where(sizes, sizes, 1), _unit_columns(before)
        passed = squared(filters * sizes[:, None] @ before)
        likeness = squared(adjoint(now) @ before) * passed / (passed.sum(axis=0) + TINY)
        return np.where(known, likeness ** np.where(self._heard, 1, PAUSED_POWER), unused)

    def _follow(self, row: int, now: Sender, weights: np.ndarray, rotations: np.ndarray) -> complex:
        """The rotation of a stream that `now` describes at its first symbol. Remembers it."""
        rotation, before = 1 + 0j, self._senders[row]
        if before:
            pause = now.end - now.lasted - before.end
            miss = weights @ before.channel * np.exp(2j * np.pi * before.rate_in_pause * pause)
            rotation = complex(rotations[(rotations * miss).real.argmax()])
            failed = now.sinr_db < before.sinr_db - FAILED_DB
            now.sinr_db = before.sinr_db = before.sinr_db + SINR_GAIN * (
                now.sinr_db - before.sinr_db
            )
            if failed:
                return rotation
            if abs(pause) < 1 and min(before.lasted, now.lasted) > 0.9 * max(
                before.lasted, now.lasted
            ):
                slip = -np.angle(weights @ before.channel * rotation) / (2 * np.pi)
                before.measure_rate((before.turned + slip) / before.lasted)
            now.frames, now.rate, now.rate_variance = (
                before.frames,
                before.rate,
                before.rate_variance,
            )
        now.channel = now.channel * np.exp(2j * np.pi * now.turned) / rotation
        self._senders[row] = now
        return rotation


def _unit_columns(matrix: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(sizes, sizes, 1)
