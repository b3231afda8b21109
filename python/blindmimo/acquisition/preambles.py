"""Separates senders who send the same symbols for a while, as in a common preamble.

The blind start takes the senders' data for independent, and fails if most of a frame is common. But
filters that separate them anywhere also do there. So a frame with fewer or worse streams is tried
with those of the last sound frame, and then with those from its own part where the senders differ.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..detection import quality
from ..detection.carrier import find_phase
from ..detection.detector import Detector
from ..detection.streams import INACTIVE_SINR_DB, Streams
from ..dsp.backoff import BackOff
from ..dsp.linalg import TINY, Matrix, adjoint, phasor, squared, unit_rows
from ..dsp.spectra import longest_run
from ..link import Link
from .bursts import MIN_SYMBOLS, MIN_WINDOW, sending, sources_of, unquiet

# A frame has fallen if its worst error is so many times another's. Old filters still fit if none of
# their streams has, or all are clean, and if their gains have changed alike by the second figure.
MOST_WORSE, MOST_UNEVEN = 4.0, 1.5
NEGLIGIBLE, POOR = 1 / 300, 1 / 30  # errors: 25 dB, and the 15 dB that a mixture seldom passes
# After each try in vain the wait doubles, up to so many frames. The first few of them are free.
LONGEST_WAIT, FREE_FRAMES = 64, 16
BLIND_FLATTERY_DB = 3.0  # of filters that are fitted to few symbols


class Grade(NamedTuple):
    """Of one frame's streams."""

    streams: int  # whose points can be told apart
    worst: float  # error

    def is_below(self, other: "Grade") -> bool:
        if self.streams != other.streams:
            return self.streams < other.streams
        return self.worst > max(MOST_WORSE * other.worst, NEGLIGIBLE)


class Preambles:
    """Takes a stream's frames in order of time."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._sound: tuple[Streams, int] | None = None  # a batch, and a frame of it
        self._grade = Grade(0, np.inf)
        self._time, self._back_off = 0, BackOff(1, LONGEST_WAIT)  # in frames

    def mend(self, found: Streams, frames: np.ndarray, ahead: bool = False) -> Streams:
        """The streams of (N, M, T) frames. With `ahead`, the first may borrow from later ones."""
        grades, sources = _grades(found), np.minimum(found.taps, self._link.users).tolist()
        if ahead and not self._sound:
            best = min(range(len(grades)), key=lambda n: (-grades[n].streams, grades[n].worst))
            if grades[best].streams >= sources[best] > 0:
                self._sound, self._grade = (found, best), grades[best]
        for index in np.flatnonzero(found.taps).tolist():  # a pause leaves the last frame sound
            grade, self._time = grades[index], self._time + 1
            is_complete = grade.streams >= sources[index]
            is_poor = not is_complete or not self._sound and grade.worst > POOR
            has_fallen = bool(self._sound) and grade.is_below(self._grade)
            if (is_poor or has_fallen) and (anew := self._anew(frames[index], has_fallen, is_poor)):
                (better,) = _grades(anew)
                if grade.is_below(better):
                    found = found.with_frames(index, anew)
                    if better.streams > self._grade.streams:
                        self._sound, self._grade = (found, index), better
                    continue
            if is_complete:
                self._sound, self._grade = (found, index), grade
        return found

    def _anew(self, frame: Matrix, borrows: bool, seeks: bool) -> Streams | None:
        """Weak users, and channels that never last, fail at every try. So those back off."""
        if not self._back_off.allows(self._time + FREE_FRAMES):
            return None
        anew = _through(self._sound[0][self._sound[1]], frame) if self._sound and borrows else None
        if not anew and seeks and (own := self._own_filters(frame)):
            anew = _through(own, frame)
        self._back_off.note(self._time, won=bool(anew))
        return anew

    def _own_filters(self, frame: Matrix) -> Streams | None:
        """From the longest part in which no combination of the sources is silent."""
        link = self._link
        if not (found := sources_of(frame, link)):
            return None
        sources, whiten = found
        differing = min(unquiet(sources), key=np.count_nonzero, default=np.zeros(0, bool))
        first, stop = longest_run(differing)
        count = min(len(sources), link.users)  # any further ones are interferers
        if not MIN_SYMBOLS * max(len(sources), 1) <= stop - first < len(differing):
            return None
        sizes = len(sources), count, stop - first
        detector = Detector(*sizes, link.modulation, header=False, max_cfo=link.max_cfo)
        part = detector.streams(sources[None, :, first:stop], filters=True)[0]
        if not part.active.all() or not quality.is_resolved(part.error, part.points).all():
            return None
        # Fitted again to the whole frame's decisions, which hold more than so short a part
        outputs, cfo = part.beamformers @ sources, part.cfo.astype(float)
        carriers = phasor(2 * np.pi * np.outer(cfo, np.arange(len(differing)) - first))
        sent = part.points.nearest(outputs * carriers.conj()) * carriers
        filters = (sent @ adjoint(sources) / len(differing)) @ whiten
        channel = np.linalg.lstsq(sent.T.astype(complex), frame.T, rcond=None)[0].T
        spare = link.users - count
        return replace(
            part,
            active=np.pad(part.active, (0, spare)),
            sinr_db=np.pad(part.sinr_db - BLIND_FLATTERY_DB, (0, spare)),
            cfo=np.pad(part.cfo, (0, spare)),
            delays=np.zeros(link.users, np.float32),
            filters=np.pad(filters, ((0, spare), (0, 0))),
            channel=np.pad(channel, ((0, 0), (0, spare))),
        )


def _grades(found: Streams) -> list[Grade]:
    error = np.atleast_2d(found.error * found.active)
    counts = np.sum(found.active & quality.is_resolved(error, found.points), axis=1)
    return list(map(Grade, counts.tolist(), error.max(axis=1).tolist()))


def _through(known: Streams, frame: Matrix) -> Streams | None:
    """One (M, T) frame through another's filters, each with a new gain, if they all still fit."""
    points, rows = known.points, np.flatnonzero(known.active)
    carriers = phasor(-2 * np.pi * np.outer(known.cfo[rows], np.arange(frame.shape[1])))
    outputs = known.beamformers[rows].astype(complex) @ frame * carriers
    sizes = np.sqrt(squared(outputs).mean(axis=1))
    if not 0 < sizes.max(initial=0) < MOST_UNEVEN * sizes.min(initial=np.inf):
        return None
    present = sending(squared(outputs / sizes[:, None]).sum(axis=0), len(rows))  # in a burst
    if (count := np.count_nonzero(present)) < MIN_WINDOW:
        return None
    outputs = outputs[:, present]
    sizes *= np.sqrt(len(present) / count)
    gains = find_phase(unit_rows(outputs), points) / sizes
    decided = points.nearest(outputs * gains[:, None])
    gains = squared(decided).sum(axis=1) / (np.sum(outputs * decided.conj(), axis=1) + TINY)
    symbols = (outputs * gains[:, None]).astype(np.complex64)
    error = quality.error_variance(symbols, points)
    most = np.maximum(MOST_WORSE * known.error[rows], quality.CLEAN * points.gap)
    if not np.all(error < np.minimum(most, quality.SHARP * points.gap)):
        return None
    arrays: dict[str, Any] = {
        "symbols": np.zeros((len(known.active), frame.shape[1]), np.complex64),
        "sinr_db": np.full(len(known.active), INACTIVE_SINR_DB, np.float32),
        "filters": known.beamformers.copy(),
        "channel": known.channel.copy(),
    }
    arrays["symbols"][np.ix_(rows, present)], arrays["sinr_db"][rows] = (
        symbols,
        -10 * np.log10(error),
    )
    arrays["filters"][rows] *= gains[:, None]
    arrays["channel"][:, rows] /= gains
    return replace(known, converged=np.asarray(True), **arrays)
