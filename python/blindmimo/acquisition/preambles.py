"""Separates senders who send the same symbols for a while, as in a common preamble.

The blind start takes the senders' data for independent, and fails if most of a frame is common. But
filters that separate them anywhere also do there. So a frame with fewer or worse streams is tried
with those of the last sound frame, and then with those from its own part where the senders differ.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..detection import quality
from ..detection.carrier import find_phase
from ..detection.detector import Detector
from ..detection.streams import INACTIVE_SINR_DB, Streams
from ..dsp.linalg import TINY, Matrix, adjoint, phasor, squared, unit_rows
from ..link import Link
from .bursts import MIN_SYMBOLS, MIN_WINDOW, longest_run, sending, sources_of, unquiet

# A frame has fallen if its worst error is so many times another's. Old filters still fit if none of
# their streams has, or all are clean, and if their gains have changed alike by the second figure.
MOST_WORSE, MOST_UNEVEN = 4.0, 1.5
NEGLIGIBLE, POOR = 1 / 300, 1 / 30  # errors: 25 dB, and the 15 dB that a mixture seldom passes
BLIND_FLATTERY_DB = 3.0  # of filters that are fitted to few symbols


class Preambles:
    """Takes a stream's frames in order of time."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._sound: Streams | None = None  # one frame

    def mend(self, found: Streams, frames: np.ndarray, ahead: bool = False) -> Streams:
        """The streams of (N, M, T) frames. With `ahead`, the first may borrow from later ones."""
        counts, worst = _counts(found), _worst(found)
        complete = counts >= np.minimum(found.taps, self._link.users)
        if ahead and not self._sound and complete.any():
            self._sound = found[int(np.lexsort((worst, -counts * complete))[0])]
        if self._sound and complete.all():
            earlier = np.append(_counts(self._sound), counts), np.append(_worst(self._sound), worst)
            if not _has_fallen(counts, worst, *(each[:-1] for each in earlier)).any():
                self._sound = found[-1]
                return found
        for index in np.flatnonzero(found.taps).tolist():  # a pause leaves the last frame sound
            frame, own, last, anew = frames[index], (counts[index], worst[index]), self._sound, None
            has_fallen = bool(last and _has_fallen(*own, _counts(last), _worst(last)))
            if last and has_fallen:
                anew = _through(last, frame)
            is_doubted = not complete[index] or not last and worst[index] > POOR
            if not anew and is_doubted and (filters := self._own_filters(frame)):
                anew = _through(filters, frame)
            if anew and _has_fallen(*own, _counts(anew), _worst(anew)):
                found = found.with_frames(index, anew)
                self._sound = last if last and _counts(last) >= _counts(anew) else anew
            elif complete[index]:
                self._sound = found[index]
        return found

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


def _counts(found: Streams) -> np.ndarray:
    """Of the streams whose points can be told apart."""
    return np.sum(found.active & quality.is_resolved(found.error, found.points), axis=-1)


def _worst(found: Streams) -> np.ndarray:
    return found.error.max(axis=-1, where=found.active, initial=0)


def _has_fallen(
    counts: np.ndarray, worst: np.ndarray, counts_before: np.ndarray, worst_before: np.ndarray
) -> np.ndarray:
    is_worse = worst > np.maximum(MOST_WORSE * worst_before, NEGLIGIBLE)
    return (counts < counts_before) | (counts == counts_before) & is_worse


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
