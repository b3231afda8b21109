"""Keeps a channel's one sender on its output, for as long as it is the only one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..antennas.history import History
from ..dsp.backoff import BackOff, Budget
from .beams.combiner import Combined, Combiner
from .beams.examination import Examination
from .beams.seams import SEAM
from .fit import Fit
from .sliding import MIN_SPAN
from .stages import Stages
from .tracks import Knot, Passage

SOONEST, LATEST = 2**19, 2**22  # snapshots between two examinations, while nothing changes
SPARE_EXAMINATIONS, EXAMINATION_PERIOD = 4, 2**18
NOISE_CHANGE, SIGNAL_CHANGE = 1.4, 4.0  # that call for one
HEARD = 0.05  # the least SINR

Examiner = Callable[[int], Examination | None]  # of the window from a snapshot on, if one is in it


class LoneSender:
    """It is put out on the knot's `output`, which may be a new one."""

    is_still = False

    def __init__(
        self,
        history: History,
        origin: int,
        knot: Knot,
        output: int,
        seen: Examination,
        examiner: Examiner,
        window: int,
        stages: Stages,
    ) -> None:
        self._history, self._origin, self._knot, self._output = history, origin, knot, output
        first, overlap = knot.position - origin, None
        if output < len(knot.heard) and knot.heard[output] and first:
            overlap = history.padded(first, first + SEAM) @ knot.filters[output].astype(
                np.complex64
            )
        self._combiner, self._examiner = Combiner(history, window, stages, overlap), examiner
        self._backoff = BackOff(SOONEST, LATEST)
        self._budget = Budget(SPARE_EXAMINATIONS, EXAMINATION_PERIOD)
        self._usual: tuple[float, ...] = ()  # the signal and the noise after an examination
        self._adopt(seen, first)

    def needs(self, window: int) -> int:
        return self._knot.position - self._origin + window + MIN_SPAN // 4

    def advance(self, window: int, ended: bool) -> Passage | None:
        first = self._knot.position - self._origin
        if first >= self._history.end:
            return None
        is_whole = first + window <= self._history.end
        trial = self._combiner.measured(first, first + window // 2)
        is_due = self._has_changed(*trial) and self._budget.allows(first)
        if self._usual and is_whole and (is_due or self._backoff.allows(first)):
            self._budget.spend(first)
            if not (seen := self._examiner(first)):
                return None
            self._adopt(seen, first)
            trial = self._combiner.measured(first, first + window // 2)
        self._usual = self._usual or trial
        return self._passage(self._combiner.combined())

    def _adopt(self, seen: Examination, first: int) -> None:
        self._usual, self._seen = (), seen
        self._combiner.adopt(seen)
        self._backoff.note(first, won=False)

    def _has_changed(self, signal: float, noise: float) -> bool:
        if not self._usual:
            return False
        before = self._usual[0] + HEARD * self._usual[1], self._usual[1]
        pairs = zip(
            (signal + HEARD * noise, noise), before, (SIGNAL_CHANGE, NOISE_CHANGE), strict=True
        )
        return any(now > factor * old or old > factor * now for now, old, factor in pairs)

    def _passage(self, combined: Combined) -> Passage:
        knot, output = self._knot, self._output
        width = max(len(knot.heard), output + 1)
        filters, channels, levels, noise = knot.widened_to(width)
        filters[output], channels[output] = combined.filter, combined.channel
        levels[output], noise[output] = combined.signal + combined.noise, combined.noise
        heard = (np.arange(width) == output) & (combined.signal > HEARD * combined.noise)
        position = knot.position + len(combined.samples)
        self._knot = Knot(position, filters, channels.T, heard, levels, noise)
        samples = np.zeros((len(combined.samples), width), np.complex64)
        samples[:, output] = combined.samples
        fit = replace(
            Fit.empty(len(combined.channel), self._seen.space), echoes=self._combiner.leaves_echoes
        )
        if self._seen.has_others:  # they are in the output, and how strongly is not known
            noise[output] = max(noise[output], levels[output] / 2)
            fit = replace(fit, crowded=True)
        return Passage(samples, self._knot, fit)
