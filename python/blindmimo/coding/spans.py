"""Sets of a file's bytes."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator

Span = tuple[int, int]  # start and stop


class Spans:
    """A set of whole numbers. `edges` has the start and the stop of each run of them, ascending."""

    def __init__(self, edges: Iterable[int] = ()) -> None:
        self.edges = list(edges)

    def __iter__(self) -> Iterator[Span]:
        return zip(self.edges[::2], self.edges[1::2], strict=True)

    def __contains__(self, number: int) -> bool:
        return bisect_right(self.edges, number) % 2 == 1

    @property
    def stop(self) -> int:
        return self.edges[-1] if self.edges else 0

    def crosses(self, edge: int) -> bool:
        """Whether it holds the numbers on both sides of that edge."""
        return edge - 1 in self and edge in self

    def add(self, start: int, stop: int) -> None:
        if start < stop:
            first, last = bisect_left(self.edges, start), bisect_right(self.edges, stop)
            self.edges[first:last] = [start] * (1 - first % 2) + [stop] * (1 - last % 2)

    def within(self, start: int, stop: int) -> list[Span]:
        """The runs from `start` to `stop` that it holds."""
        return self._cut(start, stop)[start not in self :: 2]

    def lacking(self, start: int, stop: int) -> list[Span]:
        """And those that it does not."""
        return self._cut(start, stop)[start in self :: 2]

    def _cut(self, start: int, stop: int) -> list[Span]:
        inner = self.edges[bisect_right(self.edges, start) : bisect_left(self.edges, stop)]
        return list(zip([start, *inner], [*inner, stop], strict=True)) if start < stop else []
