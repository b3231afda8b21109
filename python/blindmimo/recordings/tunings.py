"""Follows the centre frequency through a recording, from what each of its files states."""

from bisect import bisect_right
from collections.abc import Iterator
from operator import attrgetter

from .agreement import DIFFERENT_FREQUENCIES
from .source import Source, Tuning
from .timeline import Segment


def tuning_at(tunings: list[Tuning], start: int) -> int:
    """Which of the tunings holds at a snapshot. The first must start at 0."""
    return bisect_right(tunings, start, key=attrgetter("start")) - 1


def _placed(source: Source, track: list[Segment], common: list[Segment]) -> Iterator[Tuning]:
    """A file's tunings, each at the first snapshot of the recording that it applies to."""
    yield Tuning(0, None)
    for start, frequency in source.tunings:
        own = track[bisect_right(track, start, key=attrgetter("start")) - 1]
        position = own.position + start - own.start
        after = bisect_right(common, position, key=attrgetter("end"))
        if after < len(common):
            segment = common[after]
            yield Tuning(segment.start + max(0, position - segment.position), frequency)


def common_tunings(
    sources: list[Source], tracks: list[list[Segment]], common: list[Segment], warnings: list[str]
) -> list[Tuning]:
    """The frequency at the start and at each change, by the first file that states one there."""
    placed = (tuple(_placed(*each, common)) for each in zip(sources, tracks, strict=True))
    versions = [list(version) for version in dict.fromkeys(placed)]
    tunings: list[Tuning] = []
    disputed = False
    for start in sorted({tuning.start for version in versions for tuning in version}):
        held = (version[tuning_at(version, start)].frequency for version in versions)
        stated = [frequency for frequency in held if frequency is not None]
        disputed |= len(set(stated)) > 1
        frequency = stated[0] if stated else None
        if not tunings or frequency != tunings[-1].frequency:
            tunings.append(Tuning(start, frequency))
    if disputed:
        warnings.append(DIFFERENT_FREQUENCIES)
    return tunings


def centred_on(tunings: list[Tuning], centre: float) -> list[Tuning]:
    """With `centre` at the start. Retunes keep their distance from it, as behind a converter."""
    stated = [(start, frequency) for start, frequency in tunings if frequency is not None]
    later = [Tuning(start, frequency - stated[0][1] + centre) for start, frequency in stated[1:]]
    return [Tuning(0, centre), *later]
