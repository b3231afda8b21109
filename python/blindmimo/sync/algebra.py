"""Small linear algebra on batches."""

import numpy as np

from ..detection.linalg import adjoint

# The start is a few snapshots, each already in the signal's subspace but for noise.
SWEEPS = 2
TINY = 1e-20  # keeps a window of zeros from dividing by zero; windows have a peak near one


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
    for _ in range(SWEEPS):
        basis = np.linalg.qr(back @ (signals @ basis))[0]
    streams = signals @ basis
    powers, turn = np.linalg.eigh(adjoint(streams) @ streams / signals.shape[1])
    return basis @ turn, np.maximum(powers, 1e-7 * powers[:, -1:] + TINY)


def ridge_inverse(gram: np.ndarray, share: float) -> np.ndarray:
    """The inverse of Gram matrices whose diagonals are raised by `share` of their mean."""
    size = gram.shape[-1]
    load = share * np.einsum("...ii", gram).real / size + TINY
    return np.linalg.inv(gram + load[..., None, None] * np.eye(size, dtype=np.float32))
