"""Ctrl-C and SIGTERM: both end a command at once, but never in the middle of its output."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM arrived."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.signal = number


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
