"""This project's frames where few of them follow each other, since a packet's CRC is proof."""

import math

import numpy as np

from ..dsp.spectra import blocks_of
from ..frames.constellations import constellation
from .headers import LEAST_FRAME_LEN, Header, header_in

MAX_FRAME_LEN, MAX_ID_BITS = 4096, 4
PAIRS = 24  # frames that are compared with their next, at most, if the sender never pauses
RIGHT = 0.95  # of a header's symbols are like those one frame later
LEAST_NATS, SURE_NATS = 7.0, 30.0  # for a packet to be tried, and to do without. Chance gives 15.
TRIED = 4  # places

Burst = tuple[int, np.ndarray]  # its first symbol's number, and upright symbols in any rotation


def sparse_header_of(bursts: list[Burst], modulation: str) -> Header | None:
    """Frames keep their places across pauses, so all bursts add to the evidence for each place."""
    own = constellation(modulation)
    labels = [(first, own.decide(symbols)) for first, symbols in bursts]
    chance, longest = 1 / len(own.points), max(len(each) for _, each in bursts)
    gains = math.log(RIGHT / chance), math.log((1 - RIGHT) / (1 - chance))
    sizes = range(1, 2 + math.ceil(MAX_ID_BITS / own.bits_per_symbol))
    lengths = range(
        LEAST_FRAME_LEN, min(longest if len(bursts) > 1 else longest // 2, MAX_FRAME_LEN) + 1
    )
    tops = {length: _evidence(labels, length, *gains) for length in lengths}
    opens = {length: _openings(bursts, length) for length in lengths}
    places = []
    for length in sorted(tops, key=lambda x: -(_runs(tops[x], 2) + opens[x]).max())[: 4 * TRIED]:
        for size in sizes:
            runs = _runs(tops[length], size) + opens[length]
            places.append((float(runs.max()), length, int(runs.argmax()), size))
    for rank, (nats, length, start, size) in enumerate(sorted(places, reverse=True)[:TRIED]):
        cut = (blocks_of(x[None, (start - first) % length :], length)[0] for first, x in bursts)
        frames = max(cut, key=len)
        if nats < LEAST_NATS or not len(frames):
            continue
        header = header_in(frames, frames[:, :size].mean(axis=0), modulation)
        nats -= opens[length][start]  # anyone's bursts may keep time
        others = np.roll(tops[length], -start)[size:]  # pilots and preambles repeat too
        is_sure = not rank and nats > SURE_NATS and others.max() < nats / size / 2
        if header and header.code:
            return _shortest(frames, size, modulation) or header
        if header and is_sure:
            return header
    return None


def _shortest(frames: np.ndarray, size: int, modulation: str) -> Header | None:
    """The frames before may end alike by chance. That lengthens the header, and moves no packet."""
    for lead in range(size - 1, 0, -1):
        later = blocks_of(frames.reshape(1, -1)[:, lead:], frames.shape[1])[0]
        if len(later):
            header = header_in(later, later[:, : size - lead].mean(axis=0), modulation)
            if header and header.code:
                return header
    return None


def _evidence(bursts: list[Burst], length: int, alike: float, unlike: float) -> np.ndarray:
    """In nats, that each place in a frame of that length holds the same symbol in all."""
    nats = np.zeros(length, np.float32)
    for first, labels in bursts:
        if (count := min(len(labels) - length, PAIRS * length)) > 0:
            lead = first % length
            terms = np.zeros(-(-(lead + count) // length) * length, np.float32)
            own = terms[lead : lead + count]
            own[:] = labels[:count] == labels[length : length + count]
            own *= alike - unlike
            own += unlike
            nats += terms.reshape(-1, length).sum(axis=0)
    return nats


def _openings(bursts: list[Burst], length: int) -> np.ndarray:
    """Likewise that a frame opens there, since bursts do. One alone says nothing."""
    counts = np.bincount([first % length for first, _ in bursts], minlength=length)
    return (np.maximum(counts - 1, 0) * math.log(length / 2)).astype(np.float32)


def _runs(nats: np.ndarray, size: int) -> np.ndarray:
    return np.convolve(np.append(nats, nats[: size - 1]), np.ones(size), "valid")
