"""Gives each sender a row of the output, where no header says whose it is."""

from collections.abc import Collection

import numpy as np

from ..dsp.linalg import squared
from .sender import Sender

LIKE = 0.8  # cos² between two bursts' channels, above which they are one sender's


class Rows:
    def __init__(self, count: int) -> None:
        self._count = count
        self._latest: dict[int, tuple[Sender, np.ndarray]] = {}  # each one's, with its direction

    def take(self, sender: Sender, followed: Collection[Sender]) -> int:
        """A free row: that of an earlier burst from its direction, or else an unused one."""
        direction = sender.channel_near(sender.begin)
        direction = direction / np.linalg.norm(direction)

        def claim(row: int) -> tuple[bool, float]:
            if row not in self._latest:
                return True, LIKE
            other, its = self._latest[row]
            free = other not in followed or other.times[1] <= sender.times[0]
            return free, float(squared(np.vdot(its, direction)))

        row = max(range(self._count), key=claim)
        self._latest[row] = sender, direction
        return row
