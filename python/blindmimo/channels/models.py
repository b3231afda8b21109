"""Random channels. Each is (M, K), with a mean power of one at each antenna from each user."""

import numpy as np

from ..antennas.arrays import Shape, antenna_space, beamspace, steering
from ..dsp.linalg import complex_normal

CARRIER_GHZ = 28.0
DISTANCES_M = (20.0, 200.0)
SHADOWING_DB = 4.2  # standard deviation


def _plane_waves(
    rng: np.random.Generator, array: Shape, users: int, paths: int, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """The (M, K, P) responses to waves from random directions, and their (K, P) gains."""
    gains = complex_normal(rng, (users, paths)) / np.sqrt(paths)
    azimuth = 2 * np.pi * rng.random(gains.shape)
    zenith = np.pi * (rng.random(gains.shape) - 0.5)
    return steering(array, azimuth, zenith, spacing), gains


def clustered(
    rng: np.random.Generator, array: Shape, users: int, paths: int = 5, spacing: float = 0.5
) -> np.ndarray:
    """The paper's channel: each user arrives on `paths` plane waves with Gaussian gains."""
    waves, gains = _plane_waves(rng, array, users, paths, spacing)
    return np.einsum("mkp,kp->mk", waves, gains).astype(np.complex64)


def clustered_paths(
    rng: np.random.Generator, array: Shape, users: int, paths: int = 5, spacing: float = 0.5
) -> np.ndarray:
    """The (M, K, P) terms whose sum is `clustered`."""
    waves, gains = _plane_waves(rng, array, users, paths, spacing)
    return (waves * gains).astype(np.complex64)


def bernoulli_gaussian(
    rng: np.random.Generator, array: Shape, users: int, sparsity: float = 0.1
) -> np.ndarray:
    """The channel of the paper's theorems: a beam is Gaussian with probability θ, or else zero."""
    shape = (array[0] * array[1], users)
    beams = complex_normal(rng, shape) * (rng.random(shape) < sparsity) / np.sqrt(sparsity)
    return antenna_space(beams, array).astype(np.complex64)


def beams_as_paths(
    rng: np.random.Generator, matrix: np.ndarray, array: Shape, paths: int
) -> np.ndarray:
    """(M, K, P) terms whose sum is `matrix`: each of its beams goes to one path, at random."""
    chosen = rng.integers(paths, size=matrix.shape)[..., None] == np.arange(paths)
    return antenna_space(beamspace(matrix, array)[..., None] * chosen, array).astype(np.complex64)


def path_delays(rng: np.random.Generator, users: int, paths: int) -> np.ndarray:
    """(K, P) delays of an exponential profile. Each user's start at 0, with a deviation of 1."""
    delays = rng.exponential(size=(users, paths))
    return (delays - delays.min(axis=1, keepdims=True)) / delays.std(axis=1, keepdims=True)


def large_scale_gains(rng: np.random.Generator, users: int) -> np.ndarray:
    """The diagonal of G: each user's power gain under 28 GHz path loss and shadowing."""
    distance = rng.uniform(*DISTANCES_M, users)
    loss_db = 32.4 + 18.5 * np.log10(distance) + 20 * np.log10(CARRIER_GHZ)
    return 10 ** ((SHADOWING_DB * rng.standard_normal(users) - loss_db) / 10)


def noise_power(signal_power: float, snr_db: float) -> float:
    """The noise at one antenna, where all users together bring `signal_power` to it."""
    return signal_power * 10 ** (-snr_db / 10)
