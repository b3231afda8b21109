"""The frames that are timed, and how a time is taken."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..channels.models import clustered, noise_power
from ..detection.detector import Detector
from ..dsp.linalg import complex_normal
from ..frames.layout import FrameLayout

Size = tuple[int, int, int]  # antennas, users, frame_len
PAPER_SIZE = (256, 8, 240)
SNR_DB = 10.0
# A batch is about this large at every size: well beyond a core's own cache, as live frames are.
BATCH_SAMPLES = 2**21
MIN_FRAMES, MAX_FRAMES = 4, 256
MIN_ROUNDS = 3


@dataclass(frozen=True)
class Workload:
    """QPSK frames through the paper's channel on a line, each with a channel of its own."""

    size: Size
    sent: np.ndarray  # (N, K, T)
    frames: np.ndarray  # (N, M, T), stored snapshot by snapshot
    pilots: np.ndarray  # (K, K), orthogonal
    training: np.ndarray  # (N, M, K): the pilots through each frame's channel
    noise: float

    @staticmethod
    def checked(size: Sequence[int]) -> Size:
        """The size, if the detector accepts it."""
        detector = Detector(size[0], size[1], size[2])
        return detector.antennas, detector.users, detector.frame_len

    @classmethod
    def draw(
        cls, size: Size, gaussian: bool = False, signal: float = 1.0, jammer: float = 0.0
    ) -> "Workload":
        """With `gaussian`, users send noise, on which no detector converges.

        `signal` and `jammer` are amplitudes.
        """
        antennas, users, frame_len = size
        rng, layout = np.random.default_rng(0), FrameLayout(users, frame_len)
        count = int(np.clip(BATCH_SAMPLES // (antennas * frame_len), MIN_FRAMES, MAX_FRAMES))
        channels = signal * np.array([clustered(rng, (1, antennas), users) for _ in range(count)])
        sent = np.array([layout.random(rng) for _ in range(count)])
        noise = noise_power(users, SNR_DB)

        def through(symbols: np.ndarray) -> np.ndarray:
            received = complex_normal(rng, (count, symbols.shape[-1], antennas)).swapaxes(1, 2)
            received *= np.sqrt(noise)
            received += channels @ symbols
            return received

        pilots = scipy.linalg.dft(users).astype(np.complex64)
        frames = through(complex_normal(rng, sent.shape) if gaussian else sent)
        if jammer:
            for frame in frames:
                frame += (
                    jammer * clustered(rng, (1, antennas), 1) * complex_normal(rng, (frame_len,))
                )
        return cls(size, sent, frames, pilots, through(pilots), noise)

    def timer(self, threads: int = 1) -> Callable[[], float]:
        """A function that gives the default detector's seconds a frame on these frames."""
        detector = Detector(*self.size, threads=threads)
        return lambda: seconds_of(lambda: detector.detect(self.frames)) / len(self.frames)


def seconds_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def side_by_side(timers: dict[str, Callable[[], float]], seconds: float) -> dict[str, float]:
    """Each timer's median, taking turns for about `seconds`, so that all meet the same machine."""
    for timer in timers.values():
        timer()
    rounds: list[list[float]] = []
    end = time.perf_counter() + seconds
    while len(rounds) < MIN_ROUNDS or time.perf_counter() < end:
        rounds.append([timer() for timer in timers.values()])
    return dict(zip(timers, np.median(rounds, axis=0).tolist(), strict=True))


def sustained(timer: Callable[[], float], seconds: float) -> Callable[[], float]:
    """A timer that keeps going for `seconds`, as a stream would, and gives the median."""
    return lambda: side_by_side({"": timer}, seconds)[""]
