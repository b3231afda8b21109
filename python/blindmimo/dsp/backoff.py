"""When to try again what has failed."""


class BackOff:
    """Each trial that fails doubles the wait for the next, from `first` to `longest` snapshots."""

    def __init__(self, first: int, longest: int) -> None:
        self._first, self._longest = first, longest
        self._wait, self.due = first, 0

    def allows(self, snapshot: float) -> bool:
        return snapshot >= self.due

    def note(self, snapshot: float, won: bool) -> None:
        self.due = 0 if won else int(snapshot) + self._wait
        self._wait = self._first if won else min(2 * self._wait, self._longest)
