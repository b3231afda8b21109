"""Keeps BLAS to one thread. On small matrices its helpers only spin, and on a busy machine a
product waits for them many times as long as it computes."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import threadpoolctl

_MAPS = Path("/proc/self/maps")
_POOLED = tuple(threadpoolctl._ALL_PREFIXES)
_lock, _limit = threading.Lock(), ExitStack()
_inside = 0


class Pools(threadpoolctl.ThreadpoolController):
    """The thread pools of the libraries that are loaded now. Use no other part of threadpoolctl.

    Its older releases list them in a Python callback, under the loader's lock. That deadlocks with
    any thread that holds the GIL and wants the lock, as numpy and C++ exceptions do.
    """

    def _find_libraries_with_dl_iterate_phdr(self) -> None:
        if not _MAPS.exists():
            super()._find_libraries_with_dl_iterate_phdr()
            return
        rows = (line.split(maxsplit=5) for line in os.fsdecode(_MAPS.read_bytes()).splitlines())
        for path in dict.fromkeys(row[5] for row in rows if len(row) == 6):
            # Each look at a file gives up the GIL, which a busy flowgraph is slow to give back.
            if Path(path).name.startswith(_POOLED) and os.path.exists(path):
                self._make_controller_from_path(path)


_libraries = cache(Pools)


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
