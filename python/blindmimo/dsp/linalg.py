"""The dense algebra that the stages share."""

import numpy as np

Matrix = np.ndarray

TINY = 1e-20  # keeps zeros from dividing by zero; frames and windows have a peak near one
# `principal` starts from a few snapshots, each already in the signal's subspace but for noise.
PRINCIPAL_SWEEPS = 2
ROUNDING = 1e-7  # of the strongest direction's power: float32 resolves no weaker one


def adjoint(matrix: Matrix) -> Matrix:
    """The conjugate transpose of a matrix, or of each in a stack."""
    return matrix.conj().swapaxes(-1, -2)


def squared(values: np.ndarray) -> np.ndarray:
    """|values|², entry by entry."""
    return values.real**2 + values.imag**2


def phases(values: np.ndarray) -> np.ndarray:
    """values / |values| for values of about unit size, and zero for zero."""
    return values / np.sqrt(squared(values) + np.float32(TINY))


def unit_rows(matrix: Matrix) -> Matrix:
    """Each row scaled to unit norm. A zero row stays zero."""
    norms = np.linalg.norm(matrix, axis=1, keepdims=True)
    return matrix / np.where(norms > 0, norms, 1)


def movement(before: Matrix, after: Matrix) -> float:
    """The largest sin² of the angle between matching unit rows."""
    return float(1 - squared(np.sum(before * after.conj(), axis=1)).min())


def polar(matrix: Matrix) -> Matrix:
    """U Vᴴ of the compact SVD: the nearest matrix with orthonormal columns (rows, if wide)."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def orthonormalize(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """Q R of a tall matrix, with the diagonal of R real and not negative."""
    basis, factor = np.linalg.qr(matrix)
    signs = np.where(factor.diagonal().real < 0, -1, 1).astype(np.float32)
    return basis * signs, factor * signs[:, None]


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Independent CN(0, 1) values, complex64."""
    parts = rng.standard_normal((*shape, 2), dtype=np.float32) * np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]


def random_stiefel(rng: np.random.Generator, rows: int, cols: int) -> Matrix:
    """A uniformly drawn (rows, cols) matrix with orthonormal columns."""
    return orthonormalize(complex_normal(rng, (rows, cols)))[0]


def phasor(radians: np.ndarray) -> np.ndarray:
    """exp(j · radians) as complex64. numpy's real sine is many times as fast as its complex exp."""
    if radians.dtype != np.float32:
        radians = (radians - 2 * np.pi * np.rint(radians / (2 * np.pi))).astype(np.float32)
    result = np.empty(radians.shape, np.complex64)
    result.real, result.imag = np.cos(radians), np.sin(radians)
    return result


def principal(signals: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The strongest directions (N, M, rank) of (N, time, M) signals, and their mean powers."""
    back = adjoint(signals)
    basis = back[:, :, np.linspace(0, signals.shape[1] - 1, rank + 2)[1:-1].astype(int)]
    for _ in range(PRINCIPAL_SWEEPS):
        basis = np.linalg.qr(back @ (signals @ basis))[0]
    streams = signals @ basis
    powers, turn = np.linalg.eigh(adjoint(streams) @ streams / signals.shape[1])
    return basis @ turn, np.maximum(powers, ROUNDING * powers[:, -1:] + TINY)


def whitener(covariance: Matrix) -> Matrix:
    """W with Wᴴ C W = I, also where rounding has left C with a power below zero."""
    powers, axes = np.linalg.eigh(covariance)
    return axes / np.sqrt(np.maximum(powers, ROUNDING * powers[-1]))


def ridge_inverse(gram: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """The inverse of Gram matrices whose diagonals are raised by `share` of their mean."""
    size = gram.shape[-1]
    load = share * np.einsum("...ii", gram).real / size + TINY
    return np.linalg.inv(gram + load[..., None, None] * np.eye(size, dtype=np.float32))
