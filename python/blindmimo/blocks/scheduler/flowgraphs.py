"""The flowgraphs that hold one of this module's blocks. Of any other, nothing is kept.

A top block is known by its identity alone: its class may define equality and truth as it likes.
"""

import gc
import re
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from gnuradio import gr

from ...loading import load_extension
from . import faults

native = load_extension("_blocks")


class InnerLock(NamedTuple):
    """A hierarchical block's `lock`. GNU Radio does not tell which flowgraph it pauses."""

    block: int  # its unique ID
    taken: threading.Event


class Flowgraph:
    """What is known of one `top_block`. It does not keep that alive."""

    def __init__(self, top_block: gr.top_block | None = None) -> None:
        self.top_block = weakref.ref(top_block) if top_block is not None else lambda: None
        self.locks = 0
        self.inner_locks: list[InnerLock] = []  # those that may be its own
        self.unlocked = threading.Event()
        self.unlocked.set()
        self._threads: set[int] = set()  # of the Python blocks that have started and not stopped
        self._changed = threading.Condition()

    @property
    def at_rest(self) -> bool:
        """Whether no Python block of this module is at work in it, or paused."""
        return not (self._threads or self.locks or self.inner_locks)

    def set_locks(self, count: int) -> None:
        self.locks = max(count, 0)
        (self.unlocked.clear if self.locks else self.unlocked.set)()

    def drop_inner_lock(self, lock: InnerLock) -> None:
        with suppress(ValueError):
            self.inner_locks.remove(lock)

    def is_stopping(self) -> bool:
        """Whether the calling block's thread is to end for good, and not for a pause."""
        taken = [lock for lock in list(self.inner_locks) if lock.taken.is_set()]
        if native.stop_requested():
            return not (self.locks or self.inner_locks)
        for lock in taken:  # it has not reached this thread, so it is another flowgraph's
            self.drop_inner_lock(lock)
        return False

    def fail(self, error: BaseException) -> None:
        """Ends the flowgraph. Its `run` or `wait` will raise `error`."""
        faults.report(self.top_block(), self.unlocked, error)

    def set_working(self, working: bool) -> None:
        """Each block calls this on its own thread, first and last."""
        with self._changed:
            (self._threads.add if working else self._threads.discard)(threading.get_ident())
            self._changed.notify_all()

    def await_pause(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._threads <= {threading.get_ident()})


# By the top block's `id`, with the one that was started last at the end.
_adopted: dict[int, tuple[Flowgraph, weakref.finalize]] = {}


def adopted() -> list[Flowgraph]:
    return [flowgraph for flowgraph, _ in list(_adopted.values())]


def flowgraph_of(top_block: gr.top_block) -> Flowgraph | None:
    """None unless it holds one of this module's blocks."""
    entry = _adopted.get(id(top_block))
    return entry[0] if entry else None


def adopt(top_block: gr.top_block) -> Flowgraph:
    """It is about to start or go on with one of this module's blocks, so no lock is left."""
    key = id(top_block)
    if key in _adopted:
        _adopted[key] = _adopted.pop(key)
    else:
        _adopted[key] = (
            Flowgraph(top_block),
            weakref.finalize(top_block, _halt, key, top_block._impl),
        )
    flowgraph, _ = _adopted[key]
    flowgraph.inner_locks.clear()
    flowgraph.set_locks(0)
    return flowgraph


def release(top_block: gr.top_block) -> None:
    """It holds none of this module's blocks any more."""
    if entry := _adopted.pop(id(top_block), None):
        entry[1].detach()


def halt_all() -> None:
    for _, halt in list(_adopted.values()):
        halt()


def _halt(key: int, impl: Any) -> None:
    """GNU Radio's destructor would wait for the blocks while holding the GIL that they need."""
    del _adopted[key]
    gr.top_block_stop_unlocked(impl)
    with suppress(RuntimeError):  # which ends this once no lock is left
        while True:
            gr.top_block_unlock_unlocked(impl)
    gr.top_block_wait_unlocked(impl)


def edges_of(top_block: gr.top_block) -> str:
    """The connections as of its last start or `unlock`, one a line. Empty after a stop."""
    return top_block._impl.edge_list() + top_block._impl.msg_edge_list()


def holds(edges: str, alias: str) -> bool:
    return bool(re.search(rf"(^|->){re.escape(alias)}:", edges, re.MULTILINE))


def top_block_around(alias: str) -> gr.top_block | None:
    """The started top block that a block is connected in, at any depth."""
    for top_block in _top_blocks():
        # Another thread may be half way through making or changing it.
        with suppress(AttributeError, RuntimeError, ValueError):
            if edges_of(top_block) and f'"{alias}"' in native.dot_graph(top_block._impl):
                return top_block
    return None


def _top_blocks() -> Iterator[gr.top_block]:
    """The likeliest first. The others must be searched for, since no list of them is kept."""
    for flowgraph in reversed(adopted()):
        if (top_block := flowgraph.top_block()) is not None:
            yield top_block
    yield from (each for each in gc.get_objects() if issubclass(type(each), gr.top_block))
