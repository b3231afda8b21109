"""Shares long jobs in Python with helper processes, where threads would only wait for the GIL.

multiprocessing's pools would import the caller's script again, or fork a flowgraph's threads.
"""

import atexit
import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection, Pipe
from typing import Any, TypeVar

IDLE_SECONDS = 10.0  # after which a helper ends
POLL_SECONDS = 0.005

Item = TypeVar("Item")
Result = TypeVar("Result")


def shared_map(work: Callable[[Item], Result], items: Sequence[Item], cores: int) -> list[Result]:
    """`work` on each item, here and in up to `cores` − 1 helpers. All of it must pickle.

    No helper is waited for while it starts. What one fails at is done here, and so raises here.
    """
    waiting, results = deque(range(len(items))), dict[int, Result]()

    def drain(run: Callable[[Item], Result]) -> None:
        while (index := _take(waiting)) is not None:
            results[index] = run(items[index])

    def employ() -> None:
        spares = _spares(os.getpid())
        with suppress(OSError, EOFError):
            helper = _Helper.among(spares)
            try:
                while waiting and not helper.is_ready():
                    pass
                drain(lambda item: helper.run(work, item))
            except BaseException:
                helper.close()
                raise
            spares.append(helper)

    helpers = min(cores, len(items)) - 1
    if helpers > 0:
        with ThreadPoolExecutor(helpers) as pool:
            employed = [pool.submit(employ) for _ in range(helpers)]
            try:
                drain(work)
            finally:
                waiting.clear()
        for each in employed:
            each.result()
    return [results[n] if n in results else work(item) for n, item in enumerate(items)]


class _Helper:
    def __init__(self) -> None:
        self._pipe, theirs = Pipe()
        self._is_ready = False
        # Its path is set first, since Python's own begins with the current folder.
        code = f"import sys; sys.path[:] = {list(map(str, sys.path))!r}; "
        code += f"from {__name__} import serve; serve({theirs.fileno()})"
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", code],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is its caller's to handle
            )

    @classmethod
    def among(cls, spares: deque["_Helper"]) -> "_Helper":
        """One that still runs, or a new one."""
        while helper := _take(spares):
            if helper._process.poll() is None:
                return helper
            helper.close()
        return cls()

    def is_ready(self) -> bool:
        self._is_ready = self._is_ready or self._pipe.poll(POLL_SECONDS) and self._pipe.recv()
        return self._is_ready

    def run(self, work: Callable[[Item], Result], item: Item) -> Result:
        self._pipe.send((work, item))
        return self._pipe.recv()

    def close(self) -> None:
        self._pipe.close()
        self._process.kill()
        self._process.wait()


def serve(descriptor: int) -> None:
    """A helper's life. It also ends with its caller, whose pipe then closes."""
    pipe = Connection(descriptor)
    pipe.send(True)
    while pipe.poll(IDLE_SECONDS):
        work, item = pipe.recv()
        pipe.send(work(item))


def _take(queue: deque[Any]) -> Any:
    try:
        return queue.popleft()
    except IndexError:
        return None


@cache
def _spares(process: int) -> deque[_Helper]:
    """A forked copy has none of its parent's."""
    return deque()


@atexit.register
def _close_spares() -> None:
    while helper := _take(_spares(os.getpid())):
        helper.close()
