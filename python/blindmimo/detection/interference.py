"""What the frame holds beside the users' K directions, when that is not white noise.

In white noise the best filter lies within the users' own directions. Interference, echoes and
unequal antennas make the noise coloured. The best filter is then R⁻¹ h, for the covariance R over
all antennas, and reaches into the other directions to cancel what they share with its output.
"""

import numpy as np

from ..dsp.linalg import TINY, Matrix, adjoint, orthonormalize, principal, squared
from .quality import MIN_SPARE_ANTENNAS
from .subspace import ROUNDING_FLOOR, Subspace, all_above, count_users, in_basis, noise_left

# The test for colour reads about this many samples, but no fewer snapshots than that.
PROBE_SAMPLES = 1024
MIN_PROBES = 12
# Colour of this much costs about 0.3 dB at 8 antennas, and less at more.
MIN_COLOUR = 0.1
COLOUR_SPREADS = 4.0  # white noise passes so many spreads in about one frame of 1000
# Further directions are taken so many at first, and four times as many while half of them stand
# above the noise. It is also the most that are separated beside the users.
MAX_INTERFERERS = 8
# A blind start needs about so many symbols for each source, so short frames separate fewer.
SYMBOLS_A_SOURCE = 12
MIN_INTERFERERS = 2
MAX_DIRECTIONS = 128
MIN_SYMBOLS_A_TAP = 3  # so many taps already add half to the error of a left-out symbol
# More taps must lower the left-out errors by this many nats in the frame, beyond chance.
TAP_EVIDENCE = 4.0
FAINTEST = 1e-11  # of the frame's energy: a direction with less holds only rounding errors


def outside(frame: Matrix, basis: Matrix) -> Matrix:
    """The part of the frame at right angles to the basis."""
    return frame - basis @ (adjoint(basis) @ frame)


def is_coloured(frame: Matrix, subspace: Subspace) -> bool:
    """John's test of sphericity, on n evenly spread snapshots of what lies outside the subspace.

    With the snapshots at unit norm in d dimensions, d |aᴴ b|² of two of them has a mean of one in
    white noise, and of about d tr R² / (tr R)² otherwise. Taking r streams out of T snapshots ties
    them together, which adds d r / (T (T − r)). The mean over all pairs has a spread of √2 / n.
    """
    antennas, frame_len = frame.shape
    rank = len(subspace.streams)
    spare = antennas - rank
    if spare < 2:
        return spare > 0  # one direction has no colour to show, but may still help
    count = min(max(PROBE_SAMPLES // antennas, MIN_PROBES), frame_len)
    probes = frame[:, :: frame_len // count][:, :count]
    rest = outside(probes, subspace.basis)
    energies = squared(rest).sum(axis=0)
    if energies.sum() <= ROUNDING_FLOOR * squared(probes).sum():
        return False
    rest = rest / np.sqrt(energies + TINY)
    gram = adjoint(rest) @ rest if count < antennas else rest @ adjoint(rest)
    white = 1 + spare * rank / (frame_len * (frame_len - rank))
    colour = spare * (squared(gram).sum() - count) / (count * (count - 1)) / white - 1
    return bool(colour > max(MIN_COLOUR, COLOUR_SPREADS * np.sqrt(2) / count))


def widen(frame: Matrix, subspace: Subspace) -> Subspace:
    """The subspace, followed by the strongest directions outside it in descending order."""
    rank, frame_len = subspace.streams.shape
    most = min(len(frame) - rank, frame_len // MIN_SYMBOLS_A_TAP - rank, MAX_DIRECTIONS)
    rest, wide, count = outside(frame, subspace.basis), subspace, 0
    while count < most and 2 * (above_floor(frame, wide, rank)[0] - rank) >= count:
        count = min(max(4 * count, MAX_INTERFERERS), most)
        directions = principal(rest.T[None], count)[0][0, :, ::-1].conj()
        basis, _ = orthonormalize(np.hstack([subspace.basis, directions]))
        wide = in_basis(frame, basis, 0.0, len(frame))
    powers = squared(wide.factor.diagonal()[rank:])
    sound = np.logical_and.accumulate(powers > FAINTEST * squared(wide.factor).sum())
    return leading(wide, rank + int(sound.sum()), 0.0)


def leading(wide: Subspace, rank: int, noise_power: float) -> Subspace:
    """The first directions of a widened subspace."""
    parts = wide.basis[:, :rank], wide.factor[:rank, :rank], wide.streams[:rank]
    return Subspace(*parts, noise_power, wide.freedom)


def above_floor(frame: Matrix, wide: Subspace, least: int) -> tuple[int, float]:
    """How many of the directions stand above the white noise under them, and its power."""
    antennas, frame_len = frame.shape
    energy = float(squared(frame).sum(dtype=np.float64))
    energies = squared(wide.factor).sum(axis=1, dtype=np.float64)[: antennas - 1] * frame_len
    rank = max(count_users(energies, energy, frame.shape), least)
    return rank, noise_left(energy, float(energies[:rank].sum()), frame.shape, rank)


def sources(wide: Subspace, rank: int, noise_power: float, users: int) -> Subspace:
    """The directions in which to separate users and interferers together.

    The last few antennas cannot tell a floor from more sources, and so count as sources.
    """
    antennas, (directions, frame_len) = len(wide.basis), wide.streams.shape
    affordable = max(frame_len // SYMBOLS_A_SOURCE - users, MIN_INTERFERERS)
    most = min(directions, users + min(affordable, MAX_INTERFERERS))
    rank = min(antennas if antennas - rank < MIN_SPARE_ANTENNAS else rank, most)
    measured = rank < antennas and all_above(wide.factor[:rank, :rank], noise_power)
    return leading(wide, rank, noise_power if measured else 0.0)


def best_taps(wide: Subspace, errors: Matrix, taps: int) -> int:
    """How many taps give the least error on left-out symbols, for filters that now have `taps`.

    errors are the (n, T) outputs less their decisions, on their carriers. A further stream z takes
    |e zᴴ / T|² off the power of an error e, and leaving a symbol out multiplies what remains by
    1 / (1 − taps / T)². The decisions have not seen z, so they cannot have been fitted to it.
    """
    count, frame_len = errors.shape
    taken = squared(errors @ adjoint(wide.streams[taps:]) / frame_len).cumsum(axis=1)
    left = np.maximum(1 - taken / (squared(errors).mean(axis=1, keepdims=True) + TINY), TINY)
    kept = 1 - np.arange(1, taken.shape[1] + 1) / (frame_len - taps)
    nats = frame_len * (2 * count * np.log(kept) - np.log(left).sum(axis=0))
    return taps + int(np.argmax(np.append(TAP_EVIDENCE, nats)))
