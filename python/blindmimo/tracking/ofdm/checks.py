"""Tests what the loop has made of some slots, with no knowledge of the data."""

from dataclasses import dataclass

import numpy as np

from ...detection.known_symbols import WRONG_HEADER, known_symbol_terms
from ...detection.quality import BLURRED, CLEAN
from ...dsp.linalg import squared
from ...frames.layout import FrameLayout
from .band import Band
from .records import Outputs, Users

PRESENT, SWAMPED = 0.4, 3.0  # of its predicted power
SILENT_NATS = 10.0  # by which silence must be likelier than that
# A part of the band has gone astray if its errors are so many times what the noise predicts, and
# what the user's best parts have. Blurred points cannot show much more.
ASTRAY, ASTRAY_IF_BLURRED = 2.0, 1.5
BEST_SHARE = 0.25
PROOF_NATS = 7.0  # that the known symbols of a doubted user must give
WRONG_NATS = 10.0  # against a known symbol, which noise gives one in a million
SAME_CHANNEL = 0.8  # the squared correlation that a still one has from slot to slot
# The noise has changed if it is so many times as strong in a part or on a subcarrier, beyond some
# spreads of chance. While an ID is vacant, a user of this SNR must show on the whole band.
PART_RISE, SUBCARRIER_RISE, SPREADS, FAINTEST = 1.4, 3.0, 4.0, 1.0


@dataclass(frozen=True, eq=False)
class Verdicts:
    """Of F slots and the K users who are tracked."""

    stops: np.ndarray  # (F, K) the symbol from which a user is silent, or the slot's length
    strayed: np.ndarray  # (F, K) the share of the band on which the outputs have left the points
    rose: np.ndarray  # (F,) the noise

    @classmethod
    def of(cls, out: Outputs, rows: np.ndarray, band: Band, layout: FrameLayout) -> "Verdicts":
        """What is not finite has gone astray."""
        points, level = layout.constellation, out.level[..., 0][:, rows]
        error, misfit = (band.part_means(each[:, rows]) for each in (out.error, out.misfit))
        best = np.sort(misfit, axis=2)[..., int(BEST_SHARE * len(band.parts)), None]
        chance = 1 + SPREADS / np.sqrt(band.part_sizes * band.ofdm.symbols) / 2
        usual = np.where(
            error > BLURRED * points.gap, ASTRAY_IF_BLURRED, ASTRAY * np.maximum(best, 1)
        )
        fitting = (misfit < usual * chance) | (error < CLEAN * points.gap)
        whole = (out.seam[:, rows] < np.pi / points.symmetry) & (level.mean(axis=2) < SWAMPED)

        spare = max(out.channel.shape[2] - len(rows), 1)
        spread = SPREADS / np.sqrt(band.ofdm.symbols * spare)
        rose = out.rise.max(axis=1) > SUBCARRIER_RISE * (1 + spread / 2)
        parts = band.part_means(out.rise) / (1 + spread / np.sqrt(band.part_sizes))
        rose |= parts.max(axis=1) > PART_RISE
        if len(rows) < layout.users:
            least = max(FAINTEST / spare, spread / np.sqrt(len(band.numbers)))
            rose |= out.rise.mean(axis=1) > 1 + least
        strayed = np.maximum(1 - fitting.mean(axis=2) * whole, _wrong_share(out, rows, layout))
        return cls(_stops(level, out.level[..., 1][:, rows]), strayed, rose)

    @property
    def astray(self) -> np.ndarray:
        return self.strayed > 0

    @property
    def silent(self) -> np.ndarray:
        """(F, K) from the slot's start."""
        return self.stops == 0


def _known_places(out: Outputs, rows: np.ndarray, layout: FrameLayout) -> list[np.ndarray]:
    """(F, K, L) the outputs where the symbols are known, and their variances."""
    flat = (each.reshape(*each.shape[:2], -1) for each in (out.symbols, out.variance))
    return [each[..., layout.header_at][:, rows] for each in flat]


def _wrong_share(out: Outputs, rows: np.ndarray, layout: FrameLayout) -> np.ndarray:
    """(F, K) of the known symbols, that are surely other points: that much has slipped."""
    seen, variance = _known_places(out, rows, layout)
    with np.errstate(all="ignore"):
        nearest = squared(seen[..., None] - layout.constellation.points).min(axis=3)
        excess = squared(seen - layout.headers[rows]) - nearest
        return (excess > WRONG_NATS * variance).sum(axis=2) / max(layout.header_len, 1)


def _stops(level: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """By a cumulative-sum test. Only its first alarm counts: the loop soon follows the noise."""
    if level.min() > PRESENT:
        return np.full(level.shape[:2], level.shape[2])
    with np.errstate(all="ignore"):
        nats = np.pad(np.cumsum((PRESENT - level) / variance, axis=2), [(0, 0), (0, 0), (1, 0)])
        alarms = nats - np.minimum.accumulate(nats, axis=2) > SILENT_NATS
    before = np.where(np.logical_or.accumulate(alarms, axis=2), np.inf, nats)
    return np.where(alarms.any(axis=2), before.argmin(axis=2), level.shape[2])


def are_recognised(
    out: Outputs, rows: np.ndarray, layout: FrameLayout, doubted: np.ndarray
) -> np.ndarray:
    """(F, K) whether each shows its own known symbols, and no other rotation of them.

    Noise explains any output that is blurred. So one that is `doubted` must prove itself.
    """
    resolved = np.median(out.error[:, rows], axis=2) < BLURRED * layout.constellation.gap
    if not layout.header_len:
        return resolved
    seen, variance = _known_places(out, rows, layout)
    with np.errstate(all="ignore"):
        nats = known_symbol_terms(seen, variance, layout)[:, np.arange(len(rows)), rows].sum(
            axis=-1
        )
    bar = np.where(doubted & ~resolved, PROOF_NATS, 0)
    return nats[..., 0] > np.maximum(nats.max(axis=-1), bar) + WRONG_HEADER


def replaced(before: Users, after: Users, band: Band) -> np.ndarray:
    """The rows whose channel, one slot on, is no longer theirs: it has followed a newcomer."""
    one, other = (band.expanded(x.shapes, x.channel[:, :, :, 0]) for x in (before, after))
    energies = squared(one).sum(axis=(1, 2)) * squared(other).sum(axis=(1, 2))
    likeness = squared((one * other.conj()).sum(axis=(1, 2)))
    least = SAME_CHANNEL * np.exp(-2 * before.motion * band.ofdm.symbols**2)
    return before.rows[~(likeness > least * energies)]
