"""Whether tracked frames are as good as a blind start would have made them, and lack nobody."""

from dataclasses import dataclass

import numpy as np

from ..dsp.linalg import squared
from ..link import Link
from .interface import Measured
from .learning import COLOURED_ANTENNAS, Learner

LEEWAY = 1.06  # times the blind start's error, which is a quarter of a dB
YOUNG = 3.0  # times the taps, over the symbols learnt from
# The spreads by which chance may raise the error of a frame that passes, of a group that is not
# stale, and of a frame whose channel needs no fit.
FRAME_SPREADS, GROUP_SPREADS, ALARM_SPREADS = 5.5, 3.0, 2.5
PRESENT = 0.5  # of its predicted power, that a user must have
HEADER_NATS = 8.0  # by which a frame's decisions may be likelier than its headers
# A user who starts shows in the residual, at this many spreads. With a user silent, tracking needs
# the weakest that could be received, of an SNR of 4 over the squared gap, to give so many.
NEWCOMER_SPREADS, NEEDED_SPREADS = 3.2, 5.0
MAX_RESIDUAL = 2.0  # times the usual, if no user is silent


@dataclass(frozen=True, eq=False)
class Checks:
    link: Link
    usual: np.ndarray  # (K,) each stream's error
    averaged: int  # as in `Pass`

    @property
    def lacks_a_user(self) -> bool:
        return len(self.usual) < self.link.users

    @property
    def alarm(self) -> np.ndarray:
        return (self.usual * (1 + ALARM_SPREADS * self.link.frame_len**-0.5)).astype(np.float32)

    def youth(self, learner: Learner) -> np.ndarray:
        """(K,) the share by which a channel from so few symbols does worse on the next ones."""
        return YOUNG * (len(self.usual) + self.link.antennas * self.usual) / learner.symbols

    def would_hear_a_newcomer(self, is_white: bool) -> bool:
        link = self.link
        spreads = 4 / link.layout.constellation.gap * np.sqrt(self.averaged / link.antennas)
        audible = link.antennas <= COLOURED_ANTENNAS and spreads >= NEEDED_SPREADS
        return not self.lacks_a_user or is_white and bool(audible)

    def is_stale(self, errors: np.ndarray, learner: Learner) -> bool:
        """Whether a group's (F, K) errors show that the channel has moved."""
        chance = GROUP_SPREADS / np.sqrt(len(errors) * self.link.frame_len)
        most = self.usual * (LEEWAY + self.youth(learner) + chance)
        return bool(np.any(errors.mean(axis=0) > most))

    def passed(self, found: Measured, wrong: np.ndarray, learner: Learner) -> np.ndarray:
        """(F,) for frames whose headers have the (F, L, K) `wrong` of `header_excess`."""
        spread = self.link.frame_len**-0.5
        chance = FRAME_SPREADS * spread * (1 + 2 * spread)
        most = self.usual * (LEEWAY + self.youth(learner) + chance)
        sound = ((found.error < most) & (found.power > PRESENT + self.usual)).all(axis=1)
        residual = MAX_RESIDUAL
        if self.lacks_a_user:
            doubt = (1 + 1 / learner.frames) / (self.averaged * self.link.antennas)
            residual = 1 + NEWCOMER_SPREADS * np.sqrt(doubt)
        fitting = (wrong / self.usual).sum(axis=(1, 2)) < HEADER_NATS
        return sound & fitting & (found.residual < residual * learner.residual)


def header_excess(heads: np.ndarray, headers: np.ndarray, link: Link) -> np.ndarray:
    """How much further symbols are from their headers than from the nearest points, squared."""
    return squared(heads - headers) - squared(heads - link.layout.constellation.nearest(heads))
