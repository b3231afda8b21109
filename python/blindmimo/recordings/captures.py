"""A SigMF recording's captures: where their samples lie, and their indices, times and tunings."""

from fractions import Fraction

from ..errors import InputError
from ..limits import checked_frequency
from .metadata import Fields, count_of, optional, parse_time, typed
from .source import Mark, Tuning


class Captures:
    """The captures of a data file that has room for `room` snapshots.

    SigMF's indices are absolute: the file's first snapshot has the index core:offset. Many writers
    count core:sample_start from the file all the same, which shows in a start below the offset.
    """

    def __init__(self, document: Fields, offset: int, room: int) -> None:
        captures = [typed("A capture", one, dict) for one in optional(document, "captures", list)]
        stated = [count_of(capture, "core:sample_start") for capture in captures]
        if None in stated[1:]:
            raise InputError('A capture lacks "core:sample_start", and SigMF requires it. Add it.')
        starts = [offset if start is None else start for start in stated] or [offset]
        if stated[:1] == [None]:
            starts[0] = offset if min(starts) == offset else 0
        if starts != sorted(starts):
            raise InputError("The captures are not in the order of core:sample_start. Sort them.")
        # A part of a split recording may keep the captures of the parts before it.
        only_fits_absolute = max(offset, room) <= starts[-1] < offset + room
        self._is_absolute = starts[0] >= offset or only_fits_absolute
        origin = offset if self._is_absolute else 0
        placed = [(s - origin, one) for s, one in zip(starts, captures or [{}], strict=True)]
        passed = sum(start <= 0 for start, _ in placed)
        self._offset, self._placed = offset, placed
        self._holding = placed[max(passed - 1, 0) :]  # the first may start before or in the file

    @property
    def last_start(self) -> int:
        return self._placed[-1][0]

    def stretches(self, width: int, end: int) -> list[tuple[int, int]]:
        """(offset, bytes) of the samples between the captures' headers, up to byte `end`."""
        edges, skipped = [0], 0  # samples lie between edges 0 and 1, 2 and 3, and so on
        for start, capture in self._placed:
            if start >= 0 and (header := count_of(capture, "core:header_bytes")):
                edges += [start * width + skipped, start * width + skipped + header]
                skipped += header
        edges = [max(0, min(edge, end)) for edge in [*edges, end]]
        return [(low, high - low) for low, high in zip(edges[::2], edges[1::2], strict=True)]

    def marks(self, warnings: list[str]) -> tuple[list[Mark], float]:
        """The marks, and the finest resolution among their times: some writers drop zeros."""
        marks, steps, unreadable, previous = [], [], [], None
        for start, capture in self._holding:
            time: Fraction | None = None
            text = capture.get("core:datetime")
            if text == previous:  # copied from the capture before, so it says nothing new
                text = None
            previous = text or previous
            if parsed := parse_time(text):
                time = parsed[0]
                steps.append(parsed[1])
            elif text:
                unreadable.append(text)
            marks.append(Mark(start, count_of(capture, "core:global_index"), time))
        if unreadable:
            warnings.append(
                f"core:datetime {unreadable[0]!r:.60} is ignored. "
                "Write it as 2024-01-31T12:00:00.5Z."
            )
        if marks[0].position is None:
            marks[0] = marks[0]._replace(position=self._first_index(marks) + marks[0].start)
        return marks, min(steps, default=0.0)

    def _first_index(self, marks: list[Mark]) -> int:
        """core:offset, unless core:global_index too is seen to count from the file."""
        leads = [mark.position - mark.start for mark in marks if mark.position is not None]
        from_file = not self._is_absolute and leads and leads[0] < self._offset
        return 0 if from_file else self._offset

    def tunings(self) -> list[Tuning]:
        """A capture's frequency holds for that capture alone."""
        key = "core:frequency"
        return [
            Tuning(
                max(start, 0), None if one.get(key) is None else checked_frequency(key, one[key])
            )
            for start, one in self._holding
        ]
