"""What the loop knows, as records that numpy and the kernel share.

Times count symbols from the stream's first snapshot. Symbol n of a user arrives at n + late.
Channels are rows: a snapshot is Σ symbol · channel. lib/kernel/tracking/state.h is the twin.
"""

from functools import cache

import numpy as np

from ..dsp.lines import LINE

# The noise's covariance is kept whole on so many antennas, and on more in its strongest directions.
WHOLE_ANTENNAS = 32
DIRECTIONS = 8

# What happened in a block: it was fitted, the noise rose in some direction, a user ended or was
# lost, samples were blanked, and a user's decisions were suddenly no longer clean.
FITTED = 1
ROSE = 2
ENDED = 4
LOST = 8
SPOILT = 16
FALTERED = 32

# The columns of a span. A user sends the symbols from BEGIN to END, and is part of the blocks from
# time ENTER to LEAVE. FAILED_* is one where it was lost, and did not fall silent.
BEGIN = 0
END = 1
ENTER = 2
LEAVE = 3
FAILED_BEGIN = 4
FAILED_END = 5
POINTS = 6  # the number of its constellation
SPAN = 7


@cache
def channel_state(antennas: int, shapes: int) -> np.dtype:
    """One user's, after a block."""
    return np.dtype(
        [
            ("first", "f8"),  # the block's earliest time
            ("time", "f8"),  # at which the rest holds
            ("clock", "f8", LINE),  # late, in symbols
            ("carrier", "f8", LINE),  # in radians
            ("wander", "f4"),  # the variance that its phase gains in a symbol
            ("motion", "f4"),  # that its channel's rate gains, as a share of the channel's power
            ("error", "f4"),  # the usual variance of its outputs
            ("score", "f4"),  # a cumulative sum that falls while it shows no constellation
            ("updates", "i8"),
            ("channel", "c8", (shapes, 2, antennas)),  # of each shape: the value and the rate
            # Of those two, in units of the noise. Zero for a shape that is not in use.
            ("covariance", "f4", (shapes, 3)),
        ],
        align=True,
    )


@cache
def array_state(antennas: int) -> np.dtype:
    """What all users share, after a block."""
    whole = antennas <= WHOLE_ANTENNAS
    size = antennas if whole else DIRECTIONS
    return np.dtype(
        [
            ("first", "f8"),  # the block's times
            ("stop", "f8"),
            ("gain", "f8"),  # by which the snapshots are multiplied. All else is in those units.
            ("length", "f4"),  # of the next block
            ("level", "f4"),  # the power at one antenna
            ("count", "f4"),  # samples that the noise was measured on
            ("rest", "f4"),  # its power in the directions outside `basis`
            ("quiet", "f4"),  # and in a typical direction, which no interferer has
            ("flags", "i4"),
            ("passes", "i4"),  # of the equaliser
            ("skipped", "i8"),  # blocks since the last fit
            ("dc", "c8", (antennas,)),
            ("covariance", "c8", (size, size)),  # the mean of rᴴ r, within `basis`
            ("basis", "c8", (0 if whole else antennas, size)),
        ],
        align=True,
    )
