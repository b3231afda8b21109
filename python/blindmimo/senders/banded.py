"""The equaliser's linear system, in which a symbol meets only its neighbours in time.

lib/kernel/senders/banded.cc is the twin.
"""

import numpy as np
import scipy.linalg

from ..dsp.linalg import Matrix


def solve(gram: np.ndarray, root: np.ndarray, right: Matrix) -> tuple[Matrix, np.ndarray]:
    """B⁻¹ · right and the diagonal of B⁻¹, for B = I + root · G · root.

    All three are (n, K), for K senders at n times. gram[t, k, j] is G at row t K + j and column
    t K + k, where j ≥ k. The diagonal comes from the factor's band alone (Takahashi's recursion).
    """
    count, senders, width = gram.shape
    size = count * senders
    band = np.zeros((count, senders, width), complex)
    for k in range(senders):
        band[:, k, : width - k] = gram[:, k, k:]
    roots = np.lib.stride_tricks.sliding_window_view(np.append(root, np.zeros(width - 1)), width)
    band = band.reshape(size, width) * roots * roots[:, :1]
    band[:, 0] += 1
    factor = scipy.linalg.cholesky_banded(band.T[:size], lower=True)
    solution = scipy.linalg.cho_solve_banded((factor, True), right.ravel())

    diagonal, block = np.empty(size), np.zeros((len(factor), len(factor)), complex)
    for index in range(size - 1, -1, -1):
        pivot = factor[0, index].real
        column = factor[1:, index] / pivot
        block[1:, 1:] = block[:-1, :-1].copy()
        block[1:, 0] = -block[1:, 1:] @ column
        block[0, 1:] = block[1:, 0].conj()
        block[0, 0] = diagonal[index] = pivot**-2 - np.vdot(column, block[1:, 0]).real
    return solution.reshape(root.shape).astype("c8"), diagonal.reshape(root.shape).astype("f4")
