"""Random channels. Each is (M, K), with a mean power of one at each antenna from each user."""

import numpy as np

from .arrays import Shape, antenna_space, steering

CARRIER_GHZ = 28.0
DISTANCES_M = (20.0, 200.0)
SHADOWING_DB = 4.2  # standard deviation


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Independent CN(0, 1) values, complex64."""
    parts = rng.standard_normal((*shape, 2), dtype=np.float32) * np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]


def clustered(
    rng: np.random.Generator, array: Shape, users: int, paths: int = 5, spacing: float = 0.5
) -> np.ndarray:
    """The paper's channel: each user arrives on `paths` plane waves with Gaussian gains."""
    gains = complex_normal(rng, (users, paths)) / np.sqrt(paths)
    azimuth = 2 * np.pi * rng.random(gains.shape)
    zenith = np.pi * (rng.random(gains.shape) - 0.5)
    waves = steering(array, azimuth, zenith, spacing)
    return np.einsum("mkp,kp->mk", waves, gains).astype(np.complex64)


def bernoulli_gaussian(
    rng: np.random.Generator, array: Shape, users: int, sparsity: float = 0.1
) -> np.ndarray:
    """The channel of the paper's theorems: a beam is Gaussian with probability θ, or else zero."""
    shape = (array[0] * array[1], users)
    beams = complex_normal(rng, shape) * (rng.random(shape) < sparsity) / np.sqrt(sparsity)
    return antenna_space(beams, array).astype(np.complex64)


def large_scale_gains(rng: np.random.Generator, users: int) -> np.ndarray:
    """The diagonal of G: each user's power gain under 28 GHz path loss and shadowing."""
    distance = rng.uniform(*DISTANCES_M, users)
    loss_db = 32.4 + 18.5 * np.log10(distance) + 20 * np.log10(CARRIER_GHZ)
    return 10 ** ((SHADOWING_DB * rng.standard_normal(users) - loss_db) / 10)


def noise_power(signal_power: float, snr_db: float) -> float:
    """The noise at one antenna, where all users together bring `signal_power` to it."""
    return signal_power * 10 ** (-snr_db / 10)
