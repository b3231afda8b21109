"""Finds senders in what the others leave, blindly. The loop then takes over.

Short windows go to the flat detector, at several timings: a sender's direction does not depend on
its timing, and a moving channel is still for a while. Echoes need a long window, in which the
antennas and their delayed copies are separated by the same constant-modulus iteration.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...detection import quality
from ...detection.carrier import carriers, stripped
from ...detection.detector import Detector
from ...detection.foreign import is_flat, is_narrowband
from ...detection.modulus import constant_modulus
from ...detection.separation import lock
from ...detection.soft import soft_decisions
from ...dsp.linalg import Matrix, adjoint, phasor, principal, random_stiefel, squared
from ...dsp.spectra import blocks_of
from ...link import Link
from ...waveforms.carrier.pulses import pulse_spectrum
from .rings import retuned

TIMINGS = 4  # in a symbol
SHORT, SYMBOLS_A_USER = 96, 12  # a short window's symbols for QPSK, and at least for each user
SHORT_SHARE, LEAST_SHORT = 0.75, 32  # but a burst of one frame should fill it
WEAK = 768  # the window that shows a sender who needs a code
# A long window's filters have a tap for so many symbols, within these limits, in the directions
# that are this far above the noise.
SYMBOLS_A_TAP, MAX_TAPS, MAX_DIRECTIONS = 12, 64, 12
ABOVE_NOISE = 2.0
FILTERS, PASSES = 8, 3  # most of them end on delayed copies of one sender
OVERFIT = 3.0  # times √(taps / symbols): by this a filter can lower the kurtosis of noise
# Two streams are one sender if they correlate by more than this and than chance, within so many
# symbols.
SAME, SIGMAS, LAGS = 0.25, 4.0, 12
# In pieces of so many symbols, the squared correlations of an exact copy and of other data. Pieces
# with less than that share of the largest product of the energies are silent in one stream.
PIECE, EXACT, UNRELATED, BOTH_SEND = 24, 0.8, 0.1, 0.25
LINE = 10.0  # PSK's line, over its taps: a constant envelope alone may be an FM station's


@dataclass(frozen=True)
class Seed:
    time: float  # of the first symbol
    outputs: Matrix
    variance: float
    cfo: float
    llr: float


def repeats(outputs: Matrix, symbols: Matrix) -> bool:
    """Whether the outputs are a copy of the symbols or their mirror image, whatever the carrier.

    The symbols begin LAGS before them, and end as many after them. An exact copy that then ends is
    another sender's, who has the same preamble.
    """
    own, other = (each[1:] * each[:-1].conj() for each in (outputs, symbols))
    sums = np.array([abs(np.correlate(other, each, "valid")) for each in (own, own.conj())])
    chance = SIGMAS / np.sqrt(len(own))
    if not sums.max() > max(SAME, chance) * np.linalg.norm(own) * np.linalg.norm(other):
        return False
    mirrored, lag = np.unravel_index(sums.argmax(), sums.shape)
    pair = blocks_of(np.array([own.conj() if mirrored else own, other[lag:][: len(own)]]), PIECE)
    energies = squared(pair).sum(axis=2).prod(axis=0)
    both = energies > BOTH_SEND * energies.max(initial=0)
    alike = squared(np.sum(pair[0] * pair[1].conj(), axis=1))[both] / energies[both]
    return not (alike.max(initial=0) > EXACT and alike.min() < UNRELATED)


class Seeder:
    """Its samples are two a symbol, or one on a link with no pulses."""

    def __init__(self, link: Link, backend: str) -> None:
        self._link, self._backend, self._points = link, backend, link.layout.constellation
        dense = max(self._points.bits_per_symbol / 2, 1)
        short = min(SHORT * dense, SHORT_SHARE * link.frame_len)
        self.short = round(max(short, SYMBOLS_A_USER * link.users * dense, LEAST_SHORT))
        self.step = min(self.short // 2, max(link.frame_len - self.short, self.short // 8))
        self.weak = max(WEAK, self.short + 1)
        self._detector = lru_cache(maxsize=8)(self._make_detector)

    def _make_detector(self, length: int) -> Detector:
        link = self._link
        sizes = link.shape, min(link.users, length // 2), length, link.modulation
        return Detector(*sizes, header=False, max_cfo=link.max_cfo, backend=self._backend)

    def is_clean(self, seed: Seed) -> bool:
        return bool(quality.is_clean(np.array(seed.variance), self._points, 0))

    def matched(self, samples: Matrix) -> np.ndarray:
        """(symbols, timings, M): the matched filter's outputs."""
        if self._link.sps == 1:
            return samples[:, None]
        spectrum = scipy.fft.fft(samples, axis=0)
        spectrum /= abs(spectrum).max() / len(samples) ** 0.5 + 1e-30
        frequencies = scipy.fft.fftfreq(len(samples), 1 / 2)
        spectrum *= pulse_spectrum(frequencies, self._link.rolloff)[:, None]
        wide = np.zeros((len(samples) * TIMINGS // 2, samples.shape[1]), np.complex64)
        half = len(samples) // 2
        wide[:half], wide[-half:] = spectrum[:half], spectrum[half:]
        return scipy.fft.ifft(wide, axis=0).reshape(half, TIMINGS, -1)

    def flat(
        self, matched: np.ndarray, first: int, places: np.ndarray, length: int
    ) -> list[list[Seed]]:
        """The seeds in the window at each of `places`. `matched` begins at time `first`."""
        frames = sliding_window_view(matched, length, axis=0)[places]
        found = self._detector(length).streams(frames.reshape(-1, *frames.shape[2:]))
        windows: list[list[Seed]] = [[] for _ in places]
        frame, row = np.nonzero(found.active & (found.error < 1))
        outputs, error, cfo = (x[frame, row] for x in (found.symbols, found.error, found.cfo))
        timings = matched.shape[1]
        times = first + places[frame // timings] + frame % timings / timings
        for index, seed in self._seeds(times, outputs, error, cfo, found.taps[frame]):
            windows[frame[index] // timings].append(seed)
        return windows

    def echoed(self, matched: np.ndarray, first: int, taps: int) -> list[Seed]:
        """The seeds in one long window."""
        rows = matched[:, :: TIMINGS // 2].reshape(-1, matched.shape[2])
        if rows.shape[1] > MAX_DIRECTIONS:
            rows = rows @ principal(rows[None], MAX_DIRECTIONS)[0][0]
        stack = sliding_window_view(rows, taps, axis=0)[::2].reshape(-1, taps * rows.shape[1])
        powers, axes = np.linalg.eigh((adjoint(stack) @ stack).astype(complex) / len(stack))
        # The matched filter leaves two thirds of the directions their noise.
        floor = max(ABOVE_NOISE * powers[len(powers) * 2 // 5], 1e-5 * powers[-1])
        size = min(int(np.sum(powers > floor)), len(stack) // SYMBOLS_A_TAP, MAX_TAPS)
        if size < 2:
            return []
        streams = (stack @ (axes[:, -size:] / np.sqrt(powers[-size:])).astype(np.complex64)).T
        filters = random_stiefel(np.random.default_rng(0), size, min(size, FILTERS)).T
        for _ in range(PASSES):
            filters, _ = constant_modulus(streams, filters, self._points)
        chance = min(OVERFIT * np.sqrt(size / len(stack)), 0.75 * (2 - self._points.kurtosis))
        filters = filters[quality.kurtosis(filters @ streams) < 2 - chance]
        if not len(filters):
            return []
        fit, _ = lock(streams, filters, self._points, self._link.max_cfo)
        outputs = fit.filters @ streams * carriers(-fit.cfo, len(stack))
        outputs /= np.sqrt(np.maximum(squared(outputs).mean(axis=1) - fit.variance, 0.1))[:, None]
        times = [self._time(each, cfo, matched) for each, cfo in zip(outputs, fit.cfo, strict=True)]
        seeds = self._seeds(
            first + np.array(times), outputs, fit.variance, fit.cfo, np.full(len(outputs), size)
        )
        return [seed for _, seed in seeds]

    @staticmethod
    def _time(outputs: Matrix, cfo: float, matched: np.ndarray) -> float:
        """When the strongest path brings the first symbol."""
        sent = (outputs * phasor(2 * np.pi * cfo * np.arange(len(outputs))))[LAGS:-LAGS]
        lagged = sliding_window_view(matched, len(sent), axis=0)
        return float(squared(lagged @ sent.conj()).sum(axis=2).argmax() / TIMINGS - LAGS)

    def _seeds(
        self,
        times: np.ndarray,
        outputs: Matrix,
        variance: np.ndarray,
        cfo: np.ndarray,
        taps: np.ndarray,
    ) -> Iterator[tuple[int, Seed]]:
        """Those of the streams that show the constellation."""
        if not len(outputs):
            return
        outputs, variance, cfo = retuned(outputs, variance, cfo, self._points, self._link.max_cfo)
        soft = soft_decisions(outputs, self._points, variance)
        llr = quality.evidence(outputs, soft, variance, self._points)
        # The many points of QAM let a filter find twice as much in noise.
        llr -= quality.EVIDENCE_NATS + quality.NATS_A_TAP * taps * (2 - self._points.is_round)
        good = (llr > 0) & ~is_narrowband(outputs, clean=False) & ~is_flat(outputs, self._points)
        if self._points.is_round:
            lines = stripped(outputs.astype(complex), self._points)
            good &= squared(lines.sum(axis=1)) > (LINE + taps) * squared(lines).sum(axis=1)
        for index in np.flatnonzero(good).tolist():
            values = float(variance[index]), float(cfo[index]), float(llr[index])
            yield index, Seed(float(times[index]), outputs[index], *values)
