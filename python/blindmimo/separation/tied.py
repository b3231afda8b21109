"""The fit of a window whose senders correlate."""

from collections.abc import Callable

import numpy as np

from ..dsp.linalg import Matrix, adjoint, squared
from . import checks, modulus
from .carriers import strongest_line
from .copies import late_coherence
from .fit import Fit
from .outputs import Outputs, Whitened, diagonals
from .space import FAINT, Space

TIED = 0.002  # the least squared correlation of two senders, beyond what noise and errors give
MOSTLY_CARRIER = 0.55  # with so much of a direction in one line, the steadiest output is a mixture
# Two senders of BPSK on one carrier add up to QPSK, which is steadier than either. Signals are
# taken as such from this mean square on. Synchronous FSK has up to 0.78.
REAL = 0.8
ONE_SENDER = 0.85  # of an output that another explains: no senders correlate so, but echoes do
# A window is too long if its halves disagree by more than these many times the noise and chance.
DRIFT_NOISE, DRIFT_ERROR = 2.0, 30.0


def fit_tied(
    space: Space, whitened_in: Callable[[int], Whitened], start: Matrix, is_known: bool
) -> Fit | None:
    """None unless each of the strongest directions holds a steady sender, and some correlate.

    The `start` is a turn of the whitened signals. If it is known, it is near the answer.
    """
    size = len(start)
    if not 2 <= size <= modulus.MAX_SOURCES:
        return None
    whitened = whitened_in(size)
    if strongest_line(whitened) > MOSTLY_CARRIER:
        return None
    samples = modulus.loud_samples(whitened.signals)
    if not (found := modulus.steadiest(samples, start, is_known)):
        return None
    if len(turn := found.turn) < size:  # the weakest directions may hold no sender
        if is_known or space.powers[len(turn)] > FAINT * space.powers[-1]:
            return None
        return fit_tied(space, whitened_in, turn[:, : len(turn)], is_known=False)
    shares = space.noise(size, whitened) / space.powers[:size]
    outputs = Outputs(whitened, shares, turn)
    copied = np.max([*checks.coherence(outputs), late_coherence(whitened, turn)], axis=0)
    if np.max((copied + squared(outputs.correlation)) * (1 - np.eye(size))) > ONE_SENDER:
        return None
    pseudo = outputs.pseudo.mean(axis=0)
    least = np.linalg.svd(whitened.pseudo.mean(axis=0), compute_uv=False)[-1]
    if max(least, abs(pseudo - np.diag(pseudo.diagonal())).max()) > REAL:
        return None
    # Wiener filters let in some of the other senders, the more so as they correlate.
    common = turn * shares @ adjoint(turn)
    leaks = diagonals(common @ np.linalg.solve(outputs.correlation, common)).real
    noise = outputs.noise + leaks + found.leaks
    correlation = np.max(squared(outputs.correlation) - np.eye(size), axis=1)
    if not np.any(correlation > TIED + 4 * noise * noise.max() + 10 * found.leaks.max()):
        return None
    filters = turn @ space.whitening(0, size)
    channels = space.colouring(size) @ np.linalg.inv(turn)
    order = np.argsort(-np.linalg.norm(channels, axis=0), kind="stable")
    allowed = DRIFT_NOISE * outputs.noise + DRIFT_ERROR * size / samples.shape[1]
    sources = filters[order], channels[:, order], outputs.levels[order], noise[order]
    strain = float(np.max(found.leaks / allowed))
    if strain > 1 and not is_known:  # movement alone can seem to correlate them
        return None
    return Fit(space, *sources, strain=strain, is_tied=True, starts={size: filters})
