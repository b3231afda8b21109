"""The front end of one carrier: a block's samples, at the basis's rate and without DC."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..antennas.history import Stretch
from ..dsp.linalg import Matrix, squared
from ..dsp.resampling import Lowpass
from .basis import DelayBasis

LEAST_PASSED, MOST_PASSED = 0.7, 0.9  # of the symbol rate, on each side
# A block with so many times the last one's power is searched for impulses: up to IMPULSE_SNAPSHOTS
# with IMPULSE times the size of the next largest. Those above BLANKED times that are zeroed.
JUMP = 30.0
IMPULSE_SNAPSHOTS = 4
IMPULSE = 100.0
BLANKED = 4.0
RANGE = 1e5  # samples are scaled anew if their peak is this far from one
MOST_EXPONENT = 120  # of a gain, which float32 must hold


@dataclass(frozen=True)
class Block:
    """The times from `first` to `stop`, which are its core.

    Its columns are the symbols that reach into them, and its rows the samples that those reach.
    """

    first: int
    stop: int
    basis: DelayBasis

    @property
    def length(self) -> int:
        return self.stop - self.first

    @property
    def middle(self) -> float:
        return (self.first + self.stop - 1) / 2

    @property
    def columns(self) -> np.ndarray:
        """Their times from the middle."""
        reach = self.basis.reach
        return np.arange(self.first - reach, self.stop + reach) - self.middle

    @property
    def rows(self) -> np.ndarray:
        """Their times from the middle."""
        rate, margin = self.basis.rate, 2 * self.basis.reach
        numbers = np.arange((self.first - margin) * rate, (self.stop + margin) * rate)
        return numbers / rate - self.middle

    @property
    def core(self) -> slice:
        """Of the rows."""
        rate, margin = self.basis.rate, 2 * self.basis.reach
        return slice(margin * rate, (margin + self.length) * rate)


@dataclass(frozen=True, eq=False)
class Source:
    """Snapshots, and how to bring them to the basis's rate."""

    stretch: Stretch
    sps: int
    taps: np.ndarray  # (rate, n): row p gives a symbol's sample p, from `lead` snapshots before it
    lead: int

    @classmethod
    def of(cls, stretch: Stretch, sps: int, bandwidth: float = 0.0) -> "Source":
        """`bandwidth` is in symbol rates."""
        return cls(stretch, sps, *decimator(sps, bandwidth))


@lru_cache(maxsize=8)
def decimator(sps: int, bandwidth: float) -> tuple[np.ndarray, int]:
    """The `taps` and `lead` of a source. What they leave of white noise is nearly white."""
    if sps <= 2:
        return np.eye(sps, dtype=np.float32), 0
    passed = min(max(bandwidth / 2, LEAST_PASSED), MOST_PASSED)
    lowpass = Lowpass(passed / sps, (2 - passed) / sps)
    lead = lowpass.reach - 1
    impulses = np.eye(2 * lowpass.reach + sps // 2, dtype=np.complex64)
    return lowpass.at(impulses, lead + np.array([0, sps / 2])).real.copy(), lead


@dataclass(eq=False)
class Observation:
    """One block from all antennas."""

    block: Block
    samples: Matrix  # (rows, M)
    level: float  # the power at one antenna
    spoilt: bool = False  # samples were blanked
    rescale: float = 1.0  # if not one: the gain must change by this much, and nothing else holds


def observe(source: Source, block: Block, shared: np.void, may_rescale: bool) -> Observation:
    """With the gain and DC of an `array_state`, and zeros where the stream has no snapshots."""
    (snapshots, origin), sps, margin = source.stretch, source.sps, 2 * block.basis.reach
    count, (rate, width) = block.length + 2 * margin, source.taps.shape
    first = (block.first - margin) * sps - source.lead - origin
    raw = np.zeros(((count - 1) * sps + width, snapshots.shape[1]), np.complex64)
    low, high = max(first, 0), min(first + len(raw), len(snapshots))
    raw[low - first : max(high, low) - first] = snapshots[low : max(high, low)]
    places = first + source.lead + np.arange(count * rate) * sps // rate

    def decimated() -> Observation:
        with np.errstate(all="ignore"):
            rows = raw * np.float32(shared["gain"])
            if sps > 2:
                around = sliding_window_view(rows.view(np.float32), width, axis=0)[::sps]
                rows = (source.taps @ around.swapaxes(1, 2)).view(np.complex64)
            samples = rows.reshape(len(places), -1) - shared["dc"]
            samples[(places < 0) | (places >= len(snapshots))] = 0
            return Observation(block, samples, float(squared(samples).mean()))

    seen = decimated()
    if RANGE**-2 < seen.level < min(JUMP * shared["level"], RANGE**2):
        return seen
    peaks = abs(raw.view(np.float32)).max(axis=1).astype(float)
    bad = ~np.isfinite(peaks)
    peaks[bad] = 0
    usual = np.sort(peaks)[-1 - min(IMPULSE_SNAPSHOTS, len(peaks) // 4)]
    if 0 < usual < peaks.max() / IMPULSE:
        bad |= peaks > BLANKED * usual
    if bad.any():
        raw[bad], peaks[bad] = 0, 0
        seen = replace(decimated(), spoilt=True)
    peak = peaks.max() * shared["gain"]
    if peak > RANGE or may_rescale and 0 < peak < 1 / RANGE:
        seen.rescale = (
            2.0 ** -min(max(math.frexp(peaks.max())[1], -MOST_EXPONENT), MOST_EXPONENT)
            / shared["gain"]
        )
    return seen
