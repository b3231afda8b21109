"""Names streams by the symbols that were sent, for measurements. No receiver uses it."""

import numpy as np

from ..frames.constellations import Constellation
from .header import assign


class SentMatcher:
    """One order and one set of rotations for a whole stream: the best for all frames so far."""

    def __init__(self, users: int, points: Constellation) -> None:
        self._points = points
        self._overlap = np.zeros((users, users), complex)  # sent, received

    def match(self, received: np.ndarray, sent: np.ndarray) -> np.ndarray:
        """The (N, T, K) received symbols in the columns and rotations of the sent ones."""
        matched = np.empty_like(received)
        for frame, (ours, theirs) in enumerate(zip(received, sent, strict=True)):
            self._overlap += np.nan_to_num(theirs.conj().T @ ours, posinf=0, neginf=0)
            columns = assign(-abs(self._overlap))
            fits = np.outer(self._overlap[range(len(columns)), columns], self._points.rotations)
            matched[frame] = ours[:, columns] * self._points.rotations[fits.real.argmax(axis=1)]
        return matched
