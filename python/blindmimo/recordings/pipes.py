"""Standard input and named pipes: bytes that come once, in order, and at their writer's pace."""

import math
import os
import select
import stat
import time
import weakref
from collections.abc import Callable, Sequence

from .storage import FileError, reading

STDIN, STDIN_PATH = "-", "/dev/stdin"
POLL_SECONDS = 0.1  # a wait looks up this often
READ_BYTES = 2**20
# One program may fill several pipes in turn, and then waits until each is emptied. So all are read
# while one is awaited, up to this much in all, or READ_BYTES each if that is more.
AHEAD_BYTES = 2**26
STALL_SECONDS = 5.0


def is_pipe(path: str) -> bool:
    try:
        return path == STDIN or stat.S_ISFIFO(os.stat(path).st_mode)
    except (OSError, ValueError):
        return False  # opening it as a file gives the cause


def _open(path: str) -> int:
    """Does not wait for a writer, who may open its pipes in another order."""
    if path not in (STDIN, STDIN_PATH):  # opened anew, a named pipe would wait for a new writer
        return os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    if os.isatty(0):
        raise FileError("Standard input is a terminal. Pipe the samples in, or name a file.")
    return os.dup(0)


class Pipe:
    """`waiting` holds the bytes that were read and not yet taken. A file can be read so too."""

    def __init__(self, path: str) -> None:
        self.name = "standard input" if path == STDIN else path
        self.path = STDIN_PATH if path == STDIN else path
        self.waiting, self.begun, self.ended = bytearray(), False, False
        with reading(self.name):
            self.handle = _open(path)
        self._close = weakref.finalize(self, os.close, self.handle)

    def read_more(self) -> None:
        """Call it when there is something to read, or the end."""
        with reading(self.name):
            try:
                more = os.read(self.handle, READ_BYTES)
            except BlockingIOError:
                return
        self.waiting += more
        self.begun = True
        if not more:
            self.close()

    def take(self, size: int) -> bytearray:
        taken = self.waiting[:size]
        del self.waiting[:size]
        return taken

    def close(self) -> None:
        self.ended = True
        self._close()


class NothingYet(Exception):
    """A wait has outlasted `Pipes.patience`. No byte is lost, so the call can be made again."""


class Pipes:
    """The pipes of one recording, which are awaited together.

    `notify` gets a message if their writer is missing or seems to be stuck.
    """

    def __init__(self, paths: Sequence[str], notify: Callable[[str], object]) -> None:
        self.members = [Pipe(path) for path in paths]
        self.patience = math.inf  # seconds
        self.stopping: Callable[[], bool] = bool  # once true, the pipes end with what has arrived
        self._notify, self._notified = notify, set[str]()
        self._ahead = max(AHEAD_BYTES // len(paths), READ_BYTES)
        self._latest = time.monotonic()  # when something last came

    def wait(self, sizes: dict[Pipe, int]) -> None:
        """Until each of those pipes holds so many bytes, or has ended."""
        if not self.wait_for(sizes, self.patience):
            raise NothingYet

    def wait_for(self, sizes: dict[Pipe, int], seconds: float) -> bool:
        """Likewise, but gives False when the time is up."""
        deadline = time.monotonic() + seconds
        while lacking := [p for p, size in sizes.items() if len(p.waiting) < size and not p.ended]:
            left = deadline - time.monotonic()
            if left <= 0:
                return False
            unended = [pipe for pipe in self.members if not pipe.ended]
            if self.stopping():
                self._read(unended, 0)
                for pipe in unended:
                    pipe.close()
                break
            room = {p: len(p.waiting) < max(self._ahead, sizes.get(p, 0)) for p in unended}
            self._read([pipe for pipe in unended if room[pipe]], min(POLL_SECONDS, left))
            if time.monotonic() - self._latest > STALL_SECONDS:
                self._explain_wait(lacking[0], [pipe for pipe in unended if not room[pipe]])
        return True

    def _explain_wait(self, awaited: Pipe, full: list[Pipe]) -> None:
        """A pause in a pipe that has begun to flow is no fault, unless it holds others up."""
        if full:
            message = (
                f"Waiting for {awaited.name}, which is {self._ahead} bytes behind "
                f"{full[0].name}. Write all pipes at once, or in turns of less than that."
            )
        elif not awaited.begun:
            message = f"Waiting for a program to write to {awaited.name}."
        else:
            return
        if message not in self._notified:
            self._notified.add(message)
            self._notify(message)

    def _read(self, pipes: list[Pipe], seconds: float) -> None:
        poll, by_handle = select.poll(), {pipe.handle: pipe for pipe in pipes}
        for handle in by_handle:
            poll.register(handle, select.POLLIN)
        for handle, _ in poll.poll(1000 * seconds):
            by_handle[handle].read_more()
            self._latest = time.monotonic()

    def peek(self, pipe: Pipe, start: int, size: int) -> bytes:
        """Bytes of a pipe, which stay in it. Fewer only at its end."""
        self.wait({pipe: start + size})
        return bytes(pipe.waiting[start : start + size])
