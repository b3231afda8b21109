"""What the simulating blocks share: their channel settings, and the room for sent symbols."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

from ..antennas.arrays import array_shape
from ..channels.impairments import Impairments
from ..channels.simulator import Channel
from ..errors import whole_number
from ..limits import MAX_USERS
from ..recordings.channel_files import channel_keywords

IMPAIRMENTS = tuple(field.name for field in dataclasses.fields(Impairments))

# Sent symbols wait at `link_meter` for their frames, which a receiver holds until it locks.
SENT_FRAMES = 256
SENT_BYTES = 2**26


def make_channel(
    array: Sequence[int] | int,
    users: int,
    frame_len: int | None,
    *,
    matrices: Any = None,
    variable: str = "",
    sample_rate: float = 0.0,
    seed: int = 0,
    **options: Any,
) -> Channel:
    """A `Channel` from a block's keywords: `matrices` may name a file, and impairments are flat."""
    if not isinstance(matrices, str | os.PathLike):
        options["matrices"] = matrices
    elif path := os.fspath(matrices):
        rows, cols = array_shape(array)
        users = whole_number("users", users, 1, MAX_USERS)
        options |= channel_keywords(
            path, rows * cols, users, variable=variable or None, sample_rate=sample_rate, seed=seed
        )
    impairments = Impairments(**{key: options.pop(key) for key in IMPAIRMENTS if key in options})
    options |= {"impairments": impairments, "sample_rate": sample_rate, "seed": seed}
    return Channel(array, users, frame_len, **options)


def sent_frames(frame_bytes: int) -> int:
    """How many frames of sent symbols an output's buffer holds."""
    return min(max(SENT_BYTES // frame_bytes, 4), SENT_FRAMES)
