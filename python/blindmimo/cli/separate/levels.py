"""The level at which a single source goes to a decoder."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...recordings.datatypes import Datatype
from ...separation.agc import Agc
from ...separation.results import Separation
from ..sending import count_clipped

CLIPPED_SHARE = 1e-3
LEAST_STEPS = 4  # of an integer format, that a source's peak should span
# Factors on the best antenna's gain. The least covers the error of its estimate. A gain is set at
# the second, and stays while it is between the other two, so that it does not follow each estimate.
LEAST_MARGIN, MARGIN, MOST_MARGIN = 1.02, 1.12, 1.41
RAMP = 1024  # samples in which it moves to a new value
MAX_FLOAT = float(np.finfo(np.float32).max)


@dataclass
class _Level:
    gain: float | None = None  # until the source is heard
    peak: float = 0.0  # before the gain


class Levels:
    """Takes single sources for a decoder, and notes those that its datatype spoils.

    With no `gain_db`, an integer format gets each at the level that it has on its best antenna:
    decoders of integers often have a fixed threshold. A channel of a band may lie far below that
    band's full scale, so there, and in any `mode` but the plain one, the gain is controlled.
    """

    def __init__(
        self, datatype: Datatype, gain_db: float | None, mode: str, is_tuned: bool
    ) -> None:
        self.datatype = datatype
        self._automatic = gain_db is None and datatype.is_integer
        self._controls = self._automatic and (is_tuned or mode != "sources")
        self._has_bursts, self._agcs = mode != "cancel", dict[int, Agc]()
        self._gain = 10 ** ((gain_db or 0) / 20)
        self._levels: dict[int, _Level] = {}
        self._clipped = self._count = 0

    def column(
        self, separation: Separation, channels: Callable[[], np.ndarray], source: int
    ) -> np.ndarray:
        """The source's next samples, as (n, 1). `channels` gives the separator's."""
        if self._controls:
            return self._agcs.setdefault(source, Agc(source, self._has_bursts))(separation)[:, None]
        samples = separation.samples[:, source : source + 1]
        if not samples.any():
            return np.zeros((len(separation), 1), np.complex64)
        if self._gain == 1 and not self.datatype.is_integer:
            return samples
        level, wide = self._levels.setdefault(source, _Level()), samples.astype(complex)
        peak = float(abs(wide).max())
        level.peak = max(level.peak, peak)
        wide *= (
            _followed(level, channels()[:, source], peak, len(wide))
            if self._automatic
            else self._gain
        )
        if self.datatype.is_integer:
            self._clipped += count_clipped(wide)
            self._count += len(wide)
        return wide.view(float).clip(-MAX_FLOAT, MAX_FLOAT).astype(np.float32).view(np.complex64)

    def warnings(self) -> list[str]:
        if not self._count:
            return []
        name, step = self.datatype.name, 2.0 ** (1 - 8 * self.datatype.part.itemsize)
        levels = self._levels.values()
        if self._clipped > CLIPPED_SHARE * self._count:
            trouble = f"{self._clipped / self._count:.1%} of the samples pass the full scale of"
        elif min(each.peak * (each.gain or self._gain) for each in levels) < LEAST_STEPS * step:
            trouble = "A source is too weak for the steps of"
        else:
            return []
        better = -20 * np.log10(2 * max(each.peak for each in levels))
        return [f"{trouble} {name}. Try --out-gain={better:.0f}, or --out-format cf32_le."]


def _followed(level: _Level, channel: np.ndarray, peak: float, count: int) -> np.ndarray:
    """The gains of the next samples. The margins give way where they would cause clipping."""
    best = max(float(abs(channel).max()), 1.0)
    least = LEAST_MARGIN * best
    most = min(MOST_MARGIN * best, max(least, 1 / peak))
    before = level.gain
    if before is None or not least <= before <= most:
        level.gain = min(MARGIN * best, most)
    assert level.gain
    ramp = np.minimum(np.arange(1, count + 1) / min(count, RAMP), 1)
    return np.interp(ramp, [0, 1], [before or level.gain, level.gain])[:, None]
