"""Recordings that were split in time: which files follow which, and joining them.

A plan lists the parts in the order of time, each with the files that lie side by side in it.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from ..errors import InputError
from .agreement import common_rate
from .interleaving import interleaved_antennas
from .likeness import WINDOW, have_same_directions, share_a_signal, window
from .sigmf import natural_key
from .source import Authority, Concatenated, Interleaved, Mark, Samples, Source, Tuning
from .storage import FileError
from .timeline import opening_mark, own_segments

Plan = list[list[Source]]

NAME_JITTER = 1.0  # seconds: names are stamped to the second


class _Clock(NamedTuple):
    readings: Sequence[Fraction | float | None]  # at the start of each file
    doubt: float
    scale: float  # snapshots in its unit


class _Span(NamedTuple):
    """When a file was recorded, in snapshots on a scale that all files share."""

    start: Fraction
    end: Fraction
    doubt: float  # of the start; 0 for an index


def _spans(sources: list[Source], rate: float | None) -> list[_Span] | None:
    """By the files' first indices, or else their time stamps, or else their names."""
    marks = [opening_mark(source, rate) for source in sources]
    clocks = [_Clock([mark.position for mark in marks], 0.0, 1.0)]
    if rate:
        doubt = max(max(source.time_step, source.jitter) for source in sources)
        clocks.append(_Clock([mark.time for mark in marks], doubt, rate))
        clocks.append(_Clock([source.named_start for source in sources], NAME_JITTER, rate))
    for readings, doubt, scale in clocks:
        starts = [Fraction(each) * Fraction(scale) for each in readings if each is not None]
        if len(starts) == len(sources) and len(set(starts)) > 1:
            ends = (own_segments(source, rate)[-1].end for source in sources)
            pairs = zip(starts, ends, strict=True)
            return [_Span(start, start + end, round(doubt * scale, 6)) for start, end in pairs]
    return None


def _lost(before: _Span, after: _Span) -> int | None:
    """The snapshots between two files. None if that is unknown."""
    excess, doubt = after.start - before.end, before.doubt
    if abs(excess) < max(0.5, doubt):
        return 0
    return round(excess) if excess > 0 and doubt <= 1 else None


def _by_time(sources: list[Source], spans: list[_Span]) -> tuple[Plan, bool] | None:
    """The files that start together as a part each, and whether the parts leave no gaps."""
    groups: list[list[int]] = []
    for n in sorted(range(len(sources)), key=lambda n: spans[n].start):
        if groups:
            first = spans[groups[-1][0]]
            late = spans[n].start - first.start
            if 2 * late < first.end - first.start or spans[n].start + first.doubt + 1 < first.end:
                groups[-1].append(n)
                continue
        groups.append([n])
    groups = [sorted(group) for group in groups]
    plan = [[sources[n] for n in group] for group in groups]
    if len(plan) == 1 or len({tuple(s.samples.channels for s in part) for part in plan}) > 1:
        return None
    return plan, all(_lost(spans[a[0]], spans[b[0]]) == 0 for a, b in pairwise(groups))


def _by_name(sources: list[Source]) -> list[Source]:
    """A shell puts part 10 before part 2."""
    names = [source.name for source in sources]
    return sorted(sources, key=lambda s: natural_key(s.name)) if names == sorted(names) else sources


def _in_order(sources: list[Source], width: int) -> Iterator[Plan]:
    """Parts of `width` files, if they are given part by part, and if antenna by antenna."""
    files, count = _by_name(sources), len(sources) // width
    yield [files[n * width : (n + 1) * width] for n in range(count)]
    if width > 1:
        yield [files[n::count] for n in range(count)]


def _widened(sources: list[Source], antennas: int | None) -> list[Source] | None:
    """Raw files that were opened as one antenna each, as files that interleave all."""
    wide = []
    for source in sources:
        own = source.samples
        if not (antennas and source.authority is Authority.USER and isinstance(own, Interleaved)):
            return None
        samples = Interleaved(own.blob, own.datatype, antennas, [(0, own.blob.size)])
        wide.append(replace(source, samples=samples, leftover_bytes=samples.leftover_bytes))
    return wide


class _Planner:
    """Files lie side by side, unless their count, their times or their samples say otherwise."""

    def __init__(self, sources: list[Source], antennas: int | None, rate: float | None) -> None:
        self._sources, self._antennas, self._rate = sources, antennas, rate
        self._shared: dict[tuple[Samples, Samples], bool | None] = {}

    def together(self, first: Source, second: Source) -> bool | None:
        if (pair := (first.samples, second.samples)) not in self._shared:
            self._shared[pair] = share_a_signal(*pair)
        return self._shared[pair]

    def _fills_array(self, part: list[Source]) -> bool:
        return self._antennas == sum(source.samples.channels for source in part)

    def _timed(self, join: bool) -> Plan | None:
        spans = _spans(self._sources, self._rate)
        if not spans or not (found := _by_time(self._sources, spans)):
            return None
        plan, is_seamless = found
        if self._antennas and not self._fills_array(plan[0]):
            return None
        is_array = sum(source.samples.channels for source in plan[0]) > 1
        if join or (is_seamless and spans[0].doubt <= 1):
            return plan
        # Files that meet to the sample are parts. A host's clock may be wrong by a file's length.
        is_likely = is_array or (is_seamless and plan[0][0].samples.snapshots > spans[0].doubt)
        return plan if is_likely and not self.together(plan[0][0], plan[1][0]) else None

    def _listed(self) -> Iterator[Plan]:
        """The ways to cut the list of files into parts that could be the array."""
        count = len(self._sources)
        for width in range(count // 2, 0, -1):
            if count % width == 0:
                for plan in _in_order(self._sources, width):
                    forms = {tuple(source.samples.channels for source in part) for part in plan}
                    if len(forms) == 1 and (not self._antennas or self._fills_array(plan[0])):
                        yield plan

    def _is_borne_out(self, plan: Plan) -> bool:
        first, second = ([source.samples for source in part] for part in plan[:2])
        leader, *beside = plan[0]
        later = [part[0] for part in (*plan[1:3], plan[len(plan) // 2], plan[-1])]
        return (
            have_same_directions(first, second)
            and all(self.together(leader, other) is False for other in (*later, plan[1][-1]))
            and all(self.together(leader, other) is not False for other in beside[:1] + beside[-1:])
        )

    def are_unrelated(self) -> bool:
        """Whether the first file has a signal that the others lack, or only its directions."""
        first, *others = self._sources
        verdicts = set()
        for other in (others[0], others[len(others) // 2], others[-1]):
            if verdict := self.together(first, other):
                return False
            verdicts.add(verdict)
        is_alike = first.samples.channels == others[0].samples.channels
        return verdicts == {False} or (
            is_alike and have_same_directions([first.samples], [others[0].samples])
        )

    def plan(self, join: bool) -> Plan | None:
        """`join`: the files are known to be parts."""
        sources, antennas = self._sources, self._antennas
        if plan := self._timed(join):
            return plan
        ends = (sources[1], sources[-1])
        if not join and all(self.together(sources[0], other) for other in ends):
            return None
        listed, wide = list(self._listed()), _widened(_by_name(sources), antennas)
        if antennas and listed and len(listed[0][0]) == 1:  # each file holds the whole array
            return listed[0]
        if plan := next(filter(self._is_borne_out, listed), None):
            return plan
        if wide:
            plan = [[source] for source in wide]
            shown = interleaved_antennas(window(wide[0].samples, 0, WINDOW)) == antennas
            if (shown and self._is_borne_out(plan)) or (join and (shown or not listed)):
                return plan
        if join and not listed:
            raise InputError(
                "These files cannot be parts of one recording: each part must hold all the "
                "antennas. Check the files and --array, or drop --join."
            )
        return min(listed, key=lambda plan: len(plan[0])) if join else None


def _skips_a_number(track: list[Source]) -> list[bool]:
    """For each join, whether a part is missing there from files that are numbered one by one."""
    steps = []
    for before, after in pairwise(re.findall(r"\d{1,18}", source.name) for source in track):
        changes = [int(b) - int(a) for a, b in zip(before, after, strict=False) if a != b]
        steps.append(changes[0] if len(changes) == 1 else 1)
    return [1 in steps and step != 1 for step in steps]


def _joined(track: list[Source], rate: float | None) -> Source:
    """The same antennas' files, one after another."""
    if len({source.samples.channels for source in track}) > 1:
        raise InputError("Its parts hold different numbers of antennas.")
    for source in track[:-1]:
        if source.leftover_bytes and source.authority is Authority.USER:
            raise FileError(
                f"{source.name} ends inside a snapshot, so the next part starts inside one. Check "
                "--format and --array, or put the parts together with cat."
            )
    samples, first = Concatenated([source.samples for source in track]), track[0]
    gaps: list[int | None] = [None if skips else 0 for skips in _skips_a_number(track)]
    if spans := _spans(track, rate):
        gaps = [_lost(*pair) for pair in pairwise(spans)]
    marks, tunings, position = [], [], opening_mark(first, rate).position or 0
    for source, start, lost in zip(track, samples.starts, [0, *gaps], strict=True):
        position += lost or 0
        segments = own_segments(source, rate)
        for n, own in enumerate(segments):
            breaks = (own.lost if n else lost) is None
            marks.append(Mark(start + own.start, position + own.position, own.time, breaks))
        position += segments[-1].end
        tunings += [Tuning(start + own.start, own.frequency) for own in source.tunings]
    return replace(
        first,
        name=f"{first.name} … {track[-1].name}",
        samples=samples,
        marks=marks,
        sample_rate=rate,
        tunings=tunings,
        leftover_bytes=sum(source.leftover_bytes for source in track),
        warnings=[warning for source in track for warning in source.warnings],
        parts=track,
    )


def arranged(
    sources: list[Source], antennas: int | None, rate: float | None, join: bool | None
) -> tuple[list[Source], list[str]]:
    """The files as they lie side by side, with parts joined, and what is to be said of that.

    `join`: whether they are parts, or None to find out.
    """
    if len(sources) == 1 or join is False or not all(s.samples.snapshots for s in sources):
        return sources, []
    rate = rate or common_rate((source.name, source.sample_rate) for source in sources)
    planner = _Planner(sources, antennas, rate)
    if plan := planner.plan(bool(join)):
        said = (
            f"The files are joined in time, as {len(plan)} consecutive parts of one recording, "
            f"from {plan[0][0].name} to {plan[-1][0].name}. If they were recorded together, give "
            "--no-join."
        )
        tracks = [_joined(list(track), rate) for track in zip(*plan, strict=True)]
        return tracks, [] if join else [said]
    doubts = [
        f"{sources[0].name} and {sources[1].name} are not seen to share a signal, but are read as "
        "antennas that were recorded together. If they are consecutive parts of one recording, "
        "give --join."
    ]
    return sources, doubts if planner.are_unrelated() else []
