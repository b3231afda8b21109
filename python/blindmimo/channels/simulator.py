"""A streaming channel: the users' samples in, the array's snapshots out."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..antennas.arrays import geometry_or_shape
from ..antennas.history import History
from ..dsp.linalg import complex_normal
from ..dsp.resampling import REACH, interpolate
from ..errors import InputError, real_number, whole_number
from ..limits import MAX_USERS
from . import models
from .fading import Fading, Paths
from .impairments import Impairments
from .timebase import Timebase

MIN_SNR_DB = -100.0
# Each kind of draw has its own generator, so that one setting does not change the others' draws.
# They start past the users' numbers, which seed a `Transmitter`'s data.
_FADING, _ACTIVITY, _HARDWARE, _DRIFT, _NOISE, _CLOCKS = range(MAX_USERS, MAX_USERS + 6)
CABLES = 8  # lengths, among which each antenna's is drawn

# For a part of the output, some users and their paths' (K, P) delays: the (n, K, P) samples.
_Reader = Callable[[slice, slice, np.ndarray], np.ndarray]


class Channel:
    """Fading, noise and a radio's impairments. The output does not depend on chunk sizes.

    The input is a `Transmitter`'s: at sps > 1 its first symbol peaks PULSE_DELAY symbols in.
    The channel is drawn from `model`, or taken in turn from `matrices`, (M, K) or (N, M, K),
    every `fading_frames` frames (0: never). With `path_delays`, (K, P) or (N, K, P) in samples,
    `matrices` has a last axis of P paths too. `delay_spread` is rms in samples, and `doppler` the
    largest shift of a path, in the unit of the carrier offsets. `snr_db` is all users' mean power
    over the noise at one antenna, after the matched filter or on a subcarrier. With a
    `subcarrier_spacing`, OFDM comes in and goes out at `sample_rate`.
    """

    def __init__(
        self,
        array: Sequence[int] | int | str,
        users: int,
        frame_len: int | None = None,
        *,
        model: str = "clustered",
        matrices: np.ndarray | None = None,
        path_delays: np.ndarray | None = None,
        paths: int = 5,
        spacing: float = 0.5,
        sparsity: float = 0.1,
        path_loss: bool = False,
        delay_spread: float = 0.0,
        doppler: float = 0.0,
        fading_frames: int = 1,
        snr_db: float = 20.0,
        sps: float = 1,
        waveform: str = "carrier",
        fft: int = 256,
        prefix: int = 18,
        subcarriers: int = 192,
        skip: Sequence[int] = (),
        symbols: int = 14,
        subcarrier_spacing: float = 0.0,
        grants: Any = None,
        sample_rate: float = 0.0,
        impairments: Impairments | None = None,
        seed: int = 0,
    ) -> None:
        self.array = geometry_or_shape(array)
        self.antennas = self.array[0] * self.array[1]
        self.users = whole_number("users", users, 1, MAX_USERS)
        self.timebase = base = Timebase.of(locals())
        self.frame_len, self.sps = base.frame_len, base.sps
        self.snr_db = snr_db
        self.impairments = faults = impairments or Impairments()
        self._fading = fading = Fading(
            self.array,
            self.users,
            model=model,
            matrices=matrices,
            path_delays=path_delays,
            paths=paths,
            spacing=spacing,
            sparsity=sparsity,
            path_loss=path_loss,
            delay_spread=delay_spread,
            doppler=doppler,
        )
        self._fading_frames = whole_number("fading_frames", fading_frames, 0)
        self._seed = whole_number("seed", seed, 0)
        self._latest: tuple[int, Paths] | None = None

        rng = self._rng(_HARDWARE)
        self.delays = faults.for_users("timing", self.users, rng)  # symbols, or the FFT's samples
        self.cfo = faults.for_users("cfo", self.users, rng)  # cycles a symbol, or an FFT
        self._gains = faults.antenna_gains(self.antennas, rng)
        self._dc = complex_normal(rng, (self.antennas,))
        self._dc *= faults.dc * math.sqrt(fading.user_power)
        rng = self._rng(_CLOCKS)
        self.stagger = faults.for_users("stagger", self.users, rng)
        self.user_ppm = faults.for_users("user_ppm", self.users, rng)
        self._cables = rng.integers(CABLES, size=self.antennas)
        free = bool(self.stagger.any() or self.user_ppm.any())
        offset = bool(self.delays.any() or faults.clock_ppm or free or faults.cables)
        if offset and self.sps == 1 and not base.has_prefix:
            raise InputError(
                "Timing and clock offsets need pulses, but sps is 1. Use an sps of 2 or more."
            )

        self._step = 1 / (1 + faults.clock_ppm * 1e-6)  # input samples a snapshot
        self._resamples = offset or fading.longest_delay > 0
        self._late = (self.delays + self.stagger) * self.sps
        self._rates = 1 + self.user_ppm * 1e-6
        self._longest = fading.longest_delay + faults.cables * self.sps
        # Where each user's frames change, after their nominal start. In OFDM that is when its own
        # prefix arrives, which no FFT window reaches across.
        self._apart = free or base.has_prefix and bool(self.delays.any())
        self._edges = self._late if base.has_prefix else self.stagger * self.sps
        self._history = History(self.users)
        self._taken = self._made = 0
        self._wander = np.zeros((1, self.users))
        self._drift, self._noise = self._rng(_DRIFT), self._rng(_NOISE)

    @property
    def snr_db(self) -> float:
        return self._snr_db

    @snr_db.setter
    def snr_db(self, value: float) -> None:
        self._snr_db = real_number("snr_db", value, MIN_SNR_DB, math.inf)

    def matrix(self, frame: int) -> np.ndarray:
        """The (M, K) channel at a frame's start and the band's centre, less the antennas' gains."""
        frame = whole_number("frame", frame, 0)
        paths = self._paths(frame)
        turns = self._doppler_turns(paths.shifts, np.array([frame * self.timebase.span]))
        return (paths.gains * turns).sum(axis=2)

    def sending(self, frame: int) -> np.ndarray:
        """Which users are let through in a frame: (K,) bool."""
        if self.impairments.activity == 1:
            return np.ones(self.users, bool)
        rng = self._rng(_ACTIVITY, whole_number("frame", frame, 0))
        return rng.random(self.users) < self.impairments.activity

    def frame_start(self, frame: int) -> float:
        """The snapshot of a frame's first symbol or prefix. Negative if before the recording."""
        sample = self.timebase.lead + frame * self.timebase.span
        return (sample - self.impairments.start) / self._step

    def as_recorded(self, symbols: np.ndarray, first: int) -> np.ndarray:
        """Of the (n · T, K) symbols from frame `first`, the frames that the recording holds whole.

        A user who is not let through has zeros.
        """
        frames = symbols.reshape(-1, self.frame_len, self.users)
        whole = [
            frame * self.sending(number)
            for number, frame in enumerate(frames, whole_number("first", first, 0))
            if self.frame_start(number) >= 0
        ]
        return np.concatenate([symbols[:0], *whole])

    def push(self, samples: np.ndarray) -> np.ndarray:
        """(n, K) samples to about n snapshots, (m, M) complex64."""
        samples = np.asarray(samples, np.complex64)
        if samples.ndim != 2 or samples.shape[1] != self.users:
            raise InputError(
                f"The channel takes (n, {self.users}) samples, a column for each user, "
                f"not {samples.shape}."
            )
        first = self._taken
        self._taken += len(samples)
        if self.impairments.activity < 1:
            samples = samples.copy()
            for frame, part in self._frames(np.arange(first, self._taken)):
                samples[part] *= self.sending(frame)
        if self._resamples:
            self._history.append(samples)
            return self._resample(np.min((self._taken - REACH - 1) / self._rates + self._late))
        samples = samples[max(self.impairments.start - first, 0) :]
        times = np.arange(self._taken - len(samples), self._taken)
        return self._receive(times, lambda part, users, delays: samples[part, users, None])

    def flush(self) -> np.ndarray:
        """The snapshots that waited for later samples. Call it once, at the end."""
        if not self._resamples:
            return np.empty((0, self.antennas), np.complex64)
        # The recording goes on until the last frame has arrived on every path.
        ends = self._taken / self._rates + np.maximum(self._edges, 0)
        return self._resample(math.ceil(ends.max() + self._longest))

    def _resample(self, stop: float) -> np.ndarray:
        """Reads the input at the receiver's instants, up to the time `stop`."""
        start, history = self.impairments.start, self._history
        count = max(math.ceil((stop - start) / self._step), self._made)
        times = start + np.arange(self._made, count) * self._step
        self._made = count

        def read(part: slice, users: slice, delays: np.ndarray) -> np.ndarray:
            echoes = []
            for user, own in zip(range(self.users)[users], delays, strict=True):
                positions = self._own_times(times[part], user)[:, None] - own
                first = math.floor(positions.min()) - REACH
                held = history.padded(first, math.ceil(positions.max()) + REACH + 1, user)
                echoes.append(interpolate(held, positions.ravel() - first).reshape(positions.shape))
            return np.stack(echoes, axis=1)

        snapshots = self._receive(times, read)
        earliest = np.min((start + count * self._step - self._late) * self._rates)
        history.forget(earliest - self._longest - REACH - 1)
        return snapshots

    def _own_times(self, times: np.ndarray, user: int) -> np.ndarray:
        return (times - self._late[user]) * self._rates[user]

    def _groups(self, times: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Users whose channels change together, and the times among their frames."""
        if not self._apart:
            yield slice(None), times
            return
        for user in range(self.users):
            yield slice(user, user + 1), (times - self._edges[user]) * self._rates[user]

    def _receive(self, times: np.ndarray, read: _Reader) -> np.ndarray:
        """The snapshots at `times`, which count input samples."""
        faults, base, carriers = self.impairments, self.timebase, self._carriers(times)
        snapshots = complex_normal(self._noise, (len(times), self.antennas))
        power = models.noise_power(self.users * self._fading.user_power, self.snr_db)
        snapshots *= math.sqrt(power * base.noise_gain)
        for users, own_times in self._groups(times):
            for frame, part in self._frames(own_times):
                gains, delays, shifts = self._through_cables(self._paths(frame))
                gains, echoes = gains[:, users], read(part, users, delays[users])
                if carriers is not None:
                    echoes = echoes * carriers[part, users, None]
                if self._fading.doppler:
                    echoes = echoes * self._doppler_turns(shifts[users], times[part] - base.lead)
                if echoes.shape[2] < gains.shape[2]:  # paths that share a delay and do not move
                    gains = gains.sum(axis=2)
                snapshots[part] += echoes.reshape(len(echoes), -1) @ gains.reshape(len(gains), -1).T
        if faults.dc:
            snapshots += self._dc
        if (self._gains != 1).any():
            snapshots *= self._gains
        return snapshots

    def _through_cables(self, paths: Paths) -> Paths:
        """Each path once for each length of cable, reaching the antennas that have it."""
        if not self.impairments.cables:
            return paths
        gains, delays, shifts = paths
        lengths = np.linspace(0, self.impairments.cables * self.sps, CABLES)
        reached = self._cables[:, None] == np.arange(CABLES)
        gains = gains[:, :, None] * reached[:, None, :, None]
        delays = np.broadcast_to(delays[:, None] + lengths[:, None], gains.shape[1:])
        shifts = np.broadcast_to(shifts[:, None], gains.shape[1:])
        return Paths(*(each.reshape(*each.shape[:-2], -1) for each in (gains, delays, shifts)))

    def _carriers(self, times: np.ndarray) -> np.ndarray | None:
        """(n, K): what the users' carrier offsets and phase drift multiply by, if they have any."""
        drift, base = self.impairments.phase_drift, self.timebase
        if not ((self.cfo.any() or drift) and len(times)):
            return None
        spread = math.radians(drift) / math.sqrt(base.span)
        steps = spread * self._drift.standard_normal((len(times), self.users))
        self._wander = np.cumsum(np.concatenate([self._wander[-1:], steps]), axis=0)
        phase = 2 * np.pi * np.outer(times / base.cfo_samples, self.cfo) + self._wander[1:]
        return np.exp(1j * phase).astype(np.complex64)

    def _doppler_turns(self, shifts: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(n, K, P): what the paths' shifts multiply by, so many samples into the first frame."""
        cycles = np.multiply.outer(times / self.timebase.cfo_samples, shifts)
        return np.exp(2j * np.pi * cycles).astype(np.complex64)

    def _frames(self, times: np.ndarray) -> Iterator[tuple[int, slice]]:
        """The frames that ascending `times` fall in. They meet half-way between two symbols."""
        frames = np.maximum((times - self.timebase.lead + self.sps / 2) // self.timebase.span, 0)
        edges = [*np.flatnonzero(np.diff(frames, prepend=-1)), len(times)]
        for first, stop in zip(edges, edges[1:], strict=False):
            yield int(frames[first]), slice(first, stop)

    def _paths(self, frame: int) -> Paths:
        index = frame // self._fading_frames if self._fading_frames else 0
        latest = self._latest
        if latest is None or latest[0] != index:
            latest = self._latest = (index, self._fading.draw(self._rng(_FADING, index), index))
        return latest[1]

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, *purpose])
