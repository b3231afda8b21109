"""Knows senders again after an overflow or a retune has given each tuner a new phase.

That turns all senders' channels alike. What stays is their sizes on each antenna, and their phases
against each other.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..dsp.linalg import TINY, Matrix, adjoint, squared, unit_rows

TRIED = 4  # of the strongest new channels, each as any of the old ones
# The cos² that a sender's two channels must reach. Alone, any two reach about 0.7 by their sizes.
ALONE, TOGETHER = 0.98, 0.9
LEVEL_DB = 6.0  # by which a lone sender's level may differ
LEVEL_WEIGHT = 0.005  # of a decibel, against cos². It settles what the directions leave open.
UNCHANGED = 0.05  # the lead, for each sender, of phases that have not changed


def tuner_phases(old: Matrix, new: Matrix) -> np.ndarray | None:
    """The (M,) unit factors that turn some of (M, K) `old` channels into some of the `new`.

    They are ones if the channels are still the same, and None if no sender is known again.
    """
    levels = [10 * np.log10(squared(each).sum(axis=0) + TINY**4) for each in (old, new)]
    apart = abs(levels[0][:, None] - levels[1])
    old, new = unit_rows(old.T), unit_rows(new.T)

    def paired(phases: np.ndarray, lead: float = 0.0) -> tuple[float, np.ndarray]:
        """The sum over the senders that those explain, and the phases that fit these best."""
        products = (old * phases) @ adjoint(new)
        likeness = squared(products)
        scores = np.where(likeness > TOGETHER, likeness - LEVEL_WEIGHT * np.minimum(apart, 20), 0)
        rows, columns = linear_sum_assignment(-scores)
        found = scores[rows, columns] > 0
        rows, columns = rows[found], columns[found]
        is_known = (likeness[rows, columns] > ALONE) & (apart[rows, columns] < LEVEL_DB)
        if not (len(rows) > 1 or lead or is_known.any()):
            return 0.0, phases
        fitted = products[rows, columns] @ (new[columns] * old[rows].conj())
        return float(np.sum(scores[rows, columns] + lead)), np.exp(1j * np.angle(fitted))

    ones = np.ones(old.shape[1], complex)
    trials = [(paired(ones, UNCHANGED)[0], ones)]
    for channel in new[np.argsort(-levels[1])[:TRIED]]:
        for phases in np.exp(1j * np.angle(channel * old.conj())):
            trials.append(paired(paired(phases)[1]))  # the others fill in where this one is faint
    score, phases = max(trials, key=lambda each: each[0])
    return phases if score else None
