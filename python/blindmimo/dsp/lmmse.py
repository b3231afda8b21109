"""Unbiased LMMSE on each element, with what is known of the symbols cancelled."""

import numpy as np

from .linalg import Matrix

# Shares of a symbol's prior variance, which keep float32 finite.
LEAST_ERROR = 1e-9
MOST_ERROR = 0.9999


def filtered(
    gram: np.ndarray, matched: Matrix, mean: Matrix, doubt: np.ndarray
) -> tuple[Matrix, np.ndarray]:
    """Each stream by unbiased LMMSE, given the others' means and variances, and its variance."""
    root = np.sqrt(doubt)
    identity = np.eye(gram.shape[1], dtype=np.float32)
    inverse = np.linalg.inv(gram * root[:, None] * root[..., None] + identity)
    error = np.clip(np.einsum("nkk->nk", inverse).real, LEAST_ERROR, MOST_ERROR)
    rest = root * (matched - (gram @ mean[..., None])[..., 0])
    change = root * (inverse @ rest[..., None])[..., 0]
    return mean + change / (1 - error), doubt * error / (1 - error)
