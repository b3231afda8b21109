"""The loop on one carrier's frame.

On a flat channel the K outputs hold all that the antennas tell of these users, and each is at its
own timing already. So with their carriers put back, they serve as the antennas of a grid that is
one subcarrier wide.
"""

from collections.abc import Mapping

import numpy as np

from ..decoding.listener import Heard, Listener
from ..detection.soft import posterior
from ..detection.streams import Streams
from ..dsp.linalg import phasor
from ..grid.follower import Follower, Grid
from ..grid.stages import Stages
from ..grid.tracks import Tracks
from .loop import Loop

DEGREE = 1  # in time, which takes up what the detector has left of a carrier


def decode_frame(
    streams: Streams, known: Mapping[int, bytes], listener: Listener, stages: Stages
) -> dict[int, Heard]:
    """The rows of one frame whose CRC holds, given the bytes of the rows that are `known`."""
    rows = np.flatnonzero(streams.active)
    symbols, variance = (each[rows].T for each in streams.left_out())
    tracks = Tracks.blank((len(symbols), 1), len(rows))
    tracks.outputs[:, 0], tracks.variance[:, 0] = symbols, variance
    tracks.mean[:, 0], tracks.doubt[:, 0], _ = posterior(symbols, streams.points, variance)
    tracks.cycles[:] = np.outer(np.arange(len(symbols)), streams.cfo[rows])
    snapshots = tracks.outputs * phasor(2 * np.pi * tracks.cycles)[:, None]
    used = np.ones(snapshots.shape[:2], bool)
    loop = Loop(Grid(snapshots, used, streams.points, stages, spread=0), used[0], listener)
    loop.take(tracks, [listener.known(row, known[row]) if row in known else None for row in rows])
    if len(loop.decoded) < len(rows) and any(loop.heard):
        loop.iterate({0: Follower(loop.grid, loop.tracks, 1, (DEGREE, 0))}, to_the_end=False)
    return {int(rows[stream]): heard for stream, heard in loop.decoded.items()}
