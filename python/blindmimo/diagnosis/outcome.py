"""How well a receiver did with some snapshots."""

import numpy as np

from ..detection import quality
from ..detection.foreign import DULL, correlation
from ..detection.result import Detection
from ..detection.streams import Streams
from ..dsp.linalg import squared
from ..link import Link
from .scores import is_blurred

GOOD_SHARE = 0.7  # noise spoils single frames, but a fault spoils most
USUAL_SHARE = 0.1  # what fewer of the frames show may be chance
STUDIED_FRAMES = 8
# A carrier that is not followed turns PSK into a ring, which can pass for points in noise. Its
# envelope then shows less than this share of its error.
RING = 0.4


class Outcome:
    """Counts all frames, and studies the first few in which anybody sends."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._found, self._sound = np.zeros((2, link.users), int)  # frames, by row
        self._counts: list[int] = []
        self._rings = self._clean = 0
        self._studied: list[Streams] = []
        self.offsets: list[float] = []  # of the studied streams whose points can be told apart
        self.hearing = np.zeros(link.antennas)  # each antenna's shares of their power, summed

    def add(self, detection: Detection, failed: np.ndarray) -> None:
        active = detection.active
        sound = ~failed if self._link.packets else detection.converged[:, None]
        self._found += active.sum(axis=0)
        self._sound += (active & sound).sum(axis=0)
        if wanted := STUDIED_FRAMES - len(self._counts):
            frames = np.flatnonzero(active.any(axis=1))[:wanted]
            streams = detection.streams[frames]
            resolved = streams.active & quality.is_resolved(streams.error, streams.points)
            self._studied.append(streams)
            self._counts += streams.active.sum(axis=1).tolist()
            self._clean += int(np.sum(streams.active & ~is_blurred(streams)))
            blurred = resolved & ~quality.is_clean(streams.error, streams.points, 0.0)
            if blurred.any():
                by_envelope = quality.moment_variance(streams.symbols[blurred], streams.points)
                self._rings += int(np.sum(by_envelope < RING * streams.error[blurred]))
            self.offsets += streams.cfo[resolved].tolist()
            channels = streams.channel.swapaxes(1, 2)[resolved].astype(complex)
            power = squared(channels)
            self.hearing += (power / (power.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)

    @property
    def sound(self) -> int:
        """How many streams passed their CRC or, with no packets, are in a converged frame."""
        return int(self._sound.sum())

    @property
    def is_good(self) -> bool:
        """Whether somebody was received, and everybody who was found."""
        if 2 * self._rings > len(self._counts):
            return False
        usual = self._found > USUAL_SHARE * self._found.max()
        return bool(usual.any() and (self._sound >= GOOD_SHARE * self._found)[usual].all())

    @property
    def is_plain(self) -> bool:
        """Whether packets, or white streams that sit on the points, bear the settings out."""
        if self._link.packets and self.sound:
            return True
        # At a multiple of the symbol rate, the loop can make each symbol come out several times.
        is_white = correlation(self.decisions).max() < DULL
        return bool(is_white and self._clean > GOOD_SHARE * sum(self._counts))

    @property
    def decisions(self) -> np.ndarray:
        """(K, n) of the studied frames. Zero where a row's points cannot be told apart."""
        if not self._counts:
            return np.zeros((self._link.users, 0), np.complex64)
        symbols = np.hstack([frame for each in self._studied for frame in _resolved(each).symbols])
        return self._link.layout.constellation.nearest(symbols) * (symbols != 0)

    @property
    def users(self) -> int:
        """How many are clearly received in the busier frames. Zero if that is unclear."""
        if 2 * self.sound <= self._found.sum() or len(self.offsets) <= GOOD_SHARE * sum(
            self._counts
        ):
            return 0
        # The busiest frame may be chance, unless there are few to go by.
        return sorted(self._counts)[-1 if 2 * len(self._counts) < STUDIED_FRAMES else -2]


def _resolved(streams: Streams) -> Streams:
    return streams.without(~quality.is_resolved(streams.error, streams.points))
