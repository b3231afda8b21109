"""Where to look for further senders: where a user may be missing, and something new is left."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ..dsp.linalg import Matrix, adjoint, squared
from ..separation.space import filtered_edge
from .baseband import Baseband
from .model import RANGE
from .seeding import Seed, Seeder

LONG = ((2048, 12), (512, 8), (224, 6))  # windows for echoes: symbols, and taps half a symbol apart
RESOLVED = 3e-5  # of the signals' power: less may be what the fit itself leaves
RISE = 1.1  # beyond chance, in some direction's power


@dataclass
class Search:
    """Between the times `first` and `stop`. Nothing more was found in the stretch `searched`."""

    baseband: Baseband
    seeder: Seeder
    first: int
    stop: int
    searched: tuple[int, int] | None
    _tried: set[tuple[int, int]] = field(default_factory=set)  # each window's start and length

    def seeds(self, vacancies: np.ndarray) -> Iterator[list[Seed]]:
        """Window by window, the most promising first. Each is given once."""
        if not vacancies.any():
            return
        seeder, left = self.seeder, self.baseband.left(self.first, self.stop)
        matched, sums = cache(lambda: seeder.matched(left)), np.append(0, np.cumsum(vacancies))
        white = _whitened(left, self.baseband.left(*self.searched)) if self.searched else None

        whole = self.baseband.between(self.first, self.stop)
        floor, rest = (
            np.cumsum(squared(x - x.mean(axis=0)).sum(axis=1))[1::2] for x in (whole, left)
        )
        above = np.append(0, rest - RESOLVED * floor)

        def windows(length: int, step: int) -> np.ndarray:
            places = np.arange(len(vacancies) - length, -1, -step)
            places = places[sums[places + length] - sums[places] > length / 2]
            places = places[above[places + length] > above[places]]
            places = np.array([p for p in places if (p, length) not in self._tried], int)
            return places if white is None or not len(places) else _rises(white, places, length)

        def flat(length: int) -> list[tuple[int, list[Seed]]]:
            places = windows(length, seeder.step if length == seeder.short else length // 2)
            found = seeder.flat(matched(), self.first, places, length) if len(places) else []
            pairs = list(zip(places, found, strict=True))
            self._tried.update((place, length) for place, seeds in pairs if not seeds)
            return sorted((p for p in pairs if p[1]), key=lambda p: -sum(s.nats for s in p[1]))

        short = flat(seeder.short)
        for place, seeds in short:
            if any(map(seeder.is_clean, seeds)):
                self._tried.add((place, seeder.short))
                yield seeds
        for length, taps in LONG:
            length = min(length, len(vacancies))
            for place in windows(length, length) if length > seeder.short else ():
                self._tried.add((place, length))
                yield seeder.echoed(matched()[place : place + length], self.first + place, taps)
        for length in (seeder.short, seeder.weak):
            for place, seeds in short if length == seeder.short else flat(length):
                self._tried.add((place, length))
                yield seeds


def _whitened(samples: Matrix, before: Matrix) -> Matrix:
    """In units of the most that chance lets each direction hold, going by `before`."""
    dc, size = before.mean(axis=0), samples.shape[1]
    then = adjoint(before - dc) @ before / len(before) * filtered_edge(size, 2 * len(before))
    floor = RANGE * max(then.trace().real, np.vdot(samples, samples).real / len(samples))
    root = np.linalg.cholesky(then + (floor + 1e-290) * np.eye(size))
    return ((samples - dc) @ adjoint(np.linalg.inv(root))).astype(np.complex64)


def _rises(white: Matrix, places: np.ndarray, length: int) -> np.ndarray:
    """Those windows in which some direction holds more than that."""
    windows = np.stack([white[2 * place : 2 * (place + length)] for place in places])
    strongest = np.linalg.eigvalsh(adjoint(windows) @ windows)[:, -1] / (2 * length)
    return places[strongest > RISE * filtered_edge(white.shape[1], 4 * length)]
