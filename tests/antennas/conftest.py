"""Faults of the antennas, and what the stage makes of them."""

from dataclasses import dataclass

import numpy as np
import pytest
import scipy.fft
from gnuradio.blindmimo.antennas.prospect import Prospect
from gnuradio.blindmimo.antennas.stage import AntennaStage
from gnuradio.blindmimo.benchmark.signals import mixture, waveforms
from gnuradio.blindmimo.diagnosis.corrections import findings_of
from gnuradio.blindmimo.dsp.linalg import complex_normal


class Spoil:
    """Each takes and gives (n, M) snapshots whose noise is about 25 dB down."""

    @staticmethod
    def delays(samples, delays):
        """With noise before and after each antenna's signal."""
        count = len(samples) + int(max(delays)) + 64
        size, times = scipy.fft.next_fast_len(count), np.arange(count)[:, None] - delays
        turns = np.exp(-2j * np.pi * np.outer(scipy.fft.fftfreq(size), delays)).astype("c8")
        late = scipy.fft.ifft(scipy.fft.fft(samples, size, axis=0) * turns, axis=0)[:count]
        noise = complex_normal(np.random.default_rng(0), late.shape) * samples.std() / 18
        return late + noise * ((times < 0) | (times >= len(samples)))

    @staticmethod
    def offsets(samples, offsets):
        """Each radio's DC stays at its own zero."""
        dc, times = samples.mean(axis=0), np.arange(len(samples))
        return dc + (samples - dc) * np.exp(2j * np.pi * np.outer(times, offsets))

    @staticmethod
    def gains(samples, decibels):
        return samples * 10 ** (np.array(decibels) / 20)

    @staticmethod
    def common_mode(samples, rounded=False):
        samples = samples - samples.mean(axis=1, keepdims=True)
        return np.round(3000 * samples / abs(samples).max()) if rounded else samples

    @staticmethod
    def impulses(samples, count, longest=4):
        rng, samples = np.random.default_rng(1), samples.copy()
        level = samples.std()
        for first in rng.integers(100, len(samples) - 100, count):
            some = samples[first : first + rng.integers(1, longest + 1)]
            some += level * 10 ** rng.uniform(1, 2.5) * np.exp(2j * np.pi * rng.random(some.shape))
        return samples


@pytest.fixture
def spoil():
    return Spoil


@pytest.fixture
def air():
    """A `Mixture` of signals of any kind."""

    def make(kinds, antennas=5, count=2**16, seed=0, snr_db=25, **options):
        rng = np.random.default_rng(seed)
        return mixture(rng, waveforms(rng, kinds.split(), count), antennas, snr_db, **options)

    return make


@dataclass
class Staged:
    stage: AntennaStage
    samples: np.ndarray
    notices: list  # each with the number of snapshots before it
    held: int  # the most, after any push

    @property
    def causes(self):
        return [finding.cause for notice, _ in self.notices for finding in findings_of(notice)]

    @property
    def delays(self):
        return self.stage.corrections.delays - self.stage.corrections.delays.min()


@pytest.fixture
def staged():
    """Pushes each of some stretches, with a gap between two, and overwrites what it has pushed."""

    def run(*stretches, prospect=None, chunk=2**30, backend="native"):
        stage = AntennaStage(stretches[0].shape[1], prospect or Prospect(8192), backend)
        pieces, notices, taken, given, held = [stretches[0][:0]], [], 0, 0, 0
        for samples in stretches:
            for first in [*range(0, len(samples), chunk), len(samples)]:
                some = samples[first : first + chunk].copy()
                for item in stage.push(some, last=not len(some)):
                    if isinstance(item, np.ndarray):
                        pieces.append(item.copy())
                        given += len(item)
                    else:
                        notices.append((item, given))
                taken, some[:] = taken + len(some), 7
                held = max(held, taken - given)
            assert given == taken
        return Staged(stage, np.concatenate(pieces), notices, held)

    return run
