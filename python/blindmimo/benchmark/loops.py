"""A link whose snapshots join up end to start, so that a receiver can run on it for ever."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..channels.impairments import Impairments
from ..channels.simulator import Channel
from ..dsp.linalg import complex_normal
from ..limits import SAMPLE_BYTES
from ..link import Link
from ..sync.receiver import StreamReceiver
from ..sync.results import Frames
from ..transmission import Transmitter
from .links import deliveries
from .signals import waveforms
from .workload import seconds_of

SNR_DB = 30.0
DELAY_SPREAD = 1 / 256  # of OFDM's FFT
# A loop is well beyond a core's own cache, as live samples are, and has a number of frames between
# these.
LOOP_BYTES, LOOP_FRAMES = 2**24, (8, 256)
SETTLING_FRAMES = {"carrier": 128, "ofdm": 24}  # after which the tracker's groups have grown
PATHS = 6  # of each user who moves
BURST_FRAMES = 3  # an interferer in bursts is on for so many, and off for twice as many
MOVING_CYCLES = 5  # of an interferer's second path, in a loop


@dataclass(frozen=True)
class Air:
    """What the senders do. With OFDM the units are the subcarrier spacing and the sample."""

    snr_db: float = SNR_DB
    doppler: float = 0.0  # the largest shift of a path, as a share of the symbol rate
    spread: float = 0.0  # of the paths' delays, in symbols rms
    duty: float = 1.0  # the chance that a user sends in a frame
    idle_users: int = 0


STILL = Air()


@dataclass(frozen=True)
class Loop:
    link: Link
    snapshots: np.ndarray  # of whole frames
    packets: int

    @classmethod
    def of(cls, air: Air = STILL, **settings: Any) -> "Loop":
        """`settings` are `Link`'s. Each carrier and path turns by whole cycles in the loop."""
        link = Link.of(settings)
        span, is_ofdm = link.frame_snapshots, link.waveform == "ofdm"
        frames = int(np.clip(LOOP_BYTES // (SAMPLE_BYTES * span * link.antennas), *LOOP_FRAMES))
        periods = span / link.fft if is_ofdm else link.frame_len  # in a frame, of `doppler`'s unit
        if air.doppler:  # the fastest path must turn once
            frames = max(frames, math.ceil(1 / (air.doppler * periods)))
        sender, rng = Transmitter(**link.sender_settings()), np.random.default_rng(0)
        for user in range(link.users * link.packets):
            sender.write(rng.bytes(frames * sender.capacity), user)
        cycles = rng.integers(-3, 4, link.users) * (bool(link.max_cfo) and not is_ofdm)
        on = rng.random((frames, link.users)) < air.duty
        on[:, link.users - air.idle_users :] = False
        symbols = sender.frames(frames) * np.repeat(on, link.frame_len, axis=0)
        for user in range(link.users * (air != STILL and link.asynchronous)):
            symbols[:, user] = np.roll(symbols[:, user], rng.integers(link.frame_len))
        # To the simulator, each path that moves is a sender with a carrier and a delay of its own.
        paths = PATHS if air.doppler else 1
        shifts = air.doppler * frames * periods * np.cos(np.pi * rng.random((link.users, paths)))
        cfo = (cycles[:, None] + np.rint(shifts)) / (frames * periods)
        delays = air.spread * rng.exponential(size=shifts.size)
        channel = Channel(
            link.shape,
            shifts.size,
            **link.waveform_settings(),
            snr_db=air.snr_db,
            fading_frames=0,
            delay_spread=DELAY_SPREAD * link.fft * (is_ofdm and not air.spread),
            impairments=Impairments(cfo=tuple(cfo.ravel()), timing=tuple(delays)),
        )
        ends = symbols[-link.frame_len :], symbols, symbols[: 2 * link.frame_len]
        snapshots = channel.push(np.repeat(sender.shape(np.concatenate(ends)), paths, axis=1))
        whole = snapshots[round(channel.frame_start(1)) :][: frames * span]
        return cls(link, whole.copy(), int(on.sum()))

    @property
    def frames(self) -> int:
        return len(self.snapshots) // self.link.frame_snapshots

    def with_noise(self) -> "Loop":
        """Nobody sends."""
        return replace(
            self, snapshots=complex_normal(np.random.default_rng(1), self.snapshots.shape)
        )

    def with_interferer(self, kind: str, manner: str = "still") -> "Loop":
        """Only a signal of that kind does, 20 dB above the noise: still, moving or in bursts."""
        rng, count = np.random.default_rng(2), len(self.snapshots)
        wave, times = 10 * waveforms(rng, [kind], count), np.arange(count)[:, None]
        channel = complex_normal(rng, (self.link.antennas,))
        if manner == "moving":
            turns = np.exp(2j * np.pi * MOVING_CYCLES * times / count)
            channel = (channel + turns * complex_normal(rng, channel.shape)) / np.sqrt(2)
        elif manner == "bursts":
            wave = wave * (times // (BURST_FRAMES * self.link.frame_snapshots) % 3 == 1)
        heard = wave * channel + self.with_noise().snapshots
        return replace(self, snapshots=heard.astype(np.complex64))

    def once(self, receiver: StreamReceiver) -> int:
        """Pushes the loop, and counts the packets."""
        return len(deliveries(receiver.push(self.snapshots)))

    def settled(self, **options: Any) -> StreamReceiver:
        """A receiver that has left its start behind."""
        receiver = StreamReceiver(**self.link.settings() | options)
        for _ in range(-(-SETTLING_FRAMES[self.link.waveform] // self.frames)):
            self.once(receiver)
        return receiver

    def timer(self, loops: int = 1, **options: Any) -> Callable[[], float]:
        """A function that gives such a receiver's seconds a frame."""
        receiver = self.settled(**options)
        return lambda: (
            seconds_of(lambda: [self.once(receiver) for _ in range(loops)]) / (loops * self.frames)
        )

    def latencies(self, pushes_a_frame: int) -> tuple[np.ndarray, np.ndarray]:
        """For each packet: the snapshots that came after its frame, and that push's seconds."""
        receiver, span = self.settled(), self.link.frame_snapshots
        waited, seconds = [], []
        for piece in np.array_split(self.snapshots, pushes_a_frame * self.frames):
            began = time.perf_counter()
            results = receiver.push(piece)
            taken, pushed = time.perf_counter() - began, receiver.counters()["snapshots"]
            for batch in (each for each in results if isinstance(each, Frames)):
                waited += [pushed - each.start - span for each in batch.packets]
                seconds += [taken] * len(batch.packets)
        return np.array(waited), np.array(seconds)
