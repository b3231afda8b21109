"""Finds senders in what the others leave, blindly. Growth then takes over.

Short windows go to the flat detector, at several timings: a sender's direction does not depend on
its timing, and a moving channel is still for a while. Echoes need a long window, in which the
antennas and their delayed copies are separated by the same constant-modulus iteration.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..detection import quality
from ..detection.carrier import carriers, stripped
from ..detection.detector import Detector
from ..detection.foreign import is_flat, is_narrowband
from ..detection.modulus import constant_modulus
from ..detection.separation import lock
from ..detection.soft import posterior, soft_decisions
from ..dsp.linalg import Matrix, adjoint, phasor, random_stiefel, squared
from ..link import Link
from ..separation.space import filtered_edge
from ..waveforms.carrier.pulses import pulse_spectrum
from .rings import retuned
from .sender import SYMBOL, Sender

TIMINGS = 4  # in a symbol
SHORT, SYMBOLS_A_USER = 96, 12  # a short window's symbols for QPSK, and at least for each user
SHORT_SHARE, LEAST_SHORT = 0.75, 32  # but a burst of one frame should fill it
WEAK = 768  # the window that shows a sender who needs a code
FAST, SLOW = 1e-3, 2e-4  # the Doppler spreads that a short and a long seed start with
# A long window's filters have a tap for so many symbols, within these limits, in the directions
# that are this far above the noise.
SYMBOLS_A_TAP, MAX_TAPS, MAX_DIRECTIONS = 12, 64, 12
ABOVE_NOISE = 2.0
FILTERS, PASSES = 8, 3  # most of them end on delayed copies of one sender
OVERFIT = 3.0  # times √(taps / symbols): by this a filter can lower the kurtosis of noise
# Two streams are one sender if they correlate by more than this and than chance, within so many
# symbols.
SAME, SIGMAS, LAGS = 0.25, 4.0, 12
LINE = 10.0  # PSK's line, over its taps: a constant envelope alone may be an FM station's


@dataclass(frozen=True)
class Seed:
    time: float  # of the first symbol
    outputs: Matrix
    variance: float
    cfo: float
    nats: float
    doppler: float

    def repeats(self, symbols: Matrix) -> bool:
        """Whether it is a copy of these or their mirror image, whatever its carrier.

        They begin LAGS symbols before it, and end as many after it.
        """
        own, other = (each[1:] * each[:-1].conj() for each in (self.outputs, symbols))
        sums = [abs(np.correlate(other, each, "valid")).max() for each in (own, own.conj())]
        chance = SIGMAS / np.sqrt(len(own))
        return bool(max(sums) > max(SAME, chance) * np.linalg.norm(own) * np.linalg.norm(other))


class Seeder:
    def __init__(self, link: Link, directions: int, backend: str) -> None:
        self._link, self._points = link, link.layout.constellation
        dense = max(self._points.bits_per_symbol / 2, 1)
        short = min(SHORT * dense, SHORT_SHARE * link.frame_len)
        self.short = round(max(short, SYMBOLS_A_USER * link.users * dense, LEAST_SHORT))
        self.step = min(self.short // 2, max(link.frame_len - self.short, self.short // 8))
        self.weak = max(WEAK, self.short + 1)
        users = min(link.users, directions)
        self._detectors = {
            length: Detector(
                directions,
                users,
                length,
                link.modulation,
                header=False,
                max_cfo=link.max_cfo,
                backend=backend,
            )
            for length in (self.short, self.weak)
        }

    def is_clean(self, seed: Seed) -> bool:
        return bool(quality.is_clean(np.array(seed.variance), self._points, 0))

    def matched(self, samples: Matrix) -> np.ndarray:
        """(symbols, TIMINGS, D): the matched filter's outputs, of about unit size."""
        spectrum = scipy.fft.fft(samples - samples.mean(axis=0), axis=0)
        spectrum /= abs(spectrum).max() / len(samples) ** 0.5 + 1e-300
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
        found = self._detectors[length].streams(frames.reshape(-1, *frames.shape[2:]))
        windows: list[list[Seed]] = [[] for _ in places]
        frame, row = np.nonzero(found.active & (found.error < 1))
        given = found.symbols[frame, row], found.error[frame, row], found.cfo[frame, row]
        times = first + places[frame // TIMINGS] + frame % TIMINGS / TIMINGS
        doppler = FAST if length == self.short else SLOW
        for index, seed in self._seeds(times, *given, found.taps[frame], doppler):
            windows[frame[index] // TIMINGS].append(seed)
        return windows

    def echoed(self, matched: np.ndarray, first: int, taps: int) -> list[Seed]:
        """The seeds in one long window."""
        rows = matched[:, :: TIMINGS // 2].reshape(-1, matched.shape[2])
        powers, axes = np.linalg.eigh(adjoint(rows) @ rows)
        white = ABOVE_NOISE * powers[0] * filtered_edge(len(powers), len(rows))
        if len(powers) > 2 and powers[-1] < white:
            return []
        rows = rows @ axes[:, -MAX_DIRECTIONS:]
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
        given = outputs, fit.variance, fit.cfo, np.full(len(outputs), size)
        return [seed for _, seed in self._seeds(first + np.array(times), *given, SLOW)]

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
        doppler: float,
    ) -> Iterator[tuple[int, Seed]]:
        """Those of the streams that show the constellation."""
        if not len(outputs):
            return
        outputs, variance, cfo = retuned(outputs, variance, cfo, self._points, self._link.max_cfo)
        soft = soft_decisions(outputs, self._points, variance)
        nats = quality.evidence(outputs, soft, variance, self._points)
        # The many points of QAM let a filter find twice as much in noise.
        nats -= quality.EVIDENCE_NATS + quality.NATS_A_TAP * taps * (2 - self._points.is_round)
        good = (nats > 0) & ~is_narrowband(outputs, clean=False) & ~is_flat(outputs, self._points)
        if self._points.is_round:
            lines = stripped(outputs.astype(complex), self._points)
            good &= squared(lines.sum(axis=1)) > (LINE + taps) * squared(lines).sum(axis=1)
        for index in np.flatnonzero(good).tolist():
            values = float(variance[index]), float(cfo[index]), float(nats[index])
            yield index, Seed(float(times[index]), outputs[index], *values, doppler)

    def senders(self, seeds: list[Seed], known: list[Sender]) -> list[Sender]:
        """One for each seed that is no copy of a better one, or of a `known` sender."""
        new: list[Sender] = []
        for seed in sorted(seeds, key=lambda each: -each.nats):
            firsts = {s: round(seed.time - s.near(seed.time)["late"]) - LAGS for s in known + new}
            size = len(seed.outputs) + 2 * LAGS
            if not any(seed.repeats(s.read(n, n + size)["mean"]) for s, n in firsts.items()):
                new.append(self._sender(seed))
        return new

    def _sender(self, seed: Seed) -> Sender:
        symbols, begin = np.zeros(len(seed.outputs), SYMBOL), round(seed.time)
        mean, doubt, _ = posterior(seed.outputs[None], self._points, seed.variance)
        symbols["mean"], symbols["doubt"], symbols["output"] = mean[0], doubt[0], seed.outputs
        symbols["variance"], symbols["nats"] = seed.variance, seed.nats / len(symbols)
        symbols["late"], symbols["cfo"] = seed.time - begin, seed.cfo
        return Sender(begin, symbols, seed.doppler)
