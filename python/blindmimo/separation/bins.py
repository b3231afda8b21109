"""The passes over spectra, which are (frames, D, bins)."""

import numpy as np

from ..dsp.linalg import adjoint

MULTIPLE = 8  # that the bins must be of


def bin_covariances(spectra: np.ndarray, bins: int) -> np.ndarray:
    """The (bins, D, D) means of y yᴴ. A row may hold several spectra, one after another."""
    rows = spectra.reshape(*spectra.shape[:2], -1, bins).transpose(3, 1, 0, 2)
    rows = rows.reshape(bins, spectra.shape[1], -1)
    return rows @ adjoint(rows) / np.float32(rows.shape[-1])


def bin_outputs(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(frames, K, bins), for (K, D, bins) weights."""
    return np.einsum("tdf,kdf->tkf", spectra, weights)
