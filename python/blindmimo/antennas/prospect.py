"""What the stage's consumer expects of the signals."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Prospect:
    """Lengths are snapshots. The defaults stand for signals of any kind."""

    patience: int  # that the consumer needs of a new signal anyway, so holding them costs nothing
    width: float = 0.0  # that all senders share, around zero, in cycles a sample
    users: int = 0
    sps: float = 1.0  # for OFDM, the snapshots in a sample of its FFT
    symbol: int = 0  # OFDM's, with the prefix
    prefix: int = 0
    aligned: bool = False  # the frames lie at fixed places, so nothing may be moved or held back

    @property
    def is_blind(self) -> bool:
        return not self.width
