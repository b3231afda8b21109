"""Turbo reception: the loop is run again on frames that failed, with what the decoder knows."""

from dataclasses import dataclass

import numpy as np

from ..antennas.history import History
from ..decoding.listener import Heard, Listener
from ..detection.streams import Streams
from ..dsp.linalg import phasor
from .backends import loop_for
from .basis import delay_basis
from .decide import SoftSymbols
from .noise import Noise
from .track import Track
from .tracker import Tracker

MAX_ROUNDS = 6
PROGRESS = 0.93  # another round follows if some frame's variance has fallen to this share
MOST_VARIANCE = 0.99  # a variance of one would be no word at all


@dataclass(eq=False)
class Attempt:
    """One frame of a track. Its (T, 2) `rows` are the track's outputs times `rotation`."""

    track: Track
    first: int
    rotation: complex
    rows: np.ndarray
    heard: Heard | None = None

    @property
    def is_decoded(self) -> bool:
        return self.heard is not None and self.heard.user is not None


def iterate(
    tracker: Tracker, first: int, stop: int, attempts: list[Attempt], listener: Listener
) -> None:
    """Runs the times between those again, until the frames that are not decoded gain no more."""
    unknowns = np.full(len(attempts), np.inf)
    for turn in range(MAX_ROUNDS + 1):
        failed = [each for each in attempts if not each.is_decoded]
        for each in failed:
            each.heard = listener.hear(each.rows[:, 0], each.rows[:, 1].real)
        failed = [each for each in failed if not each.is_decoded]
        before = np.minimum(unknowns, 1)
        unknowns = np.array([x.heard.doubt.mean() if x.heard else 1 for x in attempts])
        if not failed or turn == MAX_ROUNDS or not np.any(unknowns < PROGRESS * before):
            return
        given: dict[Track, list[tuple[int, SoftSymbols]]] = {}
        for each in attempts:
            if each.heard:
                soft = SoftSymbols(
                    each.heard.mean / each.rotation, np.minimum(each.heard.doubt, MOST_VARIANCE)
                )
                given.setdefault(each.track, []).append((each.first, soft))
        forks = tracker.again(first, stop, given)
        for each in failed:
            if each.track in forks:
                rows = forks[each.track].read(each.first, each.first + len(each.rows))
                rows[:, 0] *= each.rotation
                np.copyto(each.rows, rows, where=rows[:, 1:].real > 0)


def decode_frame(
    backend: str, streams: Streams, known: dict[int, bytes], listener: Listener
) -> dict[int, Heard]:
    """The rows of one blindly detected frame whose CRC holds, given the bytes of those `known`.

    On a flat channel the K outputs hold all that the antennas tell of these users, and each is at
    its own timing already. So with their carriers put back, they serve as the loop's antennas.
    """
    rows = np.flatnonzero(streams.active).tolist()
    symbols, variance = (each[rows] for each in streams.left_out())
    (count, length), cfo, error = symbols.shape, streams.cfo[rows], variance.mean(axis=1)
    history, basis = History(count), delay_basis(None)
    history.append((symbols * phasor(2 * np.pi * np.outer(cfo, np.arange(length)))).T)
    tracker = Tracker(loop_for(basis, [streams.points], backend), basis, history, 1, 0.0, 0)
    shared = tracker.log.records[0]
    Noise.of(shared).loaded(float(error.mean())).store(shared)
    shared["level"], shared["length"] = 1 + error.mean(), length
    attempts = []
    for column, row in enumerate(rows):
        state = np.zeros(1, tracker.state_type)
        state["carrier"] = 0, 2 * np.pi * cfo[column], 1e-3, 0, 1e-8
        state["error"] = error[column]
        state["channel"][0, 0, 0, column], state["covariance"][0, 0] = 1, (0.1, 0, 1e-8)
        tracker.tracks.append(Track(state))
        outputs = np.column_stack([symbols[column], variance[column]]).astype(np.complex64)
        heard = listener.known(row, known[row]) if row in known else None
        attempts.append(Attempt(tracker.tracks[-1], 0, 1, outputs, heard))
    iterate(tracker, 0, length, attempts, listener)
    found = {
        row: x.heard for row, x in zip(rows, attempts, strict=True) if x.heard and x.is_decoded
    }
    # Of two rows with one user's ID, the reader has to find the second for itself.
    order = sorted(found, key=lambda row: row in known)
    return {row: found[row] for row in {found[row].user: row for row in order}.values()}
