"""The directions that hold signals in a window, and the noise around them."""

from dataclasses import dataclass

import numpy as np

from ..dsp.edge import noise_edge
from ..dsp.linalg import Matrix, adjoint
from .outputs import Whitened

MAX_SOURCES = 32
RANGE = 1e-6  # of the strongest direction's power: float32 samples resolve no weaker one
# A direction holds a signal if it is this far above the mean of itself and all weaker ones, or as
# far as chance can put it. The noise of a radio's channels differs by about this much.
MARGIN = 1.5
NOISE_SNAPSHOTS = 3  # to an independent sample of the noise, behind a radio's filters
# Directions below this many times the median may be the noisier antennas. A few of them are kept.
FAINT, MAX_FAINT = 4.0, 2
# An antenna is dead if it is this far below the median, and the others explain this little of it.
DEAD_POWER, DEAD_SHARE = 0.1, 0.05
COPY = 1e-9  # an antenna that differs from another by less is the same one, connected twice
QUIET_SHARE = 0.15  # of the cells or frequencies, in which the noise is looked for
STOP_BAND = 1e-3  # of the mean power: a frequency with less may have lost its noise to a filter


def filtered_edge(size: int, count: int) -> float:
    """`noise_edge` for `count` snapshots from behind a radio's filters."""
    return noise_edge(size, count / NOISE_SNAPSHOTS)


@dataclass(frozen=True)
class Space:
    """The covariance's eigenvectors as columns, (M, L), and their powers, descending.

    L counts the live antennas. A dead one has a row of zeros. The covariance is that of the
    antennas multiplied by `gains`.
    """

    basis: Matrix
    powers: np.ndarray
    live: np.ndarray
    gains: np.ndarray

    @classmethod
    def of(cls, covariance: Matrix, count: int) -> "Space":
        """From the covariance of `count` snapshots."""
        own = covariance.diagonal().real
        apart = np.add.outer(own, own) - 2 * covariance.real
        copies = np.tril(apart <= COPY * own, -1).any(axis=1)
        live = (own > RANGE**2 * np.median(own)) & ~copies
        sizes = np.sqrt(own[live])
        unit = covariance[np.ix_(live, live)] / np.outer(sizes, sizes)
        explained = 1 - 1 / np.linalg.inv(unit + RANGE * np.eye(len(unit))).diagonal().real
        alone = explained < DEAD_SHARE + NOISE_SNAPSHOTS * len(unit) / count
        live[live] = ~(alone & (own[live] < DEAD_POWER * np.median(own[live])))
        powers, vectors = np.linalg.eigh(covariance[np.ix_(live, live)])
        basis = np.zeros((len(live), len(powers)), complex)
        basis[live] = vectors[:, ::-1]
        return cls(basis, np.maximum(powers[::-1], RANGE * powers[-1]), live, np.ones(len(live)))

    @property
    def is_noiseless(self) -> bool:
        """Whether the weakest direction is below what the samples resolve."""
        return bool(self.powers[-1] <= RANGE * self.powers[0])

    def dimension(self, count: int, expected: int) -> int:
        """How many directions stand above the rest. That is never all of them."""
        powers, size = self.powers, len(self.powers)
        rests = np.cumsum(powers[::-1])[::-1] / np.arange(size, 0, -1)
        after = np.append(rests[1:], np.inf)
        chance = filtered_edge(size, count)
        found = int(np.argmax(powers <= max(MARGIN, chance) * after))
        # Equal sources hide each other from that test, but not from the gap below them.
        gaps = np.flatnonzero(powers[:-1] > FAINT * powers[1:])
        found = max(found, gaps[-1] + 1 if len(gaps) else 0)
        clear = int(np.sum(powers > FAINT * np.median(powers[min(found, size // 2) :])))
        clear = max(clear, expected, gaps[-1] + 1 if len(gaps) else 0)
        return min(found, max(clear + MAX_FAINT, 4 * MAX_FAINT), MAX_SOURCES)

    def whitening(self, first: int, stop: int) -> Matrix:
        """The filters that give those directions with unit power."""
        return adjoint(self.basis[:, first:stop] / np.sqrt(self.powers[first:stop])) * self.gains

    def colouring(self, size: int) -> Matrix:
        """The channels of the first whitened signals."""
        return self.basis[:, :size] * np.sqrt(self.powers[:size]) / self.gains[:, None]

    def noise(self, size: int, whitened: Whitened) -> float:
        """Its power at an antenna, if the first `size` directions hold signals.

        If those are all, it is the weakest direction's where signals pause or leave the band free.
        """
        if size < len(self.powers):
            return float(self.powers[size:].mean())
        sizes = np.sqrt(np.outer(self.powers, self.powers))
        spectra, cells = (
            np.linalg.eigvalsh(each * sizes) for each in (whitened.spectra, whitened.covariances)
        )
        passed = spectra.sum(axis=1) > STOP_BAND * self.powers.sum()
        least = [np.quantile(each[:, 0], QUIET_SHARE) for each in (spectra[passed], cells)]
        return float(np.clip(min(least), RANGE * self.powers[0], self.powers[-1]))

    def beams(self, channels: Matrix) -> Matrix:
        """For each of (M, K) channels, the filter of least output that passes it with unit gain."""
        whitening = self.whitening(0, len(self.powers))
        filters = adjoint(whitening @ channels) @ whitening
        gains = np.einsum("km,mk->k", filters, channels).real
        return filters / np.where(gains > 0, gains, np.inf)[:, None]
