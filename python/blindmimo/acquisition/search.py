"""Finds the frame start in a region of the stream, by the headers.

Each of the T possible starts s has the log-likelihood ratio, against "no frames at all",

    Λ(s) = Σ over its frames (header evidence + CRC evidence) + changes of channel at s + hint.

A scan of a few windows scores all starts roughly, and the best are then detected as frames. One
start in T is right beforehand, so the odds of the best against its nearest rival are

    exp(Λ(best) − max(Λ(second), log T)).

The receiver locks when these reach the bar of `needed_lead`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .boundaries import find_changes
from .evidence import HeaderEvidence
from .extraction import Extraction, Extractor
from .region import Region

# The lead in nats that a lock needs: odds of about 3000 to 1.
SURE = 8.0
# The last attempt that can still lock within ten frames settles for 250 to 1. Tracking drops a
# wrong lock within a few frames.
OVERDUE_FRAMES = 7.5
OVERDUE = 5.5
LIKELY = 4.0  # when the signal has ended or fills the longest region, 50 to 1 will do
CONTRADICTED = -2.0  # evidence below which a start is not even a guess
GUESS_MISREAD = 0.05  # nor is it without a stream this clean, which noise alone never gives
CHANGE = 3.0  # nats for a change of channel right at a start; chance does that once in T
SCANNED = 3  # how many of the scan's best starts are then detected as frames
SHORT_FRAMES = 4  # a signal this short has too few whole windows for a scan
SHORT_TRIAL_SYMBOLS = 2**16  # so every start is tried, within this budget for each frame
SHORT_TRIALS = 40  # but at least these, which reach past a transmitter's first pulse


@dataclass(frozen=True)
class Hint:
    """Where earlier frames say that one starts, and the nats that this is worth."""

    start: float
    weight: float


@dataclass(frozen=True, eq=False)
class Candidate:
    """One start, tried on the frames that it implies."""

    frames: Extraction
    stretch: float  # snapshots that pass in one nominal sample
    evidence: np.ndarray  # (N,) of each frame
    total: float  # with the changes of channel and the hint


@dataclass(frozen=True, eq=False)
class Lock:
    """The start that a search has chosen."""

    candidate: Candidate
    sure: bool  # otherwise it is a guess that the headers do not contradict


def needed_lead(frames: float, last: bool) -> float:
    """The bar for a region of that many frames. `last`: waiting would bring no more evidence."""
    return LIKELY if last else OVERDUE if frames > OVERDUE_FRAMES else SURE


def lead(totals: Sequence[float], frame_len: int) -> float:
    """The log odds of the best start against the next best, or against there being none."""
    best, *others = sorted(totals, reverse=True)
    return best - max([math.log(frame_len), *others])


class HeaderSearch:
    """One attempt."""

    def __init__(
        self, extractor: Extractor, headers: HeaderEvidence, region: Region, hint: Hint | None
    ) -> None:
        self._extractor, self._headers, self._hint = extractor, headers, hint
        self._region, self._frame_len = region, region.frame_len
        self._seen_clean = False  # the scan has seen a clean stream
        self._changes = self._find_changes()
        guesses = np.append(self._changes, hint.start if hint else region.first)
        guess = guesses[np.argmax(self._support(guesses))]
        self._region, self._origins = region.timed(extractor.front_end, guess)

    def run(self, last: bool) -> Lock | None:
        """The best start, or None. A guess is given only on the `last` attempt."""
        if not len(self._origins):  # not even one frame fits
            return None
        lock = self._choose([self._try(start) for start in self._proposals(last)], last)
        short = self._region.frames < SHORT_FRAMES + 1
        # A burst of noise must not stall the stream.
        promising = self._seen_clean or self._headers.reader
        if last and short and promising and not (lock and lock.sure):
            count = min(max(SHORT_TRIAL_SYMBOLS // self._frame_len, SHORT_TRIALS), self._frame_len)
            places = self._region.step * (np.arange(count) - count // 8)
            starts = np.add.outer(self._origins, places).ravel()
            lock = self._choose([self._try(start) for start in starts], last)
        return lock

    def _choose(self, tried: list[Candidate | None], last: bool) -> Lock | None:
        candidates = [each for each in tried if each]
        if not candidates:
            return None
        best = max(candidates, key=lambda each: each.total)
        totals = [each.total for each in candidates]
        if lead(totals, self._frame_len) >= needed_lead(self._region.frames, last):
            return Lock(best, True)
        clean = self._headers.readable(best.frames.streams, GUESS_MISREAD).any()
        if (
            last
            and clean
            and self._headers.of_frames(best.frames, linked=False).sum() > CONTRADICTED
        ):
            return Lock(best, False)
        return None

    def _try(self, start: float) -> Candidate | None:
        starts = self._region.grid(start)
        if not len(starts):
            return None
        frames = self._extractor.extract(starts, self._region.stretch)
        if not (self._headers.readable(frames.streams) & ~frames.partial).any():
            return None
        evidence = self._headers.of_frames(frames) + self._headers.of_packets(frames.streams)
        total = evidence.sum() + self._support(np.array([start]))[0]
        return Candidate(frames, self._region.stretch, evidence, float(total))

    def _proposals(self, last: bool) -> list[float]:
        """The starts worth trying, from the headers at every place of windows near the guess."""
        layout = self._extractor.layout
        places = self._frame_len - layout.header_len + 1
        scores = np.zeros((len(self._origins), self._frame_len))
        starts = np.add.outer(self._origins, self._region.step * np.arange(self._frame_len))
        for row, origin in enumerate(self._origins):
            # Windows at the guess suit a channel that changes there. The second set sees the
            # headers that those cut in two.
            for shift, seen in ((0, slice(places)), (-layout.header_len, slice(places, None))):
                windows = self._region.grid(origin + shift * self._region.step)
                if len(windows) and scores[row, seen].size:
                    frames = self._extractor.extract(windows, self._region.stretch, framed=False)
                    clean = self._headers.readable(frames.streams, GUESS_MISREAD)
                    self._seen_clean |= bool(clean.any())
                    wanted = min(places, -shift) if shift else places
                    evidence = self._headers.scan(frames.streams, wanted).sum(axis=0)
                    scores[row, seen] = evidence[-scores[row, seen].size :]
        scores += self._support(starts.ravel()).reshape(starts.shape)
        if scores.max() < 0 and not last and len(self._changes) < 2:
            return []
        best = np.argsort(-scores, axis=None, kind="stable")[:SCANNED]
        chosen = set(best[scores.ravel()[best] > scores.max() - 2 * SURE].tolist())
        if len(self._changes) > 1:  # windows that are a symbol off may have misled the scan
            near = np.arange(len(starts))[:, None] * self._frame_len
            chosen.update((near + np.array([-1, 0, 1]) % self._frame_len).ravel().tolist())
        return starts.ravel()[sorted(chosen)].tolist()

    def _support(self, starts: np.ndarray) -> np.ndarray:
        """The nats that the changes of channel, and the hint, give to each start."""
        away = self._region.distance(starts[:, None], self._changes)
        # With pulses a change blurs the symbols on both sides, and may be a symbol off.
        shape = [1, 0.95, 0] if self._region.sps > 1 else [1, 0.3, 0]
        support = CHANGE * np.interp(away, [0, 1.5 if self._region.sps > 1 else 1, 3], shape).sum(
            axis=1
        )
        if self._hint:
            support += self._hint.weight * (self._region.distance(starts, self._hint.start) <= 0.5)
        return support

    def _find_changes(self) -> np.ndarray:
        starts = self._region.grid(self._region.first)
        if not len(starts):
            return starts
        excerpt = self._extractor.cut(starts)
        scale = (excerpt.scale / excerpt.scale.max()).astype(np.float32)
        snapshots = (excerpt.plain * scale[:, None, None]).swapaxes(1, 2)
        snapshots = snapshots.reshape(-1, snapshots.shape[2])
        changes = find_changes(snapshots, self._extractor.layout.users, self._frame_len)
        return starts[0] + self._region.sps * changes
