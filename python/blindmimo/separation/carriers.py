"""Finds senders whose carriers lie too close together to be told apart in a window.

Two AM stations then seem to be one carrier with the sum of their sidebands, and the difference of
the sidebands alone. Those are independent, but the second still lies on a line in the I/Q plane
that turns with the first's carrier.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from ..dsp.linalg import Matrix, adjoint, phasor, squared
from .cells import BINS, CELL
from .outputs import Whitened, powers_of

PEAKED = 0.1  # of a direction's power in one frequency bin, without which there is no carrier
LINE = 0.1  # of it in one line of the window's own spectrum
MAX_BINS, MAX_LINES = 2, 3  # that are looked at, and in each
SAMPLES = 2**11
IN_LINE = 0.15  # a signal's mean square along the carrier, over its power. Chance gives 0.05.
NOTICED = 0.003  # of the carrier's power: weaker sidebands are its own, from an echo
TOUCHED = 0.02  # an output with so much of the carrier, or the square of the other, is a mixture


def _lines(whitened: Whitened) -> Iterator[tuple[float, np.ndarray]]:
    """The cycles a sample of each strong spectral line, and its (D,) amplitudes."""
    cells, size, _ = whitened.signals.shape
    powers = powers_of(whitened.spectra).sum(axis=1)
    for _ in range(MAX_BINS):
        if powers[peak := int(powers.argmax())] < PEAKED * BINS + size:
            return
        powers[np.arange(peak - 1, peak + 2) % BINS] = 0
        # Sums over half a period of the bins' spacing keep that bin and its neighbours.
        turns = phasor(-2 * np.pi * peak / BINS * np.arange(BINS)).reshape(2, -1)
        sums = whitened.signals.reshape(-1, BINS // 2) @ turns[0]
        sums = sums.reshape(cells, size, -1, 2) * turns[:, 0]
        count = cells * CELL // (BINS // 2)
        spectra = scipy.fft.fft(sums.swapaxes(0, 1).reshape(size, count), 2 * count)
        offsets = scipy.fft.fftfreq(2 * count)
        spectra /= (cells * CELL * np.sinc(offsets)).astype(np.float32)
        strengths = squared(spectra).sum(axis=0)
        for _ in range(MAX_LINES):
            if strengths[best := int(strengths.argmax())] > LINE:
                yield (peak + 2 * offsets[best]) / BINS, spectra[:, best]
            strengths[np.arange(best - 3, best + 4) % len(offsets)] = 0


def strongest_line(whitened: Whitened) -> float:
    """The largest share of any direction's power that lies in one spectral line."""
    return max((float(squared(line).sum()) for _, line in _lines(whitened)), default=0.0)


def shared_carrier(whitened: Whitened, colouring: Matrix) -> Matrix | None:
    """The (D, D) projector on the whitened signals that share a carrier, if any do."""
    for frequency, amplitudes in _lines(whitened) if len(colouring.T) > 1 else ():
        count = len(whitened.signals) * CELL
        times = np.sort(np.random.default_rng(0).integers(count, size=min(count, SAMPLES)))
        line, channel = amplitudes / np.linalg.norm(amplitudes), colouring @ amplitudes
        # What is left once that sender is nulled, against its carrier
        rest = whitened.signals[times // CELL, :, times % CELL].T
        rest = rest * phasor(-2 * np.pi * frequency * times)
        rest -= np.outer(line, line.conj() @ rest)
        axes, shares, _ = np.linalg.svd(rest @ rest.T / len(times))
        axes = axes[:, shares > IN_LINE]
        apart = colouring @ axes
        apart -= np.outer(channel, channel.conj() @ apart) / squared(channel).sum()
        if squared(apart).sum() > NOTICED * squared(channel).sum():
            shared = np.column_stack([line, axes])
            return shared @ adjoint(shared)
    return None
