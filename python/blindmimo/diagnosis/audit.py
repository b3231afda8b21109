"""Holds each SINR that the receiver reports to the tests in scores.py, and lowers those that fail.

A row's clean frames and its blurred ones are judged apart, each on windows of their own. A verdict
holds from the frame that gives it until the next one. So no frame waits, and the chunk sizes change
nothing. Frames whose CRC holds need no test.
"""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.special

from ..acquisition.located import Located
from ..detection.streams import Streams
from ..frames.constellations import MODULATIONS
from ..link import Link
from .finding import FADE, MISFIT, Finding, numbered
from .scores import Scores, is_blurred, score

# A window has so many symbols, in a number of frames between these.
WINDOW_SYMBOLS, WINDOW_FRAMES = 1920, (1, 32)
# Other modulations are tried on its first so many. Clean frames that raise no doubt need no more.
SHORT_SYMBOLS = 480
MOST_SKIPPED = 256  # frames at a time, on the way to the next that is due
# Windows between two that are judged. The wait grows so many times while the verdict stays.
GROWTH, LONGEST_WAIT, LONGEST_FAILED_WAIT = 8, 512, 64
REFUTED_NATS, PROVEN_NATS = 15.0, 7.0
RING_NATS = 0.01  # a symbol: the jitter of a weak user's phase can cost as much
RIVAL_NATS = 0.05  # a symbol, by which another modulation must lead
BEAT_FALSE_ALARM = 1e-9  # at one frequency
LEAST_BEAT = 0.01  # of the variance of the error's power
SLOWEST_BEAT = 3  # cycles in a frame: a moving channel makes slower ones
HIDING = 0.3  # of a window's frames: an error that fewer hide is a click, or a burst's edge
USUAL = 0.25  # of the frames: a verdict on fewer lowers their SINR, but is no finding


@dataclass(frozen=True)
class Verdict:
    """`test` is the one that failed, and `rival` a modulation that fits better."""

    test: str = ""
    rival: str = ""

    @property
    def least_error(self) -> float:
        """What may be no sender's symbols has an SINR of 0 dB at most."""
        return float(self.is_refuted or self.test == "unproven")

    @property
    def is_refuted(self) -> bool:
        return self.test not in ("", "copies", "fade", "unproven")


@dataclass
class _Lane:
    """The clean or the blurred frames of one row."""

    verdict: Verdict = Verdict()
    settled: Verdict = Verdict()  # of the last whole window
    hidden: float = 0.0
    scores: Scores = field(default_factory=Scores)
    wait: int = 0  # windows


class Audit:
    def __init__(self, link: Link, backend: str) -> None:
        self._link, self._backend = link, backend
        self._window = int(np.clip(math.ceil(WINDOW_SYMBOLS / link.frame_len), *WINDOW_FRAMES))
        self._short = min(math.ceil(SHORT_SYMBOLS / link.frame_len), self._window)
        self._lanes = [_Lane() for _ in range(2 * link.users)]
        self._due = np.zeros(2 * link.users, int)  # frames before each lane's next window
        self._lowers = np.zeros(2 * link.users, bool)
        self.is_mistimed = False  # the samples deny every frame
        self._occupied, self._is_proven = 0, False
        self._failed = Counter[tuple[Verdict, int]]()  # frames, by verdict and row

    def honest(self, found: Located) -> Streams:
        """The batch's streams, with no SINR that the tests so far deny."""
        streams, doubted = found.streams, found.streams.active
        if found.readings:
            self._is_proven = True
            if len(found.readings) == np.count_nonzero(doubted):
                return streams
            doubted = doubted.copy()
            doubted[tuple(zip(*(each[:2] for each in found.readings), strict=True))] = False
        self._occupied += np.count_nonzero(doubted.any(axis=1))
        blurred = is_blurred(streams)
        lanes = np.hstack([doubted & ~blurred, doubted & blurred])
        counts = lanes.sum(axis=0)
        if not ((counts > self._due) | (self._lowers | self.is_mistimed) & (counts > 0)).any():
            self._due -= counts
            return streams
        return self._judged(streams, lanes)

    def findings(self) -> list[Finding]:
        """Of the frames since the last call. One packet among them proves the link's settings."""
        failed, self._failed = self._failed, Counter()
        least, self._occupied = USUAL * self._occupied, 0
        is_proven, self._is_proven = self._is_proven, False
        rows: dict[Verdict, list[int]] = {}
        for (verdict, row), count in failed.most_common():
            if count > least and not is_proven:
                rows.setdefault(verdict, []).append(row)
        found = [x for each in rows.items() if (x := _finding(*each, self._link))]
        return sorted(found, key=lambda each: each.cause in (MISFIT, FADE))

    def _judged(self, streams: Streams, lanes: np.ndarray) -> Streams:
        """`lanes` is (N, 2 K): whether each frame is in each."""
        error, first = streams.error, 0
        least, converged = np.zeros_like(error), streams.converged.copy()
        while first < len(lanes):
            if (lanes[first] & (self._due == 0)).any():
                self._test(streams[first], np.flatnonzero(lanes[first] & (self._due == 0)))
            self._due -= lanes[first] & (self._due > 0)
            reached = (lanes[first + 1 : first + MOST_SKIPPED].cumsum(axis=0) > self._due).any(1)
            run = slice(first, first + 1 + int(np.append(reached, True).argmax()))
            self._due -= lanes[run][1:].sum(axis=0)
            self._lower(lanes[run], error[run], least[run], converged[run])
            first = run.stop
        if self.is_mistimed:
            denied = lanes.reshape(len(lanes), 2, -1).any(axis=1)
            least, converged = np.maximum(least, denied), converged & ~denied.any(axis=1)
        lowered = least > error
        sinr_db = np.where(lowered, 10 * np.log10(1 / np.maximum(least, error)), streams.sinr_db)
        variance = streams.held_variance
        if variance is not None and lowered.any():
            variance = variance * np.maximum(least / error, 1)[..., None]
        return replace(streams, sinr_db=sinr_db, converged=converged, held_variance=variance)

    def _lower(
        self, lanes: np.ndarray, error: np.ndarray, least: np.ndarray, converged: np.ndarray
    ) -> None:
        """Fills the last two for some frames, by the present verdicts."""
        for number in np.flatnonzero(self._lowers).tolist():
            lane, row, own = self._lanes[number], number % self._link.users, lanes[:, number]
            least[own, row] = np.maximum(error[own, row] + lane.hidden, lane.verdict.least_error)
            converged[own] &= not lane.verdict.is_refuted
            self._failed[lane.verdict, row] += np.count_nonzero(own)

    def _test(self, frame: Streams, numbers: np.ndarray) -> None:
        """Scores a frame for those lanes."""
        tries = any(self._lanes[each].scores.frames < self._short for each in numbers)
        found = score(frame, numbers % self._link.users, self._link, self._backend, tries)
        for number, scores in zip(numbers, found, strict=True):
            self._note(number, scores, bool(frame.converged))

    def _note(self, number: int, scores: Scores, converged: bool) -> None:
        """A test can fail within a window. A verdict is lifted only by a whole one, or by proof."""
        lane, is_clean = self._lanes[number], number < self._link.users
        total = lane.scores = lane.scores + scores
        is_whole = total.frames == self._window
        if is_clean and total.frames >= self._short and not total.has_doubts:
            is_whole = True
        verdict, before = _verdict(total, is_whole), lane.verdict
        shown = is_clean or total.lock > PROVEN_NATS
        if not verdict.test and not shown and (is_whole or not converged):
            verdict = Verdict("unproven")
        if is_whole or verdict.is_refuted or not before.is_refuted and (verdict.test or shown):
            lane.verdict = verdict
        lane.hidden = total.hidden / total.frames * (total.hiding > HIDING * total.frames)
        self._lowers[number] = bool(lane.verdict.test or lane.hidden)
        if is_whole:
            longest = LONGEST_FAILED_WAIT if verdict.test else LONGEST_WAIT
            lane.wait = min(max(GROWTH * lane.wait, 1), longest) * (verdict == lane.settled)
            lane.scores, lane.settled = Scores(), verdict
            self._due[number] = lane.wait * self._window + 1


def _verdict(scores: Scores, is_whole: bool) -> Verdict:
    """The most telling test first."""
    best = int(scores.rivals.argmax())
    if scores.rivals[best] > REFUTED_NATS + RIVAL_NATS * scores.tried:
        return Verdict("modulation", MODULATIONS[best])
    for test, count in (("points", scores.sparse), ("steps", scores.stepped)):
        if 2 * count > scores.frames and (is_whole or count > 1):
            return Verdict(test)
    beats = np.atleast_1d(scores.beats)
    by_chance = scipy.special.gammainccinv(scores.frames / 2, BEAT_FALSE_ALARM) * 2
    is_line = beats.max() > max(by_chance, scores.frames + LEAST_BEAT * scores.symbols)
    if is_line and beats.argmax() >= 2 * SLOWEST_BEAT:
        return Verdict("beats")
    if scores.phase < -REFUTED_NATS - RING_NATS * scores.symbols and scores.lock < PROVEN_NATS:
        return Verdict("unproven" if 2 * scores.weak > scores.frames else "rings")
    if 2 * scores.faded > scores.frames:
        return Verdict("fade")
    return Verdict("copies" if is_whole and scores.copies == scores.frames else "")


def _finding(verdict: Verdict, rows: list[int], link: Link) -> Finding | None:
    who, name = numbered("user", sorted(rows)), link.modulation.upper()
    lowered = "The SINR is given as 0 dB at most."
    rate = "--sps" if link.waveform == "carrier" else "--fft, --prefix, --subcarriers"
    match verdict.test:
        case "modulation":
            return Finding(
                "modulation",
                f"The symbols of {who} fit {verdict.rival.upper()} better than {name}. {lowered} "
                f"Give --modulation {verdict.rival}. All senders must share one modulation, and "
                "two from one direction can pass for one of a higher modulation.",
            )
        case "points":
            return Finding(
                "modulation",
                f"The symbols of {who} look random, but use at most half of the points of {name}. "
                f"{lowered} Try a lower --modulation.",
            )
        case "steps":
            return Finding(
                "modulation",
                f"The phase of {who} takes at most half of the steps that {name} allows, as that "
                f"of FSK or π/4-QPSK does. {lowered} Check --modulation. For FSK, use separate.",
            )
        case "copies":
            return Finding(
                "same-data",
                f"The same symbols come out for {who}: they are one sender and its echo, or "
                "senders of identical data. If another sender is missing, raise --users.",
            )
        case "fade":
            return Finding(
                FADE,
                f"The band of {who} has a fade so deep that the symbols beyond it may be rotated, "
                "which the SINR does not show. Settle the rotation on each side of it from the "
                "sender's pilots, or use more antennas.",
            )
        case "beats":
            return Finding(
                MISFIT,
                f"The error of {who} rises and falls in a rhythm, so it is not noise. {lowered} "
                "Check the symbol rate and --sps, and look for a pulsed interferer.",
            )
        case "rings":
            return Finding(
                MISFIT,
                f"The symbols of {who} do not gather at the points of {name}, so they are another "
                f"kind of signal, a mixture, or off their carrier. {lowered} Check --modulation, "
                f"--users, {rate} and --max-cfo. For FM, AM or FSK, use separate.",
            )
    return None
