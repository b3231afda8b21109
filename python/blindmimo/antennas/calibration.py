"""What the receiver learns about its own antennas: their DC, and how noisy each is."""

from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import TINY, adjoint, principal, ridge_inverse, squared

GAIN = 0.5  # how much of a new measurement is taken
NOISE_SYMBOLS = 480  # measured at a time: they give an antenna's noise within 0.2 dB
# Streams below this SINR may be only a noisy antenna. Above the other, what is left over is the
# filters' own error rather than noise.
STRONG_DB, NOISELESS_DB = 9.0, 40.0
MIN_SPARE = 0.1  # an antenna with less of its power outside the users' directions tells nothing
EVEN_NOISE = 1.4  # weighting gains nothing while the noisiest is within this of the typical
MAX_CORRECTION = 100.0  # in power
# Of so many directions that the users leave, one this far above the rest is an interferer, unless
# it has that share of its power on one antenna.
INTERFERERS = 4
INTERFERER_POWER = 5.0
ONE_ANTENNA = 0.5


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each antenna's DC in the input's units, and its noise relative to the typical antenna's."""

    dc: np.ndarray
    noise: np.ndarray

    @property
    def weights(self) -> np.ndarray | None:
        """Amplitudes that even out the noise, as `Detector` assumes. None if it is even."""
        if self.noise.min() > 1 / EVEN_NOISE and self.noise.max() < EVEN_NOISE:
            return None
        return (self.noise**-0.5).astype(np.float32)

    def towards(self, dc: np.ndarray, noise: np.ndarray | None) -> "Calibration":
        """This, moved towards new measurements."""
        ratio = 1 if noise is None else noise / self.noise
        return Calibration(self.dc + GAIN * (dc - self.dc), self.noise * ratio**GAIN)


def relative_noise(
    frames: np.ndarray, channel: np.ndarray, sinr_db: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    """Each antenna's noise before `weights`, from what the sources leave of (N, M, T) frames.

    The sources have that (N, M, K) channel and (N, K) SINR.
    """
    count = -(-NOISE_SYMBOLS // frames.shape[2])
    edge = frames.shape[2] // 8  # the ends hold other frames' pulses
    inner = slice(edge, min(edge + NOISE_SYMBOLS, frames.shape[2] - edge))
    frames, sinr_db = frames[-count:, :, inner], sinr_db[-count:]
    channel = channel[-count:] * (sinr_db > STRONG_DB)[:, None]
    rest, _ = _outside(channel, frames)
    rest, spare = _outside(np.concatenate([channel, _interferers(rest, channel)], axis=2), frames)
    left = squared(rest).sum(axis=(0, 2))
    noise = left / np.maximum(spare, MIN_SPARE)
    known = (spare > MIN_SPARE) & (noise > TINY)  # a dead antenna has no noise to even out
    ratio = np.ones(len(noise))
    if known.any() and sinr_db.max() < NOISELESS_DB:
        ratio[known] = noise[known] / np.median(noise[known])
    if weights is not None:
        ratio /= weights**2
    return np.clip(ratio / np.median(ratio), 1 / MAX_CORRECTION, MAX_CORRECTION)


def _outside(directions: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frames at right angles to (N, M, n) directions, and the share of each antenna in that."""
    directions = directions / (np.linalg.norm(directions, axis=1, keepdims=True) + TINY)
    filters = ridge_inverse(adjoint(directions) @ directions, 1e-6) @ adjoint(directions)
    spare = 1 - (directions * filters.swapaxes(1, 2)).real.sum(axis=2).mean(axis=0)
    return frames - directions @ (filters @ frames), spare


def _interferers(rest: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """(N, M, n) directions in what the users' `channel` leaves, with zeros where there is none."""
    spare = rest.shape[1] - int(channel.any(axis=1).sum(axis=1).max())
    count = min(INTERFERERS, spare - 1, rest.shape[2] - 2)
    if count < 1:
        return channel[..., :0]
    basis, powers = principal(rest.swapaxes(1, 2), count)
    floor = (squared(rest).sum(axis=1).mean(axis=1) - powers.sum(axis=1)) / (spare - count)
    widest = squared(basis).max(axis=1) < ONE_ANTENNA
    return basis.conj() * (widest & (powers > INTERFERER_POWER * floor[:, None]))[:, None]
