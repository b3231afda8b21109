"""A radio with five antennas that needs no hardware.

Its stations play tunes on narrow FM, and one of them lies under a wide band of noise.
"""

import time
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...dsp.linalg import complex_normal
from ..heimdall import DATA, FrameHeader
from ..pace import Pace
from .interface import Frame, Stopping

ANTENNAS, SAMPLE_RATE, SNAPSHOTS = 5, 960_000, 48_000
CENTRE, GAIN = 145_500_000, 197
NOISE = 0.01  # rms, at that gain
CHANNEL, DEVIATION = 12_500, 2_500  # Hz
FRAMES_IN_NOTE = 6
_FADE = np.sin(np.linspace(0, np.pi, 2 * SNAPSHOTS, dtype=np.float32))
_SECONDS = np.arange(SNAPSHOTS) / SAMPLE_RATE


class Station(NamedTuple):
    frequency: int
    snr_db: float  # at one antenna, in a channel
    notes: tuple[int, ...]  # Hz. Each fills a frame with whole cycles.


STATIONS = (
    Station(145_299_700, 30, (520, 660, 780, 1040, 780, 660)),
    Station(145_300_400, 28, (1760, 1560, 1400, 1320, 1180, 1320, 1560)),
    Station(145_649_400, 24, (440, 500, 560, 580, 660)),
    Station(145_650_100, 34, (1480, 1180, 1480, 1180)),
    Station(145_650_700, 26, (980, 880, 740, 620, 740, 880, 980)),
    Station(145_800_000, 6, (700, 840, 940, 840, 700, 620)),
    Station(145_150_000, 16, (1120, 1000, 900, 1000)),
)
JAMMER, JAMMER_WIDTH = Station(145_140_000, 26, ()), 100_000


class Simulated:
    PORT = 0
    remedy = ""
    waits = False

    def __init__(self, host: str, port: int, stopping: Stopping, sample_rate: float | None) -> None:
        self.warnings: list[str] = []
        self._rng = rng = np.random.default_rng(0)
        levels = np.array([10 ** (each.snr_db / 20) for each in (*STATIONS, JAMMER)])
        phases = np.exp(2j * np.pi * rng.random((ANTENNAS, len(levels))))
        self._channels = (phases * levels * np.sqrt(CHANNEL / SAMPLE_RATE)).astype(np.complex64)
        self._centre, self._gain, self._count = CENTRE, GAIN, 0
        self._tail = np.zeros(SNAPSHOTS, np.complex64)
        self._pace = Pace(SAMPLE_RATE, stopping)

    def open(self) -> None:
        pass

    def frame(self) -> Frame:
        centre, gain, self._count = self._centre, self._gain, self._count + 1
        rows = self._rng.standard_normal((ANTENNAS, 2 * SNAPSHOTS), np.float32).view(np.complex64)
        rows *= 0.5**0.5
        for station, channel in zip(STATIONS, self._channels.T, strict=False):
            if abs(offset := station.frequency - centre) < (SAMPLE_RATE - CHANNEL) / 2:
                rows += channel[:, None] * self._wave(offset, station.notes)
        rows += self._channels[:, -1:] * self._jamming(JAMMER.frequency - centre)
        rows *= NOISE * 10 ** ((gain - GAIN) / 200)
        parts = rows.reshape(-1).view(np.float32)
        overdriven = (abs(parts).max() > 1) * (2**ANTENNAS - 1)
        self._pace.wait(SNAPSHOTS)
        numbers = round(1000 * time.time()), self._count, self._count
        header = FrameHeader(
            DATA, ANTENNAS, centre, SAMPLE_RATE, SNAPSHOTS, *numbers, 32, overdriven, 1, 0
        )
        return Frame(header, parts.clip(-1, 1).view(np.uint8))

    def _wave(self, offset: int, notes: tuple[int, ...]) -> np.ndarray:
        note = notes[self._count // FRAMES_IN_NOTE % len(notes)]
        cycles = offset * _SECONDS + offset * self._count * SNAPSHOTS % SAMPLE_RATE / SAMPLE_RATE
        phase = np.float32(2 * np.pi) * (cycles - np.rint(cycles)).astype(np.float32)
        phase += DEVIATION / note * np.sin((2 * np.pi * note * _SECONDS).astype(np.float32))
        return np.stack([np.cos(phase), np.sin(phase)], axis=1).view(np.complex64)[:, 0]

    def _jamming(self, offset: int) -> np.ndarray:
        """Pieces of two frames overlap, each under half a sine."""
        bins = np.flatnonzero(
            abs(np.fft.fftfreq(2 * SNAPSHOTS, 1 / SAMPLE_RATE) - offset) < JAMMER_WIDTH / 2
        )
        spectrum = np.zeros(2 * SNAPSHOTS, np.complex64)
        spectrum[bins] = complex_normal(self._rng, bins.shape) * np.sqrt(
            SAMPLE_RATE / CHANNEL / len(spectrum)
        )
        piece = scipy.fft.ifft(spectrum, norm="forward") * _FADE
        wave, self._tail = piece[:SNAPSHOTS] + self._tail, piece[SNAPSHOTS:]
        return wave

    def close(self) -> None:
        pass

    def set_frequency(self, hertz: float) -> None:
        self._centre = round(hertz)

    def set_gain(self, tenths: int, antennas: int) -> None:
        self._gain = tenths

    def release(self) -> None:
        pass
