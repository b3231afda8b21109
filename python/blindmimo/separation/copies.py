"""Finds outputs that hold the same sender, whose echoes or fading take several directions."""

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, Matrix, adjoint, squared
from ..dsp.spectra import spread
from .cells import CELL
from .judging import Trial
from .outputs import Whitened, powers_of

LATE_CELLS, LATE_BLOCKS = 8, 16  # in a block whose spectrum shows late echoes, and the blocks
LATE_BINS = 2  # that are averaged
MAX_OUTPUTS = 8
COPY = 0.4  # of an output, that another must explain
LOYALTY = 2.0  # in power, by which another copy must beat the one that was kept before


def late_coherence(whitened: Whitened, turn: Matrix) -> np.ndarray:
    """The share that two outputs have in common, up to some hundred samples away."""
    signals, size = whitened.signals, len(turn)
    cells = min(LATE_CELLS, len(signals) // (LATE_BLOCKS // 2))
    if not cells or not 2 <= size <= MAX_OUTPUTS:
        return np.zeros((size, size))
    blocks = signals[: len(signals) // cells * cells].reshape(-1, cells, size, CELL)
    blocks = turn.astype(np.complex64) @ blocks[spread(len(blocks), LATE_BLOCKS)]
    blocks = blocks.swapaxes(1, 2).reshape(len(blocks), size, -1)
    spectra = scipy.fft.fft(blocks * np.hanning(blocks.shape[2]).astype(np.float32))
    spectra = spectra.reshape(len(blocks), size, -1, LATE_BINS).transpose(2, 1, 0, 3)
    # A burst that fills few of the blocks would cohere with anything by chance.
    energies = squared(spectra).sum(axis=3)
    spectra = spectra.reshape(len(spectra), size, -1)
    cross = spectra @ adjoint(spectra)
    chance = energies @ energies.swapaxes(1, 2)
    powers = powers_of(cross)
    explained = ((squared(cross) - chance) / powers[..., None]).sum(axis=0)
    shares = explained / (powers.sum(axis=0) + TINY)
    return np.minimum(shares, shares.T)  # a carrier's slight leak would explain all of the carrier


def copies_in(
    trial: Trial, late: np.ndarray, strengths: np.ndarray, was_kept: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Which of the sources only repeat a stronger one, and whether some do so by fading."""
    still = np.maximum(trial.coherence[0], late / np.maximum(1 - trial.noise, 0.5))
    shares = np.maximum(still, trial.coherence[1])
    kept, fades = np.zeros(trial.size, bool), False
    for output in np.argsort(-strengths * np.where(was_kept, LOYALTY, 1), kind="stable"):
        is_new = kept @ shares[:, output] < COPY
        fades |= trial.sources[output] and not is_new and kept @ still[:, output] < COPY
        kept[output] = trial.sources[output] and is_new
    return trial.sources & ~kept, bool(fades)
