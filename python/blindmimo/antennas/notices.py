"""What the antenna stage tells its consumer, between the snapshots."""

from dataclasses import dataclass

import numpy as np

from .corrections import Corrections


@dataclass(frozen=True, eq=False)
class Change:
    """From this snapshot on, the corrections are others."""

    snapshot: int
    before: Corrections
    after: Corrections
    sample: np.ndarray  # some snapshots as they came, since corrections hide clipping
    sampled_until: int
    is_first: bool  # nothing has come out since the start or the last gap

    @property
    def is_jump(self) -> bool:
        """Whether the channels seem to be new ones in mid-stream."""
        before, after = self.before, self.after
        pairs = (before.delays, after.delays), (before.gains, after.gains)
        return not (self.is_first or all(np.array_equal(*each) for each in pairs))


@dataclass(frozen=True)
class Impulse:
    """The first of the stream."""

    snapshot: int


@dataclass(frozen=True)
class Incoherence:
    """Those antennas share a signal with each other, and none with the rest."""

    snapshot: int
    antennas: tuple[int, ...]
    is_mirrored: bool  # or they have the mirror image of the rest's


Notice = Change | Impulse | Incoherence
