"""Recognises this project's frames: a reference symbol and an ID, which return in every frame."""

import math
from typing import NamedTuple

import numpy as np

from ..dsp.linalg import squared
from ..frames.constellations import MODULATIONS, constellation
from ..limits import MAX_USERS

LEAST_FRAME_LEN = 8
LEAST_FRAMES, LEAST_BITS = 12, 40  # so that random data do not repeat by chance
STEADY = 0.9  # of a symbol's power, that is the same in all frames


class Header(NamedTuple):
    frame_len: int
    user: int
    least_users: int  # for whom the ID has as many digits


def header_of(symbols: np.ndarray, modulation: str) -> Header | None:
    """Of one sender's symbols, which are upright but for the constellation's own symmetry."""
    if modulation not in MODULATIONS:
        return None
    own = constellation(modulation)
    points, bits = own.nearest(symbols), own.bits_per_symbol
    for length in range(LEAST_FRAME_LEN, len(points) // max(LEAST_FRAMES, LEAST_BITS // bits) + 1):
        frames = points[: len(points) // length * length].reshape(-1, length)[: 4 * LEAST_BITS]
        means = frames.mean(axis=0)
        if (is_steady := squared(means) > STEADY * squared(frames).mean(axis=0)).any():
            break
    else:
        return None
    firsts, digits = np.flatnonzero(is_steady & ~np.roll(is_steady, 1)), int(is_steady.sum()) - 1
    if len(firsts) != 1 or digits > math.ceil(math.log2(MAX_USERS) / bits):
        return None  # pilots, or a preamble
    header = np.roll(means, -firsts[0])[: 1 + digits]
    for rotation in own.rotations:
        reference, *labels = own.decide(header * rotation).tolist()
        if reference == own.reference:
            user = sum(label << bits * place for place, label in enumerate(reversed(labels)))
            least = max(user + 1, (1 << bits * (digits - 1)) + 1 if digits else 1)
            return Header(length, user, least) if least <= MAX_USERS else None
    return None
