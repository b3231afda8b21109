"""The frame's signal subspace, its noise power and the number of users present.

In white noise, only this stage and the denoising of a weak basis read the whole M × T frame.
"""

from dataclasses import dataclass

import numpy as np

from ..dsp.edge import noise_edge
from ..dsp.linalg import TINY, Matrix, adjoint, orthonormalize, squared, unit_rows

# The first guess comes from this many snapshots for each user: enough for any K users' symbols
# to be far from dependent, and a small share of a pass over the frame.
SKETCH_SNAPSHOTS_PER_USER = 4
SKETCH_ANTENNAS_PER_USER = 8  # at least, likewise for their channels

# Sweeps end when the share of a user's power still outside the subspace is this small (0.04 dB).
MISSED_POWER = 0.01
MAX_SWEEPS = 9
NOISE_IN_PASS = 1.5  # times the frame's longer side: a margin over what an average direction holds
# The SNR of the weakest direction that matters: the difference of two users who nearly share a
# channel, and can each just be decoded.
WEAKEST_SNR = 4.0
# A direction less than this many times above the noise edge may still be on its way up.
CLEARANCE = 1.5

# Tracy-Widom widths between the noise edge and the least singular value taken for a user.
# Noise passes four widths in fewer than one frame in a million.
EDGE_WIDTHS = 4.0
# Rounding in float32 leaves about this share of the frame's energy unexplained.
ROUNDING_FLOOR = 1e-6


@dataclass(frozen=True)
class Subspace:
    """Y ≈ basis · factor · streams, at the rank r that stands above the noise."""

    basis: Matrix  # (M, r), orthonormal columns
    factor: Matrix  # (r, r)
    streams: Matrix  # (r, T), uncorrelated and of unit power
    noise_power: float  # at one antenna; zero where M = r leaves nothing to measure it on
    freedom: float  # how many entries of a basis vector were fitted to the frame: M, or fewer

    def noise_in(self, filters: Matrix) -> np.ndarray:
        """The error power that the noise alone leaves in each unbiased MMSE filter's output.

        With F the factor and w a filter of unit norm, it is σ² w (Fᴴ F − σ² I)⁻¹ wᴴ.
        """
        _, values, axes = np.linalg.svd(self.factor.astype(complex))
        shares = self.noise_power / (values**2 - self.noise_power)
        return squared(unit_rows(filters) @ adjoint(axes)) @ shares

    def in_antennas(self, filters: Matrix) -> Matrix:
        """(n, r) filters on the streams as (n, M) filters on the frame."""
        return np.linalg.solve(self.factor.T, filters.T).T @ adjoint(self.basis)

    def expected_variance(self, noise: np.ndarray) -> np.ndarray:
        """The `noise_in` some filters, allowing for a basis that was itself fitted to the noise.

        That adds freedom / T to each stream's apparent SNR, and costs it as much again.
        """
        fitted = noise * self.freedom / self.streams.shape[1]
        return noise / (1 - np.minimum(fitted, 0.5)) ** 2


def sketch_len(users: int, frame_len: int) -> int:
    """How many snapshots the first guess uses."""
    return min(frame_len, SKETCH_SNAPSHOTS_PER_USER * users)


def noise_bound(rows: int, cols: int) -> float:
    """A bound on the largest squared singular value of (rows, cols) noise of unit power."""
    edge = cols * noise_edge(rows, cols)
    return float(edge + EDGE_WIDTHS * np.sqrt(edge) * np.cbrt(rows**-0.5 + cols**-0.5))


def sweeps_to_surface(antennas: int, frame_len: int) -> float:
    """The sweeps that lift the weakest direction that matters from a share of 1 / M to one."""
    aspect = antennas / frame_len
    lead = (1 + WEAKEST_SNR) * (1 + aspect / WEAKEST_SNR) / noise_edge(antennas, frame_len)
    return float(np.log(antennas) / (2 * np.log(lead) + 1e-6))


def noise_left(energy: float, explained: float, shape: tuple[int, ...], rank: int) -> float:
    """The noise power that a rank-`rank` fit to a frame of that shape and energy leaves."""
    freedom = (shape[0] - rank) * (shape[1] - rank)
    return max(energy - explained, ROUNDING_FLOOR * energy) / freedom if freedom else 0.0


def first_guess(frame: Matrix, sketch: Matrix) -> Matrix:
    """(T, K) streams, from a few antennas and one sweep over a few snapshots. sketch is random."""
    frame = frame[:: max(len(frame) // (SKETCH_ANTENNAS_PER_USER * sketch.shape[1]), 1)]
    few = frame[:, :: frame.shape[1] // len(sketch)][:, : len(sketch)]
    basis, _ = orthonormalize(few @ sketch)
    rows, _ = orthonormalize(adjoint(few) @ basis)
    basis, _ = orthonormalize(few @ rows)
    return orthonormalize(adjoint(adjoint(basis) @ frame))[0]


def iterate(frame: Matrix, rows: Matrix, energy: float) -> tuple[Matrix, Matrix, Matrix]:
    """Subspace iteration: U, L and Vᴴ with Uᴴ Y = L Vᴴ, L lower triangular.

    A pass shrinks what a direction misses by about the noise in it over its energy. So the growth
    of L's diagonal in the last pass tells what the basis is missing.
    """
    for sweep in range(1, MAX_SWEEPS + 1):
        basis, before = orthonormalize(frame @ rows)
        rows, upper = orthonormalize(adjoint(adjoint(basis) @ frame))
        pivots, earlier = squared(upper.diagonal()), squared(before.diagonal())
        noise = noise_left(energy, float(squared(upper).sum(dtype=float)), frame.shape, len(upper))
        edge = noise * noise_bound(*frame.shape)
        clear = pivots > edge
        growth = (pivots - earlier)[clear] / np.maximum(earlier[clear], edge + TINY)
        missed = growth * NOISE_IN_PASS * noise * max(frame.shape) / pivots[clear]
        least = np.linalg.svd(upper, compute_uv=False)[-1] ** 2
        surfaced = least > CLEARANCE * edge or sweep + 1 >= sweeps_to_surface(*frame.shape)
        if surfaced and missed.sum() < MISSED_POWER:
            break
    return basis, adjoint(upper), adjoint(rows)


def count_users(energies: np.ndarray, energy: float, shape: tuple[int, ...]) -> int:
    """How many of the descending squared singular values stand above the noise that follows."""
    for rank in range(len(energies), 0, -1):
        noise = noise_left(energy, float(energies[:rank].sum()), shape, rank)
        edge = noise * noise_bound(shape[0] - rank + 1, shape[1] - rank + 1)
        if energies[rank - 1] > max(edge, ROUNDING_FLOOR**2 * energy):
            return rank
    return 0


def in_basis(frame: Matrix, basis: Matrix, noise_power: float, freedom: float) -> Subspace:
    """The frame's part in an orthonormal basis. The factor is lower triangular."""
    rows, upper = orthonormalize(adjoint(adjoint(basis) @ frame))
    root = np.float32(np.sqrt(frame.shape[1]))
    return Subspace(basis, adjoint(upper) / root, adjoint(rows) * root, noise_power, freedom)


def all_above(factor: Matrix, threshold: float) -> bool:
    """Whether every squared singular value is above the threshold."""
    return bool(np.linalg.svd(factor, compute_uv=False)[-1] ** 2 > threshold)


def signal_subspace(frame: Matrix, sketch: Matrix) -> Subspace:
    """The subspace of an (M, T) frame, of rank at most K. sketch is random, (sketch_len, K)."""
    energy = float(squared(frame).sum(dtype=np.float64))
    basis, factor, rows = iterate(frame, first_guess(frame, sketch), energy)
    left, values, right = np.linalg.svd(factor)
    energies = values.astype(np.float64) ** 2
    rank = count_users(energies, energy, frame.shape)
    if rank < len(values):
        basis, rows = basis @ left[:, :rank], right[:rank] @ rows
        factor = np.diag(values[:rank]).astype(np.complex64)
    root = np.float32(np.sqrt(frame.shape[1]))
    noise = noise_left(energy, float(energies[:rank].sum()), frame.shape, rank)
    return Subspace(basis, factor / root, rows * root, noise, len(frame))
