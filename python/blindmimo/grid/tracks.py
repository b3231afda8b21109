"""What is known so far of the streams in a grid of S symbols by N subcarriers."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..detection.quality import CLEAN
from ..dsp.linalg import Matrix, phasor, squared
from ..frames.constellations import Constellation

JUDGED_ELEMENTS = 84  # their mean error is known to a tenth
# A stream is lost where its errors are this many times what the noise predicts, or where noise
# explains it better than the constellation does, by these nats an element.
LOST_MISFIT, LOST_NATS = 1.6, -0.15
# A user shows this many nats, and so many more for each element. Outputs that were left out of the
# fit give a stream of noise none.
USER_NATS, USER_NATS_EACH = 8.0, 0.03
REPEATS, MIN_SYMBOLS = 0.8, 5  # a correlation that random data do not reach in so many symbols
# In a fade, the variance is so many times the usual one, and this share of the squared gap.
FADE, FADED = 2.5, 0.15


@dataclass(frozen=True, eq=False)
class Tracks:
    """The first six are (S, N, K), as in `Decisions`. The steps of the search write into them.

    They are in Fortran's order, in which a sum over a stream or a subcarrier is quickest.
    """

    outputs: np.ndarray
    variance: np.ndarray
    mean: np.ndarray  # zero, and so is `doubt`, where nothing is decided
    doubt: np.ndarray
    nats: np.ndarray
    misfit: np.ndarray
    given_mean: np.ndarray  # (S, N, K): what is taken as known, from an earlier attempt
    given_doubt: np.ndarray  # one where nothing is
    cycles: np.ndarray  # (S, K): each stream's carrier phase
    slope: np.ndarray  # (K,): its cycles a subcarrier, which its mean delay gives
    excess: np.ndarray  # (K,): as for `decide`

    @classmethod
    def blank(cls, size: tuple[int, ...], count: int) -> "Tracks":
        """For a grid of `size`, which is (S, N)."""
        shape = (*size, count)
        values = {
            name: np.zeros(shape, np.complex64, "F") for name in ("outputs", "mean", "given_mean")
        }
        values |= {name: np.zeros(shape, np.float32, "F") for name in ("doubt", "nats")}
        values |= {
            n: np.ones(shape, np.float32, "F") for n in ("variance", "misfit", "given_doubt")
        }
        return cls(
            **values,
            cycles=np.zeros((size[0], count)),
            slope=np.zeros(count),
            excess=np.ones(count, np.float32),
        )

    def __len__(self) -> int:
        return len(self.slope)

    def __getitem__(self, streams: np.ndarray) -> "Tracks":
        """A copy of some streams."""
        return Tracks(*(each.T[streams].T for each in vars(self).values()))

    def __add__(self, other: "Tracks") -> "Tracks":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Tracks(*(np.concatenate([one.T, other.T]).T for one, other in pairs))

    def put(self, other: "Tracks") -> None:
        for own, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            own[:] = theirs

    def strip(self, symbols: slice) -> "Tracks":
        """Some symbols, in the same memory."""
        rows = {name: each[symbols] for name, each in vars(self).items() if each.ndim > 1}
        return replace(self, **rows)

    def view(self, columns: slice) -> "Tracks":
        """Some subcarriers, in the same memory."""
        grids = {name: each[:, columns] for name, each in vars(self).items() if each.ndim == 3}
        return replace(self, **grids)

    def turning(self) -> np.ndarray:
        """(K,) the carriers' mean cycles a symbol."""
        return (self.cycles[-1] - self.cycles[0]) / max(len(self.cycles) - 1, 1)

    def score(self) -> np.ndarray:
        """(K,) nats."""
        return self.nats.sum(axis=(0, 1), dtype=float)

    def are_users(self, used: np.ndarray) -> np.ndarray:
        """(K,) whether the streams show the constellation on the `used` elements."""
        shown = self.score() > USER_NATS + USER_NATS_EACH * used.sum()
        # A tone or a pilot can sit on the points too, but repeats from symbol to symbol.
        repeats = abs((self.mean[1:] * self.mean[:-1].conj()).sum(axis=0)).sum(axis=0)
        chance = len(used) < MIN_SYMBOLS
        return shown & (chance | (repeats < REPEATS * squared(self.mean[1:]).sum(axis=(0, 1))))

    def fade(self, used: np.ndarray, points: Constellation) -> np.ndarray:
        """(K,) whether each has a part of the band on which its decisions are far less sure."""
        variance = around(self.variance * used[..., None])
        return variance.max(axis=0) > np.maximum(FADE * variance.mean(axis=0), FADED * points.gap)

    def lost(self, used: np.ndarray, points: Constellation) -> np.ndarray:
        """(N, K) where the streams have left the constellation."""
        mask = np.asfortranarray(used)[..., None]
        share = np.maximum(around(mask), 1e-6)
        misfit, nats, variance = (
            around(each * mask) / share for each in (self.misfit, self.nats, self.variance)
        )
        lost = (misfit > LOST_MISFIT) & (variance > CLEAN * points.gap / 2) | (nats < LOST_NATS)
        return lost & used.any(axis=0)[:, None]


def carriers(cycles: np.ndarray, slope: np.ndarray, width: int) -> Matrix:
    """(S, width, K): the streams' own turning, from the middle of so many subcarriers."""
    across = np.outer(np.arange(width) - (width - 1) / 2, slope)
    return phasor(2 * np.pi * cycles)[:, None] * phasor(2 * np.pi * across)


def around(values: np.ndarray) -> np.ndarray:
    """The mean of (S, N, K) values over the JUDGED_ELEMENTS around each subcarrier: (N, K)."""
    width = -(-JUDGED_ELEMENTS // len(values))
    return uniform_filter1d(values.sum(axis=0) / np.float32(len(values)), max(width, 2), axis=0)
