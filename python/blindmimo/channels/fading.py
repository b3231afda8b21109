"""Each user's paths to the array: drawn from a model, or taken from the caller's own."""

import math
from typing import NamedTuple

import numpy as np

from ..antennas.arrays import Shape
from ..errors import InputError, as_array, one_of, real_number, whole_number
from . import models

MODELS = ("clustered", "bernoulli-gaussian")
MAX_PATHS = 1000
MAX_DELAY_SPREAD = 10_000.0  # samples; past the prefix of the longest FFT in use
MAX_PATH_DELAY = 1e6  # samples; the channel keeps twice as many of each user


class Paths(NamedTuple):
    gains: np.ndarray  # (M, K, P)
    delays: np.ndarray  # (K, P) in samples
    shifts: np.ndarray  # (K, P) Doppler shifts, in the unit of `doppler`


class Fading:
    """Takes `Channel`'s keywords. A flat, still channel is one path a user."""

    def __init__(
        self,
        array: Shape,
        users: int,
        *,
        model: str,
        matrices: np.ndarray | None,
        path_delays: np.ndarray | None,
        paths: int,
        spacing: float,
        sparsity: float,
        path_loss: bool,
        delay_spread: float,
        doppler: float,
    ) -> None:
        self._array, self._users = array, users
        self._model = one_of("model", model, MODELS)
        self._paths = whole_number("paths", paths, 1, MAX_PATHS)
        self._spacing = real_number("spacing", spacing, 1e-3, 1e3)
        self._sparsity = real_number("sparsity", sparsity, 1e-6, 1)
        self._path_loss = path_loss
        self._spread = real_number("delay_spread", delay_spread, 0, MAX_DELAY_SPREAD)
        self.doppler = real_number("doppler", doppler, 0, 0.5)
        self._check_combination(matrices is not None, path_delays is not None)
        self._given: tuple[np.ndarray, np.ndarray] | None = None
        self.user_power = 1.0  # at one antenna, on average
        # In samples. P values with a deviation of one lie at most √(2P) apart.
        self.longest_delay = self._spread * math.sqrt(2 * self._paths)
        if matrices is not None:
            sizes = (array[0] * array[1], users)
            gains, delays = self._given = _checked(matrices, path_delays, sizes)
            self.user_power = float(np.mean(np.square(abs(gains), dtype=float))) * gains.shape[-1]
            self.longest_delay = float(delays.max())

    def draw(self, rng: np.random.Generator, index: int) -> Paths:
        """The channel of that number. Its gains sum to the same with any spread or Doppler."""
        resolved = bool(self._spread or self.doppler)
        if self._given:
            gains, delays = (each[index % len(each)] for each in self._given)
        elif self._model == "clustered":
            draw = models.clustered_paths if resolved else models.clustered
            gains = np.atleast_3d(draw(rng, self._array, self._users, self._paths, self._spacing))
        else:
            matrix = models.bernoulli_gaussian(rng, self._array, self._users, self._sparsity)
            gains = matrix[..., None]
        if self._path_loss:
            powers = models.large_scale_gains(rng, self._users)
            gains = gains * np.sqrt(powers / powers.mean()).astype(np.float32)[:, None]
        if not self._given:
            if resolved and self._model != "clustered":
                gains = models.beams_as_paths(rng, gains[..., 0], self._array, self._paths)
            delays = np.zeros(gains.shape[1:])
        shifts = self.doppler * np.cos(np.pi * rng.random(delays.shape))  # Jakes's spectrum
        if self._spread:
            delays = self._spread * models.path_delays(rng, self._users, self._paths)
        return Paths(gains, delays, shifts)

    def _check_combination(self, has_gains: bool, has_delays: bool) -> None:
        if has_delays and not has_gains:
            raise InputError("path_delays needs the paths' gains. Give them as matrices.")
        if has_delays and self._spread:
            raise InputError("The given paths have delays of their own. Leave delay_spread at 0.")
        if has_gains and not has_delays and (self._spread or self.doppler):
            raise InputError(
                "Delay spread and Doppler act on paths, but the channel matrices are their sum. "
                "Give each path's gains and delays, or use a model."
            )
        if self._spread and self._paths == 1:
            raise InputError("One path has no delay spread. Use 2 or more paths.")


def _checked(
    matrices: np.ndarray, path_delays: np.ndarray | None, sizes: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The caller's channels as (N, M, K, P) gains and (N, K, P) delays."""
    antennas, users = sizes
    gains = as_array("The channel matrices", matrices)
    if path_delays is None:
        if gains.ndim not in (2, 3) or gains.shape[-2:] != sizes or not gains.size:
            raise InputError(
                f"The channel matrices have the shape {gains.shape}, but {antennas} antennas and "
                f"{users} users need {sizes} or (n, {antennas}, {users})."
            )
        gains, delays = gains[..., None], np.zeros((*gains.shape[:-2], users, 1))
    else:
        delays = as_array("path_delays", path_delays)
        fitting = gains.ndim in (3, 4) and gains.shape[-3:-1] == sizes and gains.size
        if not fitting or delays.shape != gains.shape[:-3] + gains.shape[-2:]:
            raise InputError(
                f"The paths' gains have the shape {gains.shape} and their delays {delays.shape}, "
                f"but {antennas} antennas and {users} users need ({antennas}, {users}, paths) and "
                f"({users}, paths), or n of each."
            )
    if gains.dtype.kind not in "iufc" or not np.isfinite(gains).all() or not gains.any():
        raise InputError("The channel matrices must be finite numbers, and not all zero.")
    if delays.dtype.kind not in "iuf" or not ((delays >= 0) & (delays <= MAX_PATH_DELAY)).all():
        raise InputError(
            f"The paths' delays must be real numbers from 0 to {MAX_PATH_DELAY:g} samples. "
            "A file gives them in seconds: check its unit and the sample rate."
        )
    count = gains.shape[-1]
    return (
        gains.astype(np.complex64).reshape(-1, *sizes, count),
        delays.astype(float).reshape(-1, users, count),
    )
