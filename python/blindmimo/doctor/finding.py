"""The outcome of one check."""

from dataclasses import dataclass
from enum import Enum


class Level(Enum):
    OK = "ok"
    WARNING = "warning"  # what is installed works, but is slow, partial or not set up everywhere
    PROBLEM = "problem"  # something does not load, or a different copy is used in its place


@dataclass(frozen=True)
class Finding:
    """Unless the level is OK, `text` gives the cause and the remedy."""

    level: Level
    text: str
