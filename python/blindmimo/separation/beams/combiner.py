"""Maximum-ratio combining of one sender: each tile's first eigenvector, with a smooth phase."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from ...antennas.history import History
from ...dsp.edge import noise_edge
from ...dsp.linalg import TINY, Matrix, phasor, squared
from ..space import NOISE_SNAPSHOTS, RANGE
from ..stages import Stages
from .equaliser import REACH, Equaliser
from .examination import Examination, leading, unit
from .seams import SEAM, Seam
from .tiles import Tiles, powers_along, times, traces

FIRST_STEPS, STEPS = 6, 1  # of the power iteration, at the first knot with bins and at the others
# The weights are cut to fewer delays, down to so many on each side, while that loses this little.
LEAST_SUPPORT, LOSS = 4, 0.003
FINE = 32  # steps of a delay in one sample
FLAT_SAMPLES = 1024  # from which the one flat channel is measured that stands for the sender


@dataclass(frozen=True)
class Combined:
    """Powers are those at the output."""

    samples: np.ndarray
    signal: float
    noise: float
    channel: np.ndarray  # (M,) at the end, as if it were flat
    filter: np.ndarray  # likewise


class Combiner:
    """`overlap` is what the output would have given next, if the sender has been on it."""

    def __init__(
        self, history: History, window: int, stages: Stages, overlap: np.ndarray | None
    ) -> None:
        self._history, self._window, self._stages = history, window, stages
        self._seam, self._equaliser = Seam(overlap), Equaliser()
        self._seen: Examination | None = None

    @property
    def has_echoes(self) -> bool:
        return self._tiles.bins > 1

    @property
    def leaves_echoes(self) -> bool:
        return self.has_echoes and self._equaliser.taps is None

    def adopt(self, seen: Examination) -> None:
        before, self._seen, self._may_equalise = self._seen, seen, seen.tiling.bins > 1
        self._support = 0
        if before and before.tiling == seen.tiling:
            return
        self._tiles = Tiles(self._history, seen.tiling, self._window, self._stages)
        if not before or before.tiling.bins != seen.tiling.bins:
            self._vectors: np.ndarray | None = None
            self._equaliser = Equaliser()

    def measured(self, first: int, stop: int) -> tuple[float, float]:
        """The signal's power and the noise's at the output, between two knots."""
        assert self._seen
        tiles, gains = self._tiles, self._seen.gains
        live = int(np.count_nonzero(gains))
        scale = 1.0 if 1e-6 < gains.max() < 1e6 else float(2.0 ** np.frexp(gains.max())[1])
        evened = tiles.around(first, stop, scale) * np.outer(*[gains / scale] * 2).astype("f4")
        vectors = self._by_bin(evened) if self.has_echoes else self._in_time(evened)
        top, total = powers_along(vectors, evened).mean(), traces(evened).mean()
        noise = max((total - top) / max(live - 1, 1) / (1 - 1 / tiles.count), RANGE * top)
        # What chance adds to the first eigenvalue falls as the signal rises above it.
        chance = noise_edge(live, tiles.count / (1 if self.has_echoes else NOISE_SNAPSHOTS)) - 1
        signal = max(
            top - noise - noise * chance * min(chance * noise / max(top - noise, TINY), 1), 0
        )

        size = np.sqrt(np.mean(gains[gains > 0] ** -2.0) / live)  # for an average antenna's level
        self._found = first, stop, vectors, gains * size, signal * size**2, noise * size**2
        return float(signal * size**2), float(noise * size**2)

    def combined(self) -> Combined:
        """The output where it has last `measured`."""
        (first, stop, vectors, gains, signal, noise), is_new = self._found, self._vectors is None
        samples = self._tiles.output(first, vectors.conj() * gains, SEAM + REACH)[SEAM:]
        heard = samples[: min(stop, self._history.end) - first + REACH]
        self._equaliser.adapt(heard, noise / (signal + noise or 1), self._may_equalise)
        self._may_equalise, samples = False, self._equaliser.apply(samples)
        if self._equaliser.taps is not None:
            noise = max(noise, self._equaliser.distortion * signal)
        self._vectors = vectors[-1]
        if is_new and (turn := self._seam.turn_for(samples)) != 1:
            self._vectors, samples = vectors[-1] * turn.conjugate(), samples * np.complex64(turn)
        samples = self._seam.joined(samples)[: self._history.end - first]
        flat = self._flat(first + len(samples), samples, gains)
        return Combined(samples, float(signal), float(noise), *flat)

    def _in_time(self, evened: np.ndarray) -> np.ndarray:
        """Each vector gets the phase that is nearest to the one before: parallel transport."""
        vectors = leading(evened[:, 0])
        if self._vectors is not None and self._vectors.any():
            vectors[0] = self._vectors[0]
        else:
            vectors[0] *= np.exp(-1j * np.angle(vectors[0, np.argmax(vectors[0] != 0)]))
        return _transported(vectors)[:, None]

    def _by_bin(self, evened: np.ndarray) -> np.ndarray:
        """The power iteration keeps each bin's phase, and cutting the delays aligns them."""
        found = np.empty(evened.shape[:-1], np.complex64)
        vectors = self._vectors
        for knot, matrices in enumerate(evened):
            if vectors is None or not vectors.any():
                vectors = _across_bins(matrices)
            if not self._support and matrices.any():
                vectors, self._support = _compacted(vectors, matrices)
            elif knot and matrices.any():
                vectors = _iterated(vectors, matrices, self._support, STEPS)
            found[knot] = vectors
        return found

    def _flat(self, stop: int, samples: np.ndarray, gains: np.ndarray) -> tuple[Matrix, Matrix]:
        last = samples[-FLAT_SAMPLES:].astype(complex)
        channel = last.conj() @ self._tiles.read(stop - len(last), stop)
        channel /= squared(last).sum() or 1
        weights = channel.conj() * gains**2
        return channel, weights / ((weights @ channel).real or 1)


def _transported(vectors: np.ndarray) -> np.ndarray:
    turns = np.angle(np.einsum("nm,nm->n", vectors[:-1], vectors[1:].conj()))
    return vectors * np.exp(1j * np.cumsum(np.append(0.0, turns))).astype(np.complex64)[:, None]


def _across_bins(matrices: np.ndarray) -> np.ndarray:
    """Transported around the circle of frequencies, from the weakest part of the band."""
    count = len(matrices)
    powers = np.convolve(np.tile(traces(matrices), 3), np.ones(count // 16), "same")[count:-count]
    start = int(powers.argmin())
    vectors = _transported(np.roll(leading(matrices), -start, axis=0))
    # The output is in step with the strongest path.
    along = vectors @ leading(matrices.sum(axis=0)).conj() * np.roll(traces(matrices), -start)
    delay = np.argmax(abs(scipy.fft.ifft(along, FINE * count))) / FINE
    delay -= count * (delay > count / 2)
    return np.roll(
        vectors * phasor(2 * np.pi * delay / count * np.arange(count))[:, None], start, axis=0
    )


def _compacted(vectors: np.ndarray, matrices: np.ndarray) -> tuple[np.ndarray, int]:
    """The vectors with the shortest filters that lose next to nothing, and their delays in full."""
    support = len(vectors) // 4
    vectors = _iterated(vectors, matrices, support, FIRST_STEPS)
    best = powers_along(vectors, matrices).sum()
    while support > LEAST_SUPPORT:
        shorter = _iterated(vectors, matrices, support // 2, FIRST_STEPS)
        if powers_along(shorter, matrices).sum() < (1 - LOSS) * best:
            break
        vectors, support = shorter, support // 2
    return vectors, support


def _iterated(vectors: np.ndarray, matrices: np.ndarray, support: int, steps: int) -> np.ndarray:
    for _ in range(steps):
        delays = scipy.fft.ifft(unit(times(matrices, vectors)), axis=0)
        vectors = unit(scipy.fft.fft(delays * _delay_taper(len(vectors), support), axis=0))
    return vectors


@lru_cache(maxsize=32)
def _delay_taper(bins: int, support: int) -> np.ndarray:
    beyond = np.clip(abs(scipy.fft.fftfreq(bins, 1 / bins)) / support - 1, 0, 1)
    return (np.cos(np.pi / 2 * beyond) ** 2).astype(np.float32)[:, None]
