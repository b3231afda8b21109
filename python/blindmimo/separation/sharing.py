"""Measures what outputs that should be independent have in common, which their noise leaves out."""

import numpy as np
import scipy.fft

from ..dsp.linalg import TINY, Matrix, adjoint, squared
from ..dsp.spectra import spread
from .carriers import TOUCHED
from .cells import BINS, CELL
from .checks import COHERENCE_FLOOR, SIGMAS
from .judging import Trial
from .outputs import Whitened, diagonals, powers_of

COMMON = 0.08  # two outputs may share less of a source through slight echoes alone
LEAKED = 4.0  # times two outputs' squared correlation
ECHO_CELLS, ECHO_SOURCES = 4, 8  # in a block whose lags are searched, and the most outputs
ECHO_BLOCKS = 16, 6  # that a window must have, and that are taken from it


def shared_in(trial: Trial, whitened: Whitened, carrier: Matrix | None, full: bool) -> np.ndarray:
    """The share of each output that is a signal which another holds too.

    `carrier` is what `shared_carrier` gives. In a `full` trial no direction is spare.
    """
    size, turn = trial.size, trial.turn
    predicted = _predicted(whitened, turn, trial.noise)
    shared = np.maximum(predicted, _echoed(whitened.signals, turn)) @ trial.sources
    if full:  # a source with no output of its own may be in two, each with the root of that
        common = np.sqrt(predicted.max(axis=1))
        shared = np.maximum(shared, common * (common > COMMON))
    if carrier is not None:
        touched = diagonals(turn @ carrier[:size, :size] @ adjoint(turn)).real
        shared = np.maximum(shared, 0.5 * (touched > TOUCHED))
    return shared


def _predicted(whitened: Whitened, turn: Matrix, noise: np.ndarray) -> np.ndarray:
    """The share of y_k that y_j predicts at some times or frequencies, though not over all.

    Chance is kept out by multiplying what one part of the window shows with what another does.
    """
    halves, cells = (turn @ x @ adjoint(turn) for x in (whitened.halves, whitened.covariances))
    powers = powers_of(halves.mean(axis=0))
    sums = _pair_sums(powers)
    first, second = halves / np.sqrt(sums)
    errors = powers[:, :, None] * powers[:, None] / sums * np.sqrt(2)
    chance = np.linalg.norm(errors, axis=0) / (len(cells) * CELL)
    by_bin = np.mean(first * second.conj(), axis=0).real - SIGMAS * chance
    # A source that comes and goes keeps its phase between two outputs, but two carriers beat.
    varying = cells / np.sqrt(_pair_sums(powers_of(cells)))
    products = varying[1:] * varying[:-1]
    by_cell = abs(products.mean(axis=0)) - SIGMAS * products.std(axis=0) / np.sqrt(len(cells) / 3)
    # Wiener filters leave noise in common, and the leaks that their correlation shows.
    usual = np.outer(noise, noise) / _pair_sums(noise[None])[0]
    found = np.maximum(by_bin, by_cell) - usual - LEAKED * squared(turn @ adjoint(turn))
    return np.maximum(found, 0) * (1 - np.eye(len(found)))


def _pair_sums(powers: np.ndarray) -> np.ndarray:
    """Half of them. A correlation may be either output's leak into the other."""
    return (powers[:, :, None] + powers[:, None]) / 2 + COHERENCE_FLOOR


def _echoed(signals: np.ndarray, turn: Matrix) -> np.ndarray:
    """The share of y_k that is its own late echo, where y_j holds the two copies as well.

    The bins of a spectrum are too wide to show these. A repeater's copy, or a cyclic prefix, shows
    in only one of the two correlations.
    """
    size, cells = len(turn), len(signals) // ECHO_CELLS * ECHO_CELLS
    if size < 2 or size > ECHO_SOURCES or cells < ECHO_CELLS * ECHO_BLOCKS[0]:
        return np.zeros((size, size))
    blocks = signals[:cells].reshape(-1, ECHO_CELLS, size, CELL)
    blocks = turn.astype(np.complex64) @ blocks[spread(len(blocks), ECHO_BLOCKS[1])]
    spectra = scipy.fft.fft(blocks.swapaxes(1, 2).reshape(len(blocks), size, -1)).transpose(2, 1, 0)
    lags = abs(scipy.fft.ifft(spectra @ adjoint(spectra), axis=0))
    powers = np.sqrt(diagonals(lags[0])) + TINY
    lags /= np.outer(powers, powers)
    lags = np.maximum(lags - SIGMAS * np.median(lags, axis=0), 0)[BINS // 4 : -BINS // 4]
    both = np.minimum(diagonals(lags)[..., None], np.maximum(lags, lags.swapaxes(1, 2)))
    return both.max(axis=0) ** 2 * (1 - np.eye(size))
