"""Recognises this project's frames and slots by their known symbols, and packets by their CRC."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.special

from ..coding.codes import RATES
from ..coding.packets import PacketFormat
from ..dsp.linalg import squared
from ..dsp.spectra import blocks_of
from ..errors import InputError
from ..frames.constellations import MODULATIONS, constellation
from ..frames.layout import FrameLayout
from ..frames.slots import SlotLayout
from ..limits import MAX_USERS

LEAST_FRAME_LEN = 8
LEAST_FRAMES, LEAST_BITS = 12, 40  # so that random data do not repeat by chance
STEADY = 0.9  # of a symbol's power, that is the same in all frames
MAX_SLOT, MAX_SLOT_USERS = 64, 16  # OFDM symbols, and users
SURE_NATS = 25.0  # the search gives chance 13
TRIED = 6  # frames, for packets


class Header(NamedTuple):
    frame_len: int
    user: int
    least_users: int  # for whom the ID has as many digits
    code: str | None = None  # if the frames hold packets
    rate: str = RATES[0]


def longest_frame(symbols: int, modulation: str) -> int:
    """Of which so many symbols hold enough to show a header."""
    return symbols // max(LEAST_FRAMES, LEAST_BITS // constellation(modulation).bits_per_symbol)


def header_of(symbols: np.ndarray, modulation: str) -> Header | None:
    """Of one sender's symbols, which are upright but for the constellation's own symmetry."""
    if modulation not in MODULATIONS:
        return None
    own = constellation(modulation)
    points, bits = own.nearest(symbols), own.bits_per_symbol
    for length in range(LEAST_FRAME_LEN, longest_frame(len(points), modulation) + 1):
        frames = points[: len(points) // length * length].reshape(-1, length)[: 4 * LEAST_BITS]
        means = frames.mean(axis=0)
        if (is_steady := squared(means) > STEADY * squared(frames).mean(axis=0)).any():
            break
    else:
        return None
    firsts, digits = np.flatnonzero(is_steady & ~np.roll(is_steady, 1)), int(is_steady.sum()) - 1
    if len(firsts) != 1 or digits > math.ceil(math.log2(MAX_USERS) / bits):
        return None  # pilots, or a preamble
    frames = blocks_of(symbols[None, firsts[0] :], length)[0]
    return header_in(frames, np.roll(means, -firsts[0])[: 1 + digits], modulation)


def header_in(frames: np.ndarray, header: np.ndarray, modulation: str) -> Header | None:
    """Of whole frames that open with those symbols, in any one rotation."""
    own, digits, length = constellation(modulation), len(header) - 1, frames.shape[1]
    bits = own.bits_per_symbol
    for rotation in own.rotations:
        reference, *labels = own.decide(header * rotation).tolist()
        if reference == own.reference:
            user = sum(label << bits * place for place, label in enumerate(reversed(labels)))
            least = max(user + 1, (1 << bits * (digits - 1)) + 1 if digits else 1)
            if least > min(MAX_USERS, length - 1):
                return None
            layout = FrameLayout(least, length, modulation)
            return _with_packets(user, least, layout, frames * rotation)
    return None


def slot_header_of(symbols: np.ndarray, modulation: str) -> Header | None:
    """Likewise of (OFDM symbols, subcarriers). Every length, start, ID and rotation is tried."""
    own, (count, width) = constellation(modulation), symbols.shape
    points, best, found = own.nearest(symbols), SURE_NATS, None
    for length, layout in _slot_layouts(min(count // 2, MAX_SLOT), width, modulation):
        rows, columns = np.divmod(np.asarray(layout.header_at), width)
        starts = np.add.outer(np.arange(length), length * np.arange(count // length - 1))
        seen = points[starts[..., None] + rows, columns]  # (start, slot, known symbol)
        turned = np.multiply.outer(own.rotations, seen)[..., None, :, :]
        right = (abs(turned - layout.headers[:, None]) < 1e-3).sum(axis=(-1, -2))
        share = right.max() / seen[0].size
        nats = (
            seen[0].size
            * scipy.special.rel_entr(
                [share, 1 - share], [1 / len(own.points), 1 - 1 / len(own.points)]
            ).sum()
        )
        if share > STEADY and nats > best:
            best, found = nats, (layout, np.unravel_index(right.argmax(), right.shape))
    if not found:
        return None
    layout, (turn, start, user) = found
    slots = blocks_of(symbols[start:].reshape(1, -1) * own.rotations[turn], layout.frame_len)[0]
    least = max(int(user) + 1, layout.users // own.symmetry + 1 if layout.users > 1 else 1)
    return _with_packets(int(user), least, layout, slots)


def _slot_layouts(longest: int, width: int, modulation: str) -> Iterator[tuple[int, SlotLayout]]:
    """For each number of symbols, and of digits in an ID."""
    base = constellation(modulation).symmetry
    for length in range(1, longest + 1):
        for users in (base**digits for digits in range(5) if base ** (digits - 1) < MAX_SLOT_USERS):
            for each in (users, users // base + 1):
                with suppress(InputError):  # so many have no room
                    yield length, SlotLayout(each, length, width, modulation)
                    break


def _with_packets(user: int, least: int, layout: FrameLayout, frames: np.ndarray) -> Header:
    header = Header(layout.frame_len, user, least)
    data = frames[:: max(len(frames) // TRIED, 1), layout.data_at][:TRIED]
    noise = squared(data - layout.constellation.nearest(data)).mean() + 1e-3
    llrs = layout.constellation.llrs(data, noise)
    for code, rate in (("none", RATES[0]), ("conv", RATES[0]), *(("ldpc", x) for x in RATES)):
        with suppress(InputError):  # the frames are too short for it
            packets = PacketFormat(layout, code, rate)
            if any(packets.is_from(user, x.tobytes()) for x in packets.code.decode(llrs).data):
                return header._replace(code=code, rate=rate)
    return header
