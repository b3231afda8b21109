"""Keeps BLAS to one thread. On small matrices its helpers only spin, and on a busy machine a
product waits for them many times as long as it computes."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock, _limit = threading.Lock(), ExitStack()
_inside = 0


@cache
def _libraries() -> Any:
    from .pools import Pools  # importing the package needs only numpy and scipy

    return Pools()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the last thread to leave lifts it."""
    global _inside
    with _lock:
        if not _inside:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _inside += 1
    try:
        yield
    finally:
        with _lock:
            _inside -= 1
            if not _inside:
                _limit.close()
