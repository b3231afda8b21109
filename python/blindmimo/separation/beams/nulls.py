"""Which directions of a tile are strong, and the projection that takes them out."""

from dataclasses import dataclass

import numpy as np

from ...dsp.linalg import adjoint
from ..space import RANGE

GAP = 4.0  # between two directions' powers. A radio's unequal noise stays below it.


@dataclass(frozen=True)
class Strong:
    """The first `count` directions of a tile, as far as their powers are above the `bar`."""

    count: int = 0
    bar: float = 0.0
    gap: float = 1.0  # between the last that is strong and the next

    @classmethod
    def among(cls, powers: np.ndarray, given: int) -> "Strong":
        """Those above the largest gap in descending powers, or the `given` number in full."""
        if len(powers) < 2 or not powers[0] > 0:
            return cls()
        powers = np.maximum(powers, RANGE * powers[0])
        gaps = powers[:-1] / powers[1:]
        if given:
            return cls(min(given, len(gaps)), 0.0, float(gaps.max()))
        last = int(gaps.argmax())
        bar = float(np.sqrt(powers[last]) * np.sqrt(powers[last + 1]))
        return cls(last + 1, bar, float(gaps[last])) if gaps[last] > GAP else cls()


class Directions:
    """Those of the `live` antennas in (..., M, M) covariances of snapshots times `scale`."""

    def __init__(self, matrices: np.ndarray, live: np.ndarray, scale: float) -> None:
        self._live = np.diag(live).astype(np.complex64)
        powers, self._axes = np.linalg.eigh(matrices * np.outer(live, live))
        self._powers = np.maximum(powers.astype(float), 0) / scale**2
        self.profile = self._powers.reshape(-1, len(live)).mean(axis=0)[::-1][: live.sum()]

    def projections(self, strong: Strong) -> np.ndarray:
        """Away from the strong directions. They fade in around the bar."""
        kept = len(self._live) - strong.count
        powers, axes = self._powers[..., kept:], self._axes[..., kept:]
        shares = (powers > 0).astype(float)
        if strong.bar and shares.any():
            # Fine tiles gather a narrow or brief signal, and the bar rises with that.
            gathered = np.mean((self._powers[..., -1] / self.profile[0]) ** 2)
            ratios = np.minimum(powers / (strong.bar * gathered), 1e6) ** 4
            shares = ratios / (1 + ratios)
        return self._live - (axes * shares.astype(np.float32)[..., None, :]) @ adjoint(axes)
