"""Ctrl-C and SIGTERM: both end a command at once, but never in the middle of its output."""

import atexit
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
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


def abandonable(work: Callable[..., Result], *arguments: object) -> Result:
    """`work(*arguments)` on another thread, so that a signal need not wait for native code."""
    if threading.current_thread() is not threading.main_thread():
        return work(*arguments)
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work(*arguments))
        except BaseException as error:
            future.set_exception(error)

    try:
        _worker(os.getpid()).put(run)
        while not future.done():
            wait([future], POLL_SECONDS)
    except Interrupted as stop:
        _abandoned.append((future, stop.status))
        _worker.cache_clear()
        raise
    return future.result()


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
