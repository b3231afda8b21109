"""The modes, and the separator that each gives a channel."""

from collections.abc import Callable

from .beams.canceller import Canceller
from .bursts.separator import BurstSeparator
from .interface import ChannelSeparator, Setup
from .sources import SourceSeparator

MODES: dict[str, Callable[[Setup], ChannelSeparator]] = {
    "sources": SourceSeparator,
    "bursts": BurstSeparator,
    "combine": SourceSeparator,
    "cancel": Canceller,
}


def separator_for(setup: Setup) -> ChannelSeparator:
    return MODES[setup.mode](setup)
