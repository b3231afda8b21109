"""Finds the frame start in a stretch of the stream."""

import math
from dataclasses import dataclass

import numpy as np

from .boundaries import find_changes
from .evidence import HeaderEvidence
from .extraction import Extraction, Extractor
from .survey import survey
from .timing import MatchedFilter, Shaped

# Nats by which a start must beat both the next best and no start at all, for a lock: about 3000
# to 1. When no more signal will come, 50 to 1 will do.
SURE = 8.0
LIKELY = 4.0
# The last attempt that can still lock within ten frames settles for 250 to 1. Tracking drops a
# wrong lock within a few frames.
OVERDUE_FRAMES = 7.5
OVERDUE = 5.5
CONTRADICTED = -2.0  # evidence below which a start is not even a guess
GUESS_MISREAD = 0.05  # nor is it without a stream this clean, which noise alone never gives
CHANGE = 3.0  # nats for a change of channel right at a start; chance does that once in T
SCANNED = 3  # how many of the scan's best starts are then detected as frames
SURVEY_SYMBOLS = 1024  # a clock 120 ppm off slips an eighth of a symbol in such a window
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


class Search:
    """One attempt, on snapshots `first` to `end`. Symbols lie at first + place · `self._step`."""

    def __init__(
        self,
        extractor: Extractor,
        judge: HeaderEvidence,
        first: float,
        end: float,
        hint: Hint | None,
    ) -> None:
        self._extractor, self._judge, self._hint = extractor, judge, hint
        self._first, self._end = first, end
        self._frame_len, self._sps = extractor.layout.frame_len, extractor.sps
        self._stretch = 1.0
        self._clear = False  # the scan has seen a clean stream
        self._changes = self._find_changes()
        guesses = np.append(self._changes, hint.start if hint else first)
        self._guess = guesses[np.argmax(self._support(guesses))]
        self._origins = self._find_timing() if self._sps > 1 else [float(round(self._guess))]

    @property
    def _step(self) -> float:
        return self._sps * self._stretch

    def run(self, last: bool) -> tuple[Candidate, bool] | None:
        """The best start and whether it is certain, or None.

        A guess is given only on the `last` attempt, and if the headers do not contradict it.
        """
        if not self._origins:  # not even one frame fits
            return None
        tried = [self._try(start) for start in self._proposals(last)]
        verdict = self._choose(tried, last)
        short = self._end - self._first < (SHORT_FRAMES + 1) * self._frame_len * self._sps
        promising = self._clear or self._judge.reader  # a burst of noise must not stall the stream
        if last and short and promising and not (verdict and verdict[1]):
            count = min(max(SHORT_TRIAL_SYMBOLS // self._frame_len, SHORT_TRIALS), self._frame_len)
            places = self._step * (np.arange(count) - count // 8)
            tried = [self._try(origin + place) for origin in self._origins for place in places]
            verdict = self._choose(tried, last)
        return verdict

    def _choose(self, tried: list[Candidate | None], last: bool) -> tuple[Candidate, bool] | None:
        ranked = sorted((each for each in tried if each), key=lambda each: -each.total)
        if not ranked:
            return None
        best = ranked[0]
        rival = max([math.log(self._frame_len), *(each.total for each in ranked[1:2])])
        overdue = self._end - self._first > OVERDUE_FRAMES * self._frame_len * self._sps
        if best.total - rival >= (LIKELY if last else OVERDUE if overdue else SURE):
            return best, True
        clear = self._judge.readable(best.frames.detection, GUESS_MISREAD).any()
        if last and clear and self._judge.of_frames(best.frames, linked=False).sum() > CONTRADICTED:
            return best, False
        return None

    def _try(self, start: float) -> Candidate | None:
        starts = self._grid(start, self._frame_len)
        if not len(starts):
            return None
        frames, _ = self._extractor.extract(starts, self._stretch)
        if not (self._judge.readable(frames.detection) & ~frames.partial).any():
            return None
        evidence = self._judge.of_frames(frames) + self._judge.of_packets(frames.detection)
        total = evidence.sum() + self._support(np.array([start]))[0]
        return Candidate(frames, self._stretch, evidence, float(total))

    def _proposals(self, last: bool) -> list[float]:
        """The starts worth trying, from the headers at every place of windows near the guess."""
        layout = self._extractor.layout
        places = self._frame_len - layout.header_len + 1
        scores = np.zeros((len(self._origins), self._frame_len))
        starts = np.add.outer(self._origins, self._step * np.arange(self._frame_len))
        for row, origin in enumerate(self._origins):
            # Windows at the guess suit a channel that changes there. The second set sees the
            # headers that those cut in two.
            for shift, seen in ((0, slice(places)), (-layout.header_len, slice(places, None))):
                windows = self._grid(origin + shift * self._step, self._frame_len)
                if len(windows) and scores[row, seen].size:
                    frames, _ = self._extractor.extract(windows, self._stretch, framed=False)
                    self._clear |= bool(self._judge.readable(frames.detection, GUESS_MISREAD).any())
                    wanted = min(places, -shift) if shift else places
                    evidence = self._judge.scan(frames.detection, wanted).sum(axis=0)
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
        away = self._distance(starts[:, None], self._changes)
        # With pulses a change blurs the symbols on both sides, and may be a symbol off.
        shape = [1, 0.95, 0] if self._sps > 1 else [1, 0.3, 0]
        support = CHANGE * np.interp(away, [0, 1.5 if self._sps > 1 else 1, 3], shape).sum(axis=1)
        if self._hint:
            support += self._hint.weight * (self._distance(starts, self._hint.start) <= 0.5)
        return support

    def _distance(self, one: np.ndarray, other: np.ndarray | float) -> np.ndarray:
        """In symbols, up to whole frames."""
        half = self._frame_len / 2
        return abs(((one - other) / self._step + half) % self._frame_len - half)

    def _grid(self, start: float, symbols: int) -> np.ndarray:
        """The starts of all whole windows in the stretch, one of which would be at `start`."""
        period, slack = symbols * self._step, self._sps / 2
        lowest = math.ceil((self._first - slack - start) / period)
        highest = math.floor((self._end - 1 + slack + self._step - start) / period)
        return start + period * np.arange(lowest, highest)

    def _find_changes(self) -> np.ndarray:
        starts = self._grid(self._first, self._frame_len)
        if not len(starts):
            return starts
        windows, signal = self._extractor.signal(starts)
        scale = (windows.scale / windows.scale.max()).astype(np.float32)
        snapshots = (signal.plain * scale[:, None, None]).swapaxes(1, 2)
        snapshots = snapshots.reshape(-1, snapshots.shape[2])
        changes = find_changes(snapshots, self._extractor.layout.users, self._frame_len)
        return starts[0] + self._sps * changes

    def _find_timing(self) -> list[float]:
        """Sets the clock. Returns the symbol instants near the guess that suit all users."""
        extractor = self._extractor
        matched = extractor.matched
        if self._frame_len > SURVEY_SYMBOLS:
            matched = MatchedFilter(
                SURVEY_SYMBOLS, self._sps, matched.rolloff, extractor.scout.max_cfo
            )
        starts = self._grid(self._guess, matched.symbols)
        if not len(starts):
            starts = self._grid(self._first, matched.symbols)
        if not len(starts):
            return []
        _, signal = extractor.signal(starts, matched=matched)
        assert isinstance(signal, Shaped)
        times = (starts - starts[0]) / self._sps + matched.symbols / 2
        clock, middles = survey(times, signal.modes(extractor.layout.users))
        self._stretch = 1 + clock
        origins = starts[0] + self._sps * np.array(middles)
        return (origins + self._step * np.rint((self._guess - origins) / self._step)).tolist()
