"""The dense algebra that the stages share."""

import numpy as np

from ..channels.models import complex_normal

Matrix = np.ndarray


def adjoint(matrix: Matrix) -> Matrix:
    """The conjugate transpose of a matrix, or of each in a stack."""
    return matrix.conj().swapaxes(-1, -2)


def squared(values: np.ndarray) -> np.ndarray:
    """|values|², entry by entry."""
    return values.real**2 + values.imag**2


def phases(values: np.ndarray) -> np.ndarray:
    """values / |values| for values of about unit size, and zero for zero."""
    return values / np.sqrt(squared(values) + np.float32(1e-20))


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


def random_stiefel(rng: np.random.Generator, rows: int, cols: int) -> Matrix:
    """A uniformly drawn (rows, cols) matrix with orthonormal columns."""
    return orthonormalize(complex_normal(rng, (rows, cols)))[0]
