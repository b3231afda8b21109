"""The timing loop: where the next frame starts, and how long a frame lasts.

Frame i of a batch is expected at start + i · period, and is measured eᵢ snapshots late. The
correction c of (start, period) is recursive least squares on the rows aᵢ = (1, i):

    J ← J + Σ aᵢᵀ aᵢ,    c = J⁻¹ Σ aᵢᵀ eᵢ.

The information J is then moved on to the next batch's first frame, and fades.

eᵢ is the median change of the users' own delays, so users who come and go do not move the clock.
The start is kept half-way between the earliest and the latest user.
"""

import numpy as np

from ..limits import MAX_CLOCK

# The loop forgets frames this many symbols back: long enough for 0.1 ppm, short enough for a
# crystal that is warming up. One batch never fades it by more than so many nats.
MEMORY_SYMBOLS = 30_000
MAX_FADING = 0.25
SURVEY_WEIGHT = 4.0  # frames' worth of trust in the clock that the search found, a frame apart
LEAST_INFORMATION = 1e-6  # keeps J invertible
MAX_DELAY_STEP = 0.05  # symbols; a delay further from its mean is a stream under a wrong ID
DELAY_GAIN = 0.3  # how much of a user's latest delay enters its mean


class FrameClock:
    """Runs forwards through the stream with a `step` of 1, and backwards with −1."""

    def __init__(
        self, users: int, frame_len: int, sps: int, start: float, stretch: float, step: int
    ) -> None:
        self._frame_len, self._sps, self._step = frame_len, sps, step
        self._nominal = frame_len * sps
        self.start, self.period = start, self._nominal * stretch
        self._delays = np.full(users, np.nan)
        self._information = np.diag([LEAST_INFORMATION, SURVEY_WEIGHT])

    @property
    def stretch(self) -> float:
        """Snapshots that pass in one nominal sample."""
        return self.period / self._nominal

    def starts(self, count: int) -> np.ndarray:
        """Where the next frames are expected."""
        return self.start + self._step * self.period * np.arange(count)

    def update(self, delays: np.ndarray, seen: np.ndarray) -> None:
        """Moves on past N frames, whose users had the (N, K) `delays` in symbols where `seen`."""
        count, sps = len(seen), self._sps
        correction = np.zeros(2)
        if sps > 1 and seen.any():
            errors = self._timing_errors(delays, seen) * sps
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
        kept = np.exp(-min(count * self._frame_len / MEMORY_SYMBOLS, MAX_FADING))
        self._information = kept * back.T @ self._information @ back + LEAST_INFORMATION * np.eye(2)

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
