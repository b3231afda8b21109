"""A streaming channel: the users' samples in, the array's snapshots out."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import InputError, as_array, one_of, real_number, whole_number
from ..limits import MAX_FRAME_LEN, MAX_USERS
from ..waveforms.carrier.pulses import MAX_SPS, PULSE_DELAY
from . import models
from .arrays import array_shape
from .impairments import Impairments
from .resampling import REACH, interpolate

MODELS = ("clustered", "bernoulli-gaussian")
MAX_PATHS = 1000
MIN_SNR_DB = -100.0
# Each kind of draw has its own generator, so that one setting does not change the others' draws.
# They start past the users' numbers, which seed a `Transmitter`'s data.
_FADING, _ACTIVITY, _HARDWARE, _DRIFT, _NOISE = range(MAX_USERS, MAX_USERS + 5)


class Channel:
    """Block fading, noise and a radio's impairments. The output does not depend on chunk sizes.

    The input is a `Transmitter`'s: at sps > 1 its first symbol peaks PULSE_DELAY symbols in.
    The channel is drawn from `model`, or taken in turn from `matrices`, (M, K) or (N, M, K),
    every `fading_frames` frames (0: never). `snr_db` is all users' mean power over the noise at
    one antenna, after the matched filter.
    """

    def __init__(
        self,
        array: Sequence[int] | int,
        users: int,
        frame_len: int,
        *,
        model: str = "clustered",
        matrices: np.ndarray | None = None,
        paths: int = 5,
        spacing: float = 0.5,
        sparsity: float = 0.1,
        path_loss: bool = False,
        fading_frames: int = 1,
        snr_db: float = 20.0,
        sps: int = 1,
        impairments: Impairments | None = None,
        seed: int = 0,
    ) -> None:
        self.array = array_shape(array)
        self.antennas = self.array[0] * self.array[1]
        self.users = whole_number("users", users, 1, MAX_USERS)
        self.frame_len = whole_number("frame_len", frame_len, 1, MAX_FRAME_LEN)
        self.sps = whole_number("sps", sps, 1, MAX_SPS)
        self.snr_db = snr_db
        self.impairments = faults = impairments or Impairments()
        self._model = one_of("model", model, MODELS)
        self._paths = whole_number("paths", paths, 1, MAX_PATHS)
        self._spacing = real_number("spacing", spacing, 1e-3, 1e3)
        self._sparsity = real_number("sparsity", sparsity, 1e-6, 1)
        self._path_loss = path_loss
        self._fading_frames = whole_number("fading_frames", fading_frames, 0)
        self._seed = whole_number("seed", seed, 0)
        self._matrices = None if matrices is None else self._checked(matrices)
        self._user_power = 1.0
        if self._matrices is not None:
            self._user_power = float(np.mean(np.square(abs(self._matrices), dtype=float)))
        self._latest = (-1, np.empty(0))

        rng = self._rng(_HARDWARE)
        self.delays = faults.for_users("timing", self.users, rng)  # symbols
        self.cfo = faults.for_users("cfo", self.users, rng)  # cycles a symbol
        self._gains = faults.antenna_gains(self.antennas, rng)
        self._dc = models.complex_normal(rng, (self.antennas,))
        self._dc *= faults.dc * math.sqrt(self._user_power)
        self._resamples = bool(self.delays.any() or faults.clock_ppm)
        if self._resamples and self.sps == 1:
            raise InputError(
                "Timing and clock offsets need pulses, but sps is 1. Use an sps of 2 or more."
            )

        self._step = 1 / (1 + faults.clock_ppm * 1e-6)  # input samples a snapshot
        self._lead = PULSE_DELAY * self.sps if self.sps > 1 else 0
        self._reach = REACH + 1 + math.ceil(abs(self.delays).max() * self.sps)
        self._held = np.zeros((self._reach, self.users), np.complex64)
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
        """A frame's (M, K) channel, without the antennas' own gains."""
        frame = whole_number("frame", frame, 0)
        index = frame // self._fading_frames if self._fading_frames else 0
        latest = self._latest
        if latest[0] != index:
            latest = self._latest = (index, self._draw(index))
        return latest[1]

    def sending(self, frame: int) -> np.ndarray:
        """Which users are let through in a frame: (K,) bool."""
        if self.impairments.activity == 1:
            return np.ones(self.users, bool)
        rng = self._rng(_ACTIVITY, whole_number("frame", frame, 0))
        return rng.random(self.users) < self.impairments.activity

    def frame_start(self, frame: int) -> float:
        """The snapshot of a frame's first symbol. Negative if it came before the recording."""
        sample = self._lead + frame * self.frame_len * self.sps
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
            return self._resample(samples, self._taken)
        samples = samples[max(self.impairments.start - first, 0) :]
        return self._receive(samples, np.arange(self._taken - len(samples), self._taken))

    def flush(self) -> np.ndarray:
        """The snapshots that waited for later samples. Call it once, at the end."""
        if not self._resamples:
            return np.empty((0, self.antennas), np.complex64)
        silence = np.zeros((self._reach, self.users), np.complex64)
        return self._resample(silence, self._taken + self._reach)

    def _resample(self, samples: np.ndarray, end: int) -> np.ndarray:
        """Takes the input up to sample `end`, and reads it at the receiver's instants."""
        held = np.concatenate([self._held, samples])
        self._held = held[-2 * self._reach - 2 :].copy()
        start = self.impairments.start
        count = max(math.ceil((end - self._reach - start) / self._step), self._made)
        times = start + np.arange(self._made, count) * self._step
        self._made = count
        columns = [
            interpolate(held[:, [user]], times - delay * self.sps - (end - len(held)))
            for user, delay in enumerate(self.delays)
        ]
        return self._receive(np.hstack(columns), times)

    def _receive(self, samples: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The snapshots for the users' samples at `times`, which count input samples."""
        faults = self.impairments
        if (self.cfo.any() or faults.phase_drift) and len(times):
            spread = math.radians(faults.phase_drift) / math.sqrt(self.frame_len * self.sps)
            steps = spread * self._drift.standard_normal(samples.shape)
            self._wander = np.cumsum(np.concatenate([self._wander[-1:], steps]), axis=0)
            phase = 2 * np.pi * np.outer(times / self.sps, self.cfo) + self._wander[1:]
            samples = samples * np.exp(1j * phase).astype(np.complex64)
        snapshots = models.complex_normal(self._noise, (len(times), self.antennas))
        power = models.noise_power(self.users * self._user_power, self.snr_db)
        snapshots *= math.sqrt(power * self.sps)
        for frame, part in self._frames(times):
            snapshots[part] += samples[part] @ self.matrix(frame).T
        if faults.dc:
            snapshots += self._dc
        if (self._gains != 1).any():
            snapshots *= self._gains
        return snapshots

    def _frames(self, times: np.ndarray) -> Iterator[tuple[int, slice]]:
        """The frames that ascending `times` fall in. They meet half-way between two symbols."""
        frames = np.maximum((times - self._lead + self.sps / 2) // (self.frame_len * self.sps), 0)
        edges = [*np.flatnonzero(np.diff(frames, prepend=-1)), len(times)]
        for first, stop in zip(edges, edges[1:], strict=False):
            yield int(frames[first]), slice(first, stop)

    def _draw(self, index: int) -> np.ndarray:
        rng = self._rng(_FADING, index)
        if self._matrices is not None:
            matrix = self._matrices[index % len(self._matrices)]
        elif self._model == "clustered":
            matrix = models.clustered(rng, self.array, self.users, self._paths, self._spacing)
        else:
            matrix = models.bernoulli_gaussian(rng, self.array, self.users, self._sparsity)
        if self._path_loss:
            gains = models.large_scale_gains(rng, self.users)
            matrix = matrix * np.sqrt(gains / gains.mean()).astype(np.float32)
        return matrix

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, *purpose])

    def _checked(self, matrices: np.ndarray) -> np.ndarray:
        given = as_array("The channel matrices", matrices)
        wanted = (self.antennas, self.users)
        if given.ndim not in (2, 3) or given.shape[-2:] != wanted or not given.size:
            raise InputError(
                f"The channel matrices have the shape {given.shape}, but {wanted[0]} antennas and "
                f"{wanted[1]} users need {wanted} or (n, {wanted[0]}, {wanted[1]})."
            )
        if given.dtype.kind not in "iufc" or not np.isfinite(given).all() or not given.any():
            raise InputError("The channel matrices must be finite numbers, and not all zero.")
        return given.astype(np.complex64).reshape(-1, *wanted)
