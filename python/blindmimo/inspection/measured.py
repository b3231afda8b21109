"""What is known of one sender."""

from dataclasses import dataclass, field

import numpy as np

from .headers import Header


@dataclass(frozen=True)
class Form:
    """Frequencies and rates are in cycles a sample, of the samples that were measured."""

    modulation: str = "unknown"
    symbol_rate: float | None = None
    carrier: float | None = None  # where it is known better than from the spectrum
    rolloff: float | None = None
    fft: float | None = None  # in samples, as is the prefix
    prefix: float | None = None
    header: Header | None = None  # if it sends this project's frames
    searched: int = 0  # the longest frame whose header would have shown
    # Symbols, or for an eye (traces, samples) of the frequency or the envelope.
    picture: np.ndarray | None = field(default=None, repr=False, compare=False)
