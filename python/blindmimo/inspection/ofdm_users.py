"""OFDM senders that overlap look like noise to the separator, so the receiver is tried on them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.optimize

from ..dsp.linalg import TINY, squared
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
NEW = 0.1  # of a further user's channel lies outside those of the others, at least


class User(NamedTuple):
    sinr_db: float
    channel: np.ndarray  # (M,)
    symbols: np.ndarray
    link: Link  # its sample rate is one
    header: Header | None = None


def users_of(snapshots: np.ndarray, sources: int, found: Numerology) -> list[User]:
    """Those whose streams show the constellation that they were received with.

    The separator has counted the `sources`, and may have missed one.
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
        return []
    users: list[User] = []
    for modulation in ORDER:
        link = replace(link, modulation=modulation)
        streams = _streams(snapshots, link, SYMBOLS + link.frame_len)
        new = [x for x in streams if _is_new(x, users)]
        names = [each and each.name for each in (named(x.symbols) for x in new)]
        if not new or set(names) != {modulation}:
            continue
        own = replace(link, users=len(streams))
        longer = _streams(snapshots, own, min((3 * MAX_SLOT + 1) * width, MAX_ELEMENTS))
        longer = [x for x in longer if _is_new(x, users)]
        for each in longer if len(longer) == len(new) else new:
            header = slot_header_of(each.symbols.reshape(-1, width), modulation)
            users.append(each._replace(link=own, header=header))
        if len(users) >= sources:
            break
    return users


def _is_new(user: User, others: list[User]) -> bool:
    if not others:
        return True
    axes = np.linalg.qr(np.array([each.channel for each in others]).T)[0]
    return bool(squared(user.channel.conj() @ axes).sum() < (1 - NEW) * squared(user.channel).sum())


def bursts_of(snapshots: np.ndarray, users: list[User]) -> list[np.ndarray]:
    """Each one's (n, 2) starts and stops, to within a slot. Their channels tell who is who."""
    bursts: list[list[list[float]]] = [[] for _ in users]
    known = _unit(np.array([each.channel for each in users]))
    for link in {id(each.link): each.link for each in users}.values():
        for frames in _received(snapshots, link):
            found = frames.detection
            for start, active, channel in zip(
                frames.starts, found.active, found.channel, strict=True
            ):
                heard = _unit(channel.T[active])
                pairs = scipy.optimize.linear_sum_assignment(-squared(known.conj() @ heard.T))
                for user, row in zip(*pairs, strict=True):
                    if users[user].link is link:
                        known[user], own = heard[row], bursts[user]
                        if not own or start > own[-1][1] + link.frame_snapshots / 2:
                            own.append([start, start])
                        own[-1][1] = start + link.frame_snapshots
    return [np.reshape(each, (-1, 2)).clip(0, len(snapshots)) for each in bursts]


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows.astype(complex), axis=1, keepdims=True) + TINY)


def _received(snapshots: np.ndarray, link: Link) -> list[Frames]:
    receiver = StreamReceiver(**link.settings())
    return [x for x in (*receiver.push(snapshots), *receiver.flush()) if isinstance(x, Frames)]


def _streams(snapshots: np.ndarray, link: Link, elements: int) -> list[User]:
    """Of those who are active in most frames: about so many symbols of each."""
    some = snapshots[: (elements // link.frame_len + 1) * link.frame_snapshots]
    found = [each.detection for each in _received(some, link)]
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
        users.append(User(sinr, channel[is_on][0, :, row], own[own.any(axis=1)].ravel(), link))
    return users
