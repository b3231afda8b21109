"""Tells from their bytes that samples are read with the wrong sign or in the wrong byte order.

What an antenna receives lies around zero, and seldom reaches full scale. With the wrong sign it
lies at both ends of the range. In the wrong byte order, integers fill the range evenly, and floats
have exponents of every size. Clipping, dead antennas and random bytes must pass for neither.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .datatypes import Datatype
from .source import Interleaved, Source

Item = TypeVar("Item")

PIECE_VALUES = 8192  # of I and Q: enough to measure each share below to a hundredth
# Pieces lie at 0, 1, 2, 4, … times their length, since a recording may open with silence.
PIECES = 12
MAX_FILES = 16  # of a recording with one file an antenna
MIN_VALUES = 256
MIN_DISTINCT = 32

MAX_MIDDLE_RATIO = 0.5  # of values near zero to those near 3/4 of full scale; a sine has 0.65
MAX_GLITCH_SHARE = 1e-3
PILE_UP = 20  # values on a rail for each one step inside it; noise of a quarter step has 20
MIN_SIDE_SHARE = 0.1  # of the values near full scale, at the rarer end: DC has only one
MAX_SPREAD_RATIO = 0.7  # to evenly spread values: it passes noise of 0.4 of full scale, rms
MAX_OFFSET_RATIO = 0.7  # of the mean to the spread; low bytes on their own give 1 or more
EXPONENT_REACH = 20  # octaves from the median: 120 dB
WILD_SHARES = (0.05, 0.3)  # of floats beyond that reach: at most if right, at least if wrong


@dataclass(frozen=True)
class Misreading:
    cause: str  # "signedness" or "byte-order"
    snapshot: int  # the first of the piece that showed it
    message: str


def _centred(stored: bytes, part: np.dtype) -> np.ndarray:
    values = np.frombuffer(stored, part).astype(np.int64)
    return values - 2 ** (8 * part.itemsize - 1) if part.kind == "u" else values


def _other_sign(part: np.dtype) -> np.dtype:
    return np.dtype(f"{part.str[0]}{'i' if part.kind == 'u' else 'u'}{part.itemsize}")


def _is_clipped(values: np.ndarray, part: np.dtype) -> bool:
    """Whether values pile up on both rails. With the wrong sign they thin out from there."""
    top = 2 ** (8 * part.itemsize - 1) - 1
    return all(
        np.sum(side == top) > PILE_UP * (np.sum(side == top - 1) + 1) for side in (values, ~values)
    )


def _lies_at_both_ends(stored: bytes, part: np.dtype) -> bool:
    values = _centred(stored, part)
    if len(np.unique(values)) <= 2:  # a hard limiter, or noise below one step
        return False
    if _is_clipped(values, part):
        return False
    eighths = np.where(values < 0, ~values, values) >> (8 * part.itemsize - 4)
    counts, outer = np.bincount(eighths, minlength=8), values[eighths == 7]
    allowed = MAX_MIDDLE_RATIO * counts[5:7].sum() + MAX_GLITCH_SHARE * len(values)
    return bool(
        counts[:2].sum() <= allowed
        and 2 * len(outer) >= counts.max()
        and MIN_SIDE_SHARE < np.mean(outer < 0) < 1 - MIN_SIDE_SHARE
    )


def _spread(distinct: bytes, part: np.dtype) -> float:
    """In the converter's steps. Each value counts once, so that rails and zeros weigh nothing."""
    values = _centred(distinct, part)
    used = int(np.bitwise_or.reduce(values))
    return float(values.std()) / max(1, used & -used)


def _fitting_integers(stored: bytes, part: np.dtype) -> np.dtype:
    distinct = np.unique(np.frombuffer(stored, f"u{part.itemsize}")).tobytes()
    values = _centred(distinct, part)
    upper_bytes = np.unique(values >> (8 * part.itemsize - 8))
    # Values that their upper bytes alone tell apart are those of an 8-bit converter, scaled up.
    if len(values) >= len(upper_bytes) + MIN_DISTINCT:
        now = min(_spread(distinct, each) for each in (part, _other_sign(part)))
        for other in (part.newbyteorder(), _other_sign(part.newbyteorder())):
            values = _centred(distinct, other)
            centred = abs(values.mean()) < MAX_OFFSET_RATIO * values.std()
            if centred and _spread(distinct, other) < MAX_SPREAD_RATIO * now:
                return _other_sign(other) if _lies_at_both_ends(stored, other) else other
    return _other_sign(part) if _lies_at_both_ends(stored, part) else part


def _wild_share(stored: bytes, part: np.dtype) -> float:
    """Of the distinct floats: those that are subnormal, not finite, or far from the others."""
    form, bits = np.finfo(part), np.frombuffer(stored, f"{part.str[0]}u{part.itemsize}")
    highest = 2**form.nexp - 1
    exponents = (np.unique(bits).astype(np.uint64) >> np.uint64(form.nmant)).astype(int) & highest
    if len(exponents) < MIN_DISTINCT:
        return 0.0
    far = abs(exponents - np.median(exponents)) > EXPONENT_REACH
    return float(np.mean(far | (exponents == 0) | (exponents == highest)))


def _fitting_floats(stored: bytes, part: np.dtype) -> np.dtype:
    other = part.newbyteorder()
    wrong = _wild_share(stored, part) > WILD_SHARES[1]
    return other if wrong and _wild_share(stored, other) < WILD_SHARES[0] else part


def fitting_datatype(stored: bytes, datatype: Datatype) -> Datatype:
    """`datatype`, unless these bytes clearly have the other sign or the other byte order."""
    if datatype.packed or len(stored) < MIN_VALUES * datatype.part.itemsize:
        return datatype
    fit = _fitting_integers if datatype.is_integer else _fitting_floats
    return Datatype(fit(stored, datatype.part))


class Probe:
    """Judges a few pieces of one file's samples as they pass, up to the first that is misread."""

    def __init__(
        self, name: str, datatype: Datatype, channels: int, takes_format: bool = True
    ) -> None:
        self.found: list[Misreading] = []
        self.piece_len = -(-PIECE_VALUES // (2 * channels))
        self.starts = [self.piece_len * (2**n // 2) for n in range(PIECES)]  # still to come
        self._name, self._datatype, self._takes_format = name, datatype, takes_format
        self._width = channels * datatype.sample_bytes
        self._piece = b""

    def add(self, start: int, stored: np.ndarray) -> None:
        """Takes the bytes of whole snapshots from `start`. Those between pieces may be left out."""
        while self.starts:
            first = (self.starts[0] - start) * self._width
            last = first + self.piece_len * self._width
            self._piece += stored[max(first, 0) : max(last, 0)].tobytes()
            if last > len(stored):
                return
            self.judge()

    def judge(self) -> None:
        """Judges the piece so far. Call it at the end of the file, which may cut one short."""
        if not self.starts:
            return
        read, fitting = self._datatype, fitting_datatype(self._piece, self._datatype)
        start, self._piece = self.starts.pop(0), b""
        causes = {}
        if fitting.part.kind != read.part.kind:
            signs = ("unsigned", "signed")[:: 1 if fitting.part.kind == "u" else -1]
            causes["signedness"] = "look {}, but are read as {}".format(*signs)
        if fitting.part.str[0] != read.part.str[0]:
            causes["byte-order"] = "look to be read in the wrong byte order"
        remedy = f"Try --format {fitting.name}."
        if not self._takes_format:
            remedy = (
                f"Set core:datatype to {fitting.name}: --format {fitting.name} would fit, "
                "but the metadata outweighs it."
            )
        for cause, text in causes.items():
            message = f"The samples of {self._name} {text} ({read.name}). {remedy}"
            self.found.append(Misreading(cause, start, message))
            self.starts = []


def probed(files: Sequence[Item]) -> Sequence[Item]:
    """Those of a recording's files that are looked at."""
    return files[:: -(-len(files) // MAX_FILES)]


def first_of_each_cause(probes: Iterable[Probe]) -> list[Misreading]:
    firsts: dict[str, Misreading] = {}
    for probe in probes:
        for misreading in probe.found:
            firsts.setdefault(misreading.cause, misreading)
    return list(firsts.values())


def misreadings_of(sources: Sequence[Source]) -> list[Misreading]:
    """Matrices are left out: whatever saved them stated their type."""
    probes = []
    for source in probed(sources):
        if isinstance(samples := source.samples, Interleaved):
            probe = Probe(source.name, samples.datatype, samples.channels, source.takes_format)
            while probe.starts and (start := probe.starts[0]) < samples.snapshots:
                count = min(probe.piece_len, samples.snapshots - start)
                probe.add(start, np.concatenate(list(samples.stored(start, count))))
                if count < probe.piece_len:
                    probe.judge()
            probes.append(probe)
    return first_of_each_cause(probes)
