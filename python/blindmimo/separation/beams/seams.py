"""Joins the outputs of two sets of weights."""

import numpy as np

from ...dsp.linalg import TINY

SEAM = 256  # samples that both give
_FADE = np.linspace(1, 0, SEAM + 2, dtype=np.float32)[1:-1]


class Seam:
    def __init__(self, overlap: np.ndarray | None = None) -> None:
        self._overlap = overlap

    def turn_for(self, samples: np.ndarray) -> complex:
        """The factor of unit size that gives the next samples the phase of those before."""
        if self._overlap is None:
            return 1
        inner = np.vdot(samples[:SEAM].astype(complex), self._overlap)
        return complex(inner / abs(inner)) if abs(inner) > TINY**4 else 1

    def joined(self, samples: np.ndarray) -> np.ndarray:
        """Takes SEAM samples more than it gives, and changes the first ones."""
        if self._overlap is not None:
            samples[:SEAM] += _FADE * (self._overlap - samples[:SEAM])
        self._overlap = samples[-SEAM:].copy()
        return samples[:-SEAM]
