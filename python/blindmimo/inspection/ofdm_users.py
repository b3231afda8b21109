"""OFDM senders that overlap look like noise to the separator, so the receiver is tried on them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..frames.slots import FLAT_SUBCARRIERS, SYMBOLS_A_USER
from ..link import DEFAULTS, Link
from ..sync.receiver import StreamReceiver
from ..sync.results import Frames
from .constellations import SYMBOLS, named
from .headers import MAX_SLOT, Header, slot_header_of
from .lines import turned
from .numerology import Numerology

# Two BPSK senders make up QPSK between them, so BPSK comes first.
ORDER = "bpsk", "qpsk", "16qam", "64qam", "8psk", "256qam"
MAX_ELEMENTS = 2**17  # that are searched for a header
MAX_USERS = 16


class User(NamedTuple):
    sinr_db: float
    channel: np.ndarray  # (M,)
    symbols: np.ndarray
    header: Header | None


def users_of(
    snapshots: np.ndarray, sources: int, found: Numerology
) -> tuple[Link, list[User]] | None:
    """A link with which all its streams show their constellation, and those users.

    Its sample rate is one. The separator has counted the `sources`, and may have missed one.
    """
    ofdm, most = found.ofdm, min(sources + 1, snapshots.shape[1], MAX_USERS)
    spacing = 0.0 if found.length == ofdm.fft else 1 / found.length
    snapshots = turned(snapshots.T, found.carrier).T
    width = int(ofdm.used.sum())
    symbols = max(DEFAULTS["symbols"], -(-SYMBOLS_A_USER * most // min(width, FLAT_SUBCARRIERS)))
    sizes = {name: getattr(ofdm, name) for name in ("fft", "prefix", "subcarriers", "skip")}
    sizes |= {"array": snapshots.shape[1], "symbols": symbols, "subcarrier_spacing": spacing}
    try:
        link = Link(users=most, header=False, waveform="ofdm", sample_rate=1.0, **sizes)
    except InputError:
        return None
    for modulation in ORDER:
        link = replace(link, modulation=modulation)
        streams = _streams(snapshots, link, SYMBOLS + link.frame_len)
        names = [each and each.name for each in (named(x.symbols) for x in streams)]
        if streams and set(names) == {modulation}:
            link = replace(link, users=len(streams))
            longer = _streams(snapshots, link, min((3 * MAX_SLOT + 1) * width, MAX_ELEMENTS))
            return link, [
                each._replace(header=slot_header_of(each.symbols.reshape(-1, width), modulation))
                for each in (longer if len(longer) == len(streams) else streams)
            ]
    return None


def _streams(snapshots: np.ndarray, link: Link, elements: int) -> list[User]:
    """Of those who are active in most frames: about so many symbols of each."""
    receiver = StreamReceiver(**link.settings())
    some = snapshots[: (elements // link.frame_len + 1) * link.frame_snapshots]
    results = [*receiver.push(some), *receiver.flush()]
    found = [each.detection for each in results if isinstance(each, Frames)]
    if not found:
        return []
    active, sinr_db, channel = (
        np.concatenate([getattr(each, name) for each in found])
        for name in ("active", "sinr_db", "channel")
    )
    symbols = np.concatenate([each.streams.left_out()[0] for each in found])
    users = []
    for row in np.flatnonzero(active.mean(axis=0) > 0.5):
        is_on = active[:, row]
        own = symbols[is_on, row].reshape(-1, link.frame_len // link.symbols)
        sinr = round(float(np.median(sinr_db[is_on, row])), 1)
        users.append(User(sinr, channel[is_on][0, :, row], own[own.any(axis=1)].ravel(), None))
    return users
