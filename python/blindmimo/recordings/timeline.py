"""Finds the gaps in each file, and the stretches of time that all files have in common."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from operator import attrgetter

from ..errors import InputError
from .source import Mark, Source

# Keeps every position within the 63 bits that SigMF and GNU Radio allow.
MAX_POSITION = 2**62
# Rates that differ by less are one rate: an overflow of a whole packet differs by far more.
RATE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Segment:
    """A stretch of snapshots with no gap in it."""

    start: int  # its index among the snapshots that are present
    count: int
    position: int  # its index if the lost ones are counted too, as far as their number is known
    lost: int | None  # how many are missing just before it; None if that is unknown
    time: Fraction | None  # of its first snapshot, in seconds

    @property
    def end(self) -> int:
        return self.position + self.count

    def cut(self, skip: int, count: int, rate: float | None) -> "Segment":
        """Up to `count` of its snapshots, after the first `skip`."""
        count = min(count, self.count - skip)
        if skip == 0:
            return replace(self, count=count)
        time = time_after(self.time, skip, rate)
        return Segment(self.start + skip, count, self.position + skip, 0, time)


def time_after(time: Fraction | None, snapshots: int, rate: float | None) -> Fraction | None:
    if time is None or snapshots == 0:
        return time
    return time + snapshots / Fraction(rate) if rate else None


def segment_at(segments: list[Segment], position: int) -> Segment:
    return segments[bisect_right(segments, position, key=attrgetter("position")) - 1]


def segment_holding(segments: list[Segment], start: int) -> Segment:
    """That of the snapshot which is read as number `start`."""
    return segments[max(bisect_right(segments, start, key=attrgetter("start")) - 1, 0)]


def located(segments: list[Segment], start: int, rate: float | None) -> tuple[int, Fraction | None]:
    """Its position and its time."""
    segment = segment_holding(segments, start)
    skip = start - segment.start
    return segment.position + skip, time_after(segment.time, skip, rate)


def _jump(before: Mark, mark: Mark, rate: float | None, time_step: float) -> int | None:
    """How many snapshots were lost between two marks. Counts are trusted before times."""
    stored = mark.start - before.start
    if mark.breaks:
        return None
    if mark.position is not None and before.position is not None:
        lost = mark.position - before.position - stored
    elif mark.time is not None and before.time is not None and rate:
        excess = (mark.time - before.time) * Fraction(rate) - stored
        doubt = round(time_step * rate, 6)
        if abs(excess) < max(0.5, doubt):
            return 0
        if doubt > 1:
            return None
        lost = round(excess)
    else:
        return 0
    return lost if lost >= 0 else None


def opening_mark(source: Source, rate: float | None) -> Mark:
    """What follows for a file's first snapshot from its first mark, wherever that lies."""
    marks = list({mark.start: mark for mark in source.marks}.values())
    start, position, time, _ = marks[0] if marks else Mark(0)
    return Mark(0, 0 if position is None else position - start, time_after(time, -start, rate))


def own_segments(source: Source, rate: float | None) -> list[Segment]:
    """The stretches between one file's gaps, with position 0 at its first snapshot."""
    total = source.samples.snapshots
    marks = {mark.start: mark for mark in source.marks if 0 < mark.start < total}.values()
    before = opening_mark(source, rate)
    segments = [Segment(0, total, 0, 0, before.time)]
    for mark in marks:
        last, stored = segments[-1], mark.start - before.start
        lost = _jump(before, mark, rate, source.time_step)
        if lost is not None and last.end + lost > MAX_POSITION:
            lost = None
        if lost is not None:  # fill in what this mark leaves out
            if mark.time is None:
                mark = mark._replace(time=time_after(before.time, stored + lost, rate))
            if mark.position is None and before.position is not None:
                mark = mark._replace(position=before.position + stored + lost)
        if lost != 0:
            segments[-1] = last = replace(last, count=mark.start - last.start)
            position = last.end + (lost or 0)
            segments.append(Segment(mark.start, total - mark.start, position, lost, mark.time))
        before = mark
    return segments


def rate_by_times(marks: list[Mark]) -> float | None:
    """The sample rate on which most stretches between time stamps agree, if two or more do."""
    rates = sorted(
        float((mark.start - before.start) / (mark.time - before.time))
        for before, mark in pairwise(marks)
        if mark.position is None
        and before.time is not None
        and mark.time is not None
        and mark.time > before.time
    )
    agreeing = [r for r in rates if math.isclose(r, rates[len(rates) // 2], rel_tol=RATE_TOLERANCE)]
    return agreeing[0] if len(agreeing) > max(1, len(rates) / 2) else None


def start_offsets(sources: list[Source], rate: float | None, warnings: list[str]) -> list[int]:
    """How many snapshots after the earliest file each one starts."""
    firsts = [opening_mark(source, rate) for source in sources]
    counts = [mark.position or 0 for mark in firsts]
    by_count = [count - min(counts) for count in counts]
    times = [mark.time for mark in firsts if mark.time is not None]
    if len(set(times)) < 2:
        return by_count
    if len(times) < len(sources) or not rate:
        lacking = "some give no start time" if rate else "the sample rate is unknown"
        warnings.append(f"The files' start times differ, but cannot be used: {lacking}.")
        return by_count
    if (apart := float(max(times) - min(times))) <= max(source.jitter for source in sources):
        warnings.append(
            f"The files' start times differ by {apart:g} s, which may be the host's clock alone. "
            "They are taken to start together."
        )
        return by_count
    coarse = round(max(source.time_step for source in sources) * rate, 6) > 1
    if any(by_count) and coarse:
        return by_count
    if coarse:
        warnings.append("The files' start times are too coarse to align them to the sample.")
    earliest = min(times)
    return [round((time - earliest) * Fraction(rate)) for time in times]


def _overlap(a: list[tuple[int, int]], b: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """The intersection of two ascending lists of half-open intervals."""
    both, i, j = [], 0, 0
    while i < len(a) and j < len(b):
        low, high = max(a[i][0], b[j][0]), min(a[i][1], b[j][1])
        if low < high:
            both.append((low, high))
        i, j = i + (a[i][1] == high), j + (b[j][1] == high)
    return both


def common_segments(tracks: list[list[Segment]], rate: float | None) -> list[Segment]:
    """What is present in every file. Their positions are on one scale, as are the result's."""
    spans = [(segment.position, segment.end) for segment in tracks[0]]
    for track in tracks[1:]:
        spans = _overlap(spans, [(segment.position, segment.end) for segment in track])
    if not spans:
        raise InputError(
            "By their start times or first indices, these files share no moment. If they are "
            "parts of one recording, give --join. If they are antennas that were recorded "
            "together, use --ignore-times, or correct core:offset and core:global_index."
        )
    common: list[Segment] = []
    for low, high in spans:
        holders = [segment_at(track, low) for track in tracks]
        times = (time_after(own.time, low - own.position, rate) for own in holders)
        time = next((time for time in times if time is not None), None)
        start, lost = 0, None
        if not common:
            lost = 0
        else:
            start, end = common[-1].start + common[-1].count, common[-1].end
            if not any(own.lost is None and own.position >= end for own in holders):
                lost = low - end
        common.append(Segment(start, high - low, low, lost, time))
    return common
