"""Tests of a finished set of outputs: are they independent, and is the channel still?"""

import numpy as np

from ..dsp.linalg import TINY, squared
from .outputs import Outputs, diagonals, powers_of
from .unmixing import Unmixing

SIGMAS = 4.0  # so many standard errors of a measured dependence are put down to chance
SHARED = 3.0  # about the sum of two steady sources' fourth cumulants
CLOCK = 0.15  # the most that a common symbol clock ties two powers: at a roll-off of one
PARTS = 4  # of a window, among which a change of the channel shows
COHERENCE_PARTS = 8
COHERENCE_FLOOR = 0.05  # an output explains nothing of another where it is below this power


def _by_part(shares: np.ndarray, parts: int) -> np.ndarray:
    """(parts, cells in each, ...), without the few cells that are left over."""
    parts = min(parts, len(shares))
    return shares[: len(shares) // parts * parts].reshape(parts, -1, *shares.shape[1:])


def dependence(outputs: Outputs) -> np.ndarray:
    """Each pair's fourth cross-cumulant, as a share of their powers, less what chance explains.

    It is zero for independent sources, and about a half for two FM signals that are fully mixed.
    Sources may well come and go together, so it is taken within the cells. A source in both outputs
    ties their powers and their squares alike, but a common symbol clock ties only the powers.
    """
    powers, correlation = outputs.powers, outputs.correlation
    apart = powers[:, :, None] * powers[:, None]
    # Wiener filters let a little of each other's source through, to let less noise through.
    shared = SHARED * squared(correlation) + np.diag(np.full(len(correlation), np.inf))

    def beyond_chance(shares: np.ndarray, gaussian: np.ndarray) -> np.ndarray:
        chance = SIGMAS * shares.std(axis=0) / np.sqrt(len(shares))
        return np.maximum(abs(shares.mean(axis=0) - gaussian) - chance - shared, 0)

    shares = outputs.envelopes.joint - np.where(np.outer(*[outputs.steady] * 2), 1, apart)
    found = beyond_chance(shares, squared(correlation) + squared(outputs.pseudo.mean(axis=0)))
    if found.any():
        squares = diagonals(outputs.pseudo)
        shares = outputs.joint_squares() - squares[:, :, None] * squares[:, None].conj()
        found = np.minimum(
            found, np.maximum(beyond_chance(shares, 2 * correlation**2), found - CLOCK)
        )
    return found / np.maximum(apart.mean(axis=0), 1)


def coherence(outputs: Outputs) -> tuple[np.ndarray, np.ndarray]:
    """The shares of y_j that are a copy of y_k, at [k, j]: a still one, and one that slowly fades.

    A still copy is an echo, or the mirror image that a mismatch of I and Q makes.
    """
    found = []
    for covariances in (outputs.spectra, _by_part(outputs.covariances, COHERENCE_PARTS).mean(1)):
        explained = squared(covariances) / (powers_of(covariances)[..., None] + COHERENCE_FLOOR)
        found.append(explained.mean(axis=0) - squared(outputs.correlation))
    found[0] += squared(outputs.pseudo.mean(axis=0))
    still, fading = found / np.maximum(1 - outputs.noise, 0.5)
    return still, fading


def drift(unmixing: Unmixing) -> np.ndarray:
    """The power of y_j in y_k that filters of their own for each part of the window would remove.

    A part's step is found from y_k's shape where that is exact, or else from the correlation.
    """
    outputs, shapes = unmixing.outputs, unmixing.shapes
    powers = outputs.powers
    exact = np.maximum(shapes.curvature, 0) ** 2 / shapes.variance > outputs.samples / 4
    gradients = np.where(exact, shapes.gradients, outputs.covariances - outputs.correlation)
    curvatures = np.where(exact, shapes.curvatures, powers[:, :, None] + powers[:, None])
    gradients, curvatures = _by_part(gradients, PARTS), _by_part(curvatures, PARTS).sum(axis=1)
    cells = gradients.shape[1]
    # Differences of neighbours show the chance scatter, whatever slow change lies under it.
    steps = squared(np.diff(gradients, axis=1)).sum(axis=1) * cells / (2 * max(cells - 1, 1))
    typical = curvatures.mean(axis=0)
    weights = _by_part(powers, PARTS).mean(axis=1)[:, None] / (
        np.maximum(curvatures, typical / 2) ** 2 + TINY
    )
    chance = np.mean(weights * steps, axis=0) * (1 + SIGMAS * np.sqrt(1 / PARTS + 1 / len(powers)))
    found = np.maximum(np.mean(weights * squared(gradients.sum(axis=1)), axis=0) - chance, 0)
    np.fill_diagonal(found, 0)
    return found
