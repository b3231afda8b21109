"""Ctrl-C and SIGTERM: both end a command at once, but never in the middle of its output."""

import atexit
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache, partial
from queue import SimpleQueue
from typing import TypeVar

Result = TypeVar("Result")

# A signal that lands on another thread wakes nobody, so a wait looks up this often.
POLL_SECONDS = 0.1
GRACE_SECONDS = 0.4  # for abandoned work to end. Only a very large frame takes longer.

_abandoned: list[tuple[Future, int]] = []  # work that an interruption left, with the exit status


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM arrived."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.status = 128 + number  # as shells report it


def _interrupt(number: int) -> None:
    raise Interrupted(number)


@contextmanager
def _handled_by(action: Callable[[int], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # it alone receives signals
        yield
        return
    before = {
        number: signal.signal(number, lambda number, _: action(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def interruptible() -> AbstractContextManager[None]:
    """Inside, either signal raises Interrupted."""
    return _handled_by(_interrupt)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Holds either signal back until the end of the block, so that its writes stay whole."""
    arrived: list[int] = []
    with _handled_by(arrived.append):
        yield
    if arrived:
        raise Interrupted(arrived[0])


@cache
def _worker(process: int) -> SimpleQueue[Callable[[], None]]:
    """One thread for all the work, which so keeps its memory and its helpers."""
    jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def serve() -> None:
        while True:
            jobs.get()()

    threading.Thread(target=serve, daemon=True).start()
    return jobs


def in_turn(
    jobs: Iterable[Callable[[], Result]], ahead: bool = False
) -> Generator[Result, None, None]:
    """Runs the jobs on another thread, so that a signal need not wait for native code.

    With `ahead`, the next one runs while the caller uses a result.
    """
    if threading.current_thread() is not threading.main_thread():
        yield from (job() for job in jobs)
        return
    begun = deque[Future[Result]]()

    def finished(kept: int) -> Iterator[Result]:
        while len(begun) > kept:
            while not begun[0].done():
                wait([begun[0]], POLL_SECONDS)
            yield begun.popleft().result()

    try:
        for job in _with_error(jobs):
            begun.append(future := Future[Result]())
            _worker(os.getpid()).put(partial(_fulfil, future, job))
            yield from finished(ahead)
        yield from finished(0)
    except BaseException as error:
        if running := [each for each in reversed(begun) if not each.cancel() and not each.done()]:
            _abandoned.extend((each, _status_of(error)) for each in running)
            _worker.cache_clear()
        raise


def _with_error(jobs: Iterable[Callable[[], Result]]) -> Iterator[Callable[[], Result]]:
    """An error in making one is raised in its turn, after the results before it."""
    try:
        yield from jobs
    except Exception as error:
        failed = Future[Result]()
        failed.set_exception(error)
        yield failed.result


def _status_of(error: BaseException | None) -> int:
    while error and not isinstance(error, Interrupted):
        error = error.__context__
    return error.status if isinstance(error, Interrupted) else 1


def _fulfil(future: Future[Result], job: Callable[[], Result]) -> None:
    try:
        if future.set_running_or_notify_cancel():
            future.set_result(job())
    except BaseException as error:
        future.set_exception(error)


@atexit.register
def _leave_abandoned_work() -> None:
    """The interpreter's shutdown aborts if native code returns in the middle of it.

    So the work gets a moment to end. Native code cannot be stopped, and if it needs longer, the
    shutdown is skipped. The command's files are closed by then.
    """
    for future, status in _abandoned:
        with suppress(KeyboardInterrupt):
            wait([future], GRACE_SECONDS)
        if not future.done():
            os._exit(status)
