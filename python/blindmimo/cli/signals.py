"""Ctrl-C, SIGTERM and SIGHUP: each ends a command soon, but never in the middle of its output."""

import atexit
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar


class _Closable(Protocol):
    def close(self) -> None: ...


Result = TypeVar("Result")
Opened = TypeVar("Opened", bound=_Closable)

# A signal that lands on another thread wakes nobody, so a wait looks up this often.
POLL_SECONDS = 0.1
GRACE_SECONDS = 0.4  # for abandoned work to end. Only a very large frame takes longer.
WIND_DOWN_SECONDS = 1.0  # to write what is held back, likewise
ECHO_SECONDS = 0.5  # a closing terminal sends its signal twice within this, as does timeout(1)

_abandoned: list[tuple[Future, int]] = []  # work that an interruption left, with the exit status


class Interrupted(KeyboardInterrupt):
    """One of the signals arrived."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.status = 128 + number  # as shells report it


class _Handler(threading.local):
    """What the signals do now. Only the main thread receives them."""

    def __init__(self) -> None:
        self.number: int | None = None  # of the first that came
        self.patience = 0.0  # seconds that the command then has to end by itself
        self.holds = 0
        self._since, self._due = 0.0, False
        self._on_alarm: Any = None

    def __call__(self, number: int, frame: object) -> None:
        if self.number is None:
            self.number, self._since = number, time.monotonic()
            if self.patience:
                self._on_alarm = signal.signal(signal.SIGALRM, self)
                signal.setitimer(signal.ITIMER_REAL, self.patience)
                return
        elif time.monotonic() - self._since < ECHO_SECONDS:
            return
        self._due = True
        self.raise_if_due()

    def raise_if_due(self) -> None:
        if self._due and self.number and not self.holds:
            self._due = False
            raise Interrupted(self.number)

    def end_patience(self) -> None:
        self.patience = 0.0
        if self._on_alarm is not None:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, self._on_alarm)
            self._on_alarm = None


_handler = _Handler()


@contextmanager
def interruptible(final: bool = False) -> Iterator[None]:
    """Inside, each of the signals raises Interrupted.

    If the block is the process's `final` one, the echo of a signal does nothing after it either.
    """
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        numbers.append(signal.SIGHUP)
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, _handler) for number in numbers}
    try:
        yield
    finally:
        if not (final and ending()):
            for number, handler in before.items():
                signal.signal(number, handler)
            _handler.number = None


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Holds Interrupted back until the end of the block, so that its writes stay whole."""
    _handler.holds += 1
    try:
        yield
    finally:
        _handler.holds -= 1
    _handler.raise_if_due()


@contextmanager
def safely_closed(opening: Callable[[], Opened]) -> Iterator[Opened]:
    """What `opening` gives, closed at the end. Neither step is interrupted."""
    opened = None
    try:
        with uninterrupted():
            opened = opening()
        yield opened
    finally:
        if opened is not None:
            with uninterrupted():
                opened.close()


@contextmanager
def winding_down(seconds: float = WIND_DOWN_SECONDS) -> Iterator[None]:
    """Inside, a signal only makes `ending` true, so that the block can write what it holds back.

    Interrupted is raised at the block's end, after those seconds, or at a second signal.
    """
    _handler.patience = seconds
    try:
        yield
    finally:
        _handler.end_patience()
    if _handler.number:
        raise Interrupted(_handler.number)


def ending() -> bool:
    """Whether a signal has come."""
    return _handler.number is not None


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
