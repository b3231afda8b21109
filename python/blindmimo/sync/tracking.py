"""Follows the frames from a known one, forwards or backwards."""

from dataclasses import dataclass

import numpy as np

from ..detection.detector import Detector
from ..detection.result import Detection
from .calibration import Calibration
from .evidence import HeaderEvidence
from .extraction import Extraction, Extractor
from .results import Found
from .search import Candidate
from .survey import MAX_CLOCK

LOST = -10.0  # nats against the start since it was last borne out: three bad frames in a row
ROUNDING = 0.5  # nats of doubt that hold no frame back
CRC_FAILED = -0.4  # noise does that to true frames too, so it takes many to lose the lock
MAX_SILENT = 8  # frames with nobody that still count as a pause
MAX_DOUBTED = 12  # frames held back before a new search has to settle the doubt
# The timing loop fits a line to the frames' starts, forgetting those this many symbols back:
# long enough for 0.1 ppm, short enough for a crystal that is warming up.
MEMORY_SYMBOLS = 30_000
SURVEY_WEIGHT = 4.0  # frames' worth of trust in the clock that the search found, a frame apart
NOISE_BATCHES = 6  # the antennas' noise is measured in the first ones, then once in so many
MAX_DELAY_STEP = 0.05  # symbols; a delay further from its mean is a stream under a wrong ID
DELAY_GAIN = 0.3  # how much of a user's latest delay enters its mean


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame, as a place in its batch."""

    batch: Found
    index: int
    whole: bool  # some user fills it

    @property
    def start(self) -> float:
        return float(self.batch.starts[self.index])


class Tracker:
    """Detects frame after frame, keeps the timing, and judges whether they are still frames.

    A frame that speaks against the start is held in `doubted` until later ones bear it out.
    """

    def __init__(
        self, extractor: Extractor, judge: HeaderEvidence, lock: Candidate, step: int, sure: bool
    ) -> None:
        self._extractor, self._judge, self._step, self._sure = extractor, judge, step, sure
        self._nominal = extractor.layout.frame_len * extractor.sps
        self.period = self._nominal * lock.stretch
        self.doubted: list[Frame] = []
        self.lost = False
        self._doubt = 0.0
        self._silent = 0
        self._calibration = Calibration(lock.frames.dc, lock.frames.noise())
        self._batches = 0
        self._delays = np.full(extractor.layout.users, np.nan)
        self._information = np.diag([1e-6, SURVEY_WEIGHT])  # about the next start and the period
        filled = lock.frames.detection.active.any(axis=1) & ~lock.frames.partial
        anchor = np.argmax(np.where(filled, np.minimum(lock.evidence, 0), -np.inf))
        self.start = float(lock.frames.starts[anchor]) + min(step, 0) * self.period  # the next

    @property
    def resume(self) -> float:
        """The start of the first frame that is not borne out."""
        return self.doubted[0].start if self.doubted else self.start

    def starts(self, count: int) -> np.ndarray:
        """Where the next frames are expected."""
        return self.start + self._step * self.period * np.arange(count)

    def advance(self, count: int, detector: Detector) -> list[Frame]:
        """Detects the next frames. Returns those borne out, up to a loss."""
        stretch = self.period / self._nominal
        frames, result = self._extractor.extract(
            self.starts(count), stretch, self._calibration, detector
        )
        evidence = self._judge.of_frames(frames, self._step, linked=self._sure)
        evidence += self._packet_evidence(frames.detection, evidence)
        active = frames.detection.active.any(axis=1)
        whole = active & ~frames.partial
        batch = Found(result, frames.starts)
        borne_out = []
        for index in range(count):
            self.doubted.append(Frame(batch, index, bool(whole[index])))
            self._doubt = min(self._doubt + evidence[index], 0)
            self._silent = 0 if active[index] else self._silent + 1
            if active[index] and self._doubt > -ROUNDING:
                borne_out += self.doubted
                self.doubted = []
            if self._doubt < LOST or self._silent > MAX_SILENT or len(self.doubted) > MAX_DOUBTED:
                self.lost = True
                return borne_out
        self._batches += 1
        due = self._batches < NOISE_BATCHES or self._batches % NOISE_BATCHES == 0
        self._calibration = self._calibration.towards(frames.dc, frames.noise() if due else None)
        self._follow_timing(frames, whole & (evidence > -ROUNDING))
        return borne_out

    def _packet_evidence(self, found: Detection, headers: np.ndarray) -> np.ndarray:
        """The CRC's word on the frames whose headers leave doubt."""
        evidence = np.zeros(len(headers))
        unclear = np.flatnonzero(found.active.any(axis=1) & (headers < 1))
        if self._judge.reader and len(unclear):
            passed = self._judge.of_packets(found[unclear])
            evidence[unclear] = np.where(passed > 0, passed, CRC_FAILED)
        return evidence

    def _follow_timing(self, frames: Extraction, good: np.ndarray) -> None:
        """Corrects the start and the period, and moves on to the next batch.

        The clock is read from how each user's delay changes, so that users who come and go do
        not move it. The start is kept half-way between the earliest and the latest user.
        """
        count, sps = len(good), self._extractor.sps
        seen = frames.detection.active & good[:, None]
        correction = np.zeros(2)
        if sps > 1 and seen.any():
            errors = self._timing_errors(frames.delays, seen) * sps
            line = np.column_stack([np.ones(count), self._step * np.arange(count)])
            line *= seen.any(axis=1)[:, None]
            self._information += line.T @ line
            correction = np.linalg.solve(self._information, line.T @ errors)
            middle = (np.nanmin(self._delays) + np.nanmax(self._delays)) / 2
            self._delays -= middle
            correction[0] += middle * sps
        most = MAX_CLOCK * self._nominal
        self.period = self._nominal + np.clip(
            self.period + correction[1] - self._nominal, -most, most
        )
        self.start += correction[0] + self._step * count * self.period
        back = np.array([[1.0, -self._step * count], [0, 1]])
        kept = np.exp(-min(count * self._extractor.layout.frame_len / MEMORY_SYMBOLS, 0.25))
        self._information = kept * back.T @ self._information @ back + np.diag([1e-6, 1e-6])

    def _timing_errors(self, delays: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """(N,) by how many symbols each frame is late. Updates each user's own delay."""
        new = np.isnan(self._delays) & seen.any(axis=0)
        if new.any():
            known = seen & ~new
            drift = np.median((delays - self._delays)[known]) if known.any() else 0.0
            self._delays[new] = _median(delays - drift, seen, axis=0)[new]
        late = np.where(seen, delays - self._delays, 0)
        errors = _median(late, seen, axis=1)
        steps = np.clip(late - errors[:, None], -MAX_DELAY_STEP, MAX_DELAY_STEP) * seen
        self._delays += DELAY_GAIN * steps.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        return errors


def _median(values: np.ndarray, valid: np.ndarray, axis: int) -> np.ndarray:
    """The median of the valid values in a matrix, or zero."""
    ordered = np.sort(np.where(valid, values, np.inf), axis=axis).swapaxes(0, axis)
    count = valid.sum(axis=axis)
    lines = np.arange(len(count))
    return np.where(count, ordered[(count - 1) // 2, lines] + ordered[count // 2, lines], 0) / 2
