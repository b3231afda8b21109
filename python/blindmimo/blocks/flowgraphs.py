"""Follows each flowgraph through its start, pauses and end, on behalf of this module's blocks.

GNU Radio tells no block which flowgraph it is in, and has no way to fail one: it logs a block's
error and lets the thread die, so the flowgraph hangs. So `start` and `wait` of `top_block` are
wrapped here, and `lock` and `unlock` of it and of `hier_block2`. Flowgraphs without this module's
blocks see no difference.
"""

import atexit
import functools
import re
import threading
import time
import traceback
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gnuradio import gr

from ..errors import InputError
from ..loading import load_extension
from . import faults
from .memory import Needs

native = load_extension("_blocks")

# GNU Radio's `unlock` frees the old threads even if a `wait` is still joining them, which crashes.
# Nothing tells when that is done, so it gets many times what it needs on a busy machine.
JOIN_SECONDS = 0.05
NO_ROOM = "The buffers do not fit in memory"


class Flowgraph:
    """What is known of one `top_block`. It does not keep that alive."""

    inner_locks = 0  # taken by hierarchical blocks, which do not know what flowgraph they are in

    def __init__(self, top_block: gr.top_block | None = None) -> None:
        self.top_block = weakref.ref(top_block) if top_block is not None else lambda: None
        self.has_ours = False  # whether it has run any of this module's blocks
        self.locks = self.waiters = 0
        self.unlocked = threading.Event()
        self.unlocked.set()
        self._threads: set[int] = set()  # of the Python blocks that have started and not stopped
        self._changed = threading.Condition()

    @property
    def locked(self) -> bool:
        return self.locks + Flowgraph.inner_locks > 0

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


class _Launch(threading.local):
    """The flowgraph that this thread is starting or unlocking."""

    flowgraph: Flowgraph | None = None
    edges: str | None = None  # as they were before an `unlock`
    handover: Any = None
    largest: Needs | None = None


_launch = _Launch()
_known: "weakref.WeakKeyDictionary[gr.top_block, Flowgraph]" = weakref.WeakKeyDictionary()
_blocks: dict[str, tuple[Flowgraph | None, Needs]] = {}  # by alias, as of their latest start
_gnuradio = {name: getattr(gr.top_block, name) for name in ("start", "unlock", "wait")}


def _flowgraph_of(top_block: gr.top_block) -> Flowgraph:
    if top_block not in _known:
        _known[top_block] = flowgraph = Flowgraph(top_block)
        # GNU Radio would wait for the blocks while holding the GIL that they need.
        weakref.finalize(top_block, _halt, top_block._impl, flowgraph)
        # Newer releases copy `lock` to each object, which hides ours if that was made first.
        if vars(top_block).get("lock") == top_block._impl.lock:
            del top_block.lock
    return _known[top_block]


def _halt(impl: Any, flowgraph: Flowgraph) -> None:
    if flowgraph.has_ours:
        gr.top_block_stop_unlocked(impl)
        while flowgraph.locks:
            flowgraph.locks -= 1
            gr.top_block_unlock_unlocked(impl)
        gr.top_block_wait_unlocked(impl)


@contextmanager
def _launching(flowgraph: Flowgraph | None, edges: str | None = None) -> Iterator[None]:
    _launch.flowgraph, _launch.edges = flowgraph, edges
    try:
        yield
    except MemoryError as error:
        if isinstance(error, InputError) or _launch.largest is None:
            raise
        raise _launch.largest.error(NO_ROOM) from None
    finally:
        vars(_launch).clear()


def _checked(alias: str, block: Any, frame_bytes: int, buffer_bytes: int) -> bool:
    """One of this module's blocks is about to start. `block` is None if it is written in C++.

    Returns whether it is being added to a running flowgraph.
    """
    needs = Needs(max(buffer_bytes, 2 * frame_bytes), frame_bytes, alias)  # or in its own queue
    needs.check()
    _blocks[alias] = _launch.flowgraph, needs
    _launch.largest = max(needs, _launch.largest or needs)
    if _launch.flowgraph is not None:
        _launch.flowgraph.has_ours = True
        if block is not None:
            block.flowgraph = _launch.flowgraph  # before any block starts, so that all can see it
    if _launch.edges is None:
        return False
    if _launch.handover is None:  # a new block may be joining streams that had none of ours
        writers = re.findall(r"^(.+?):\d+->.*:\d+$", _launch.edges, re.MULTILINE)
        _launch.handover = native.note_streams(writers)
    return not _holds(_launch.edges, alias)


def starting(alias: str) -> tuple[Flowgraph, Needs]:
    """The flowgraph of a block that is starting, and what the block needs."""
    flowgraph, needs = _blocks[alias]
    if flowgraph is None:  # a hierarchical block was unlocked, and does not know what it is in
        graphs = reversed(list(_known.items()))
        found = (each for top, each in graphs if _holds(_edges(top), alias))
        flowgraph = next(found, Flowgraph())
        flowgraph.has_ours = True
    return flowgraph, needs


def _edges(top_block: gr.top_block) -> str:
    return f"{top_block.edge_list()}\n{top_block.msg_edge_list()}"


def _holds(edges: str, alias: str) -> bool:
    return bool(re.search(rf"(^|->){re.escape(alias)}:", edges, re.MULTILINE))


def _failed(alias: str, message: str, out_of_memory: bool) -> None:
    """A block could not get a buffer large enough at its input."""
    flowgraph, needs = starting(alias)
    error = needs.error(NO_ROOM) if out_of_memory else InputError(message)
    gr.logger(alias).error(str(error))
    flowgraph.fail(error)


@functools.wraps(_gnuradio["start"])
def _start(top_block: gr.top_block, *arguments: Any, **keywords: Any) -> None:
    with _launching(_flowgraph_of(top_block)):
        _gnuradio["start"](top_block, *arguments, **keywords)


def _lock(top_block: gr.top_block) -> None:
    """Pauses the flowgraph until `unlock`, so that its connections can be changed."""
    flowgraph = _flowgraph_of(top_block)
    flowgraph.locks += 1
    flowgraph.unlocked.clear()
    top_block._impl.lock()
    flowgraph.await_pause()  # or a block would still be sending messages to ports being changed


@functools.wraps(_gnuradio["unlock"])
def _unlock(top_block: gr.top_block) -> None:
    flowgraph = _flowgraph_of(top_block)
    if flowgraph.has_ours and flowgraph.waiters:
        time.sleep(JOIN_SECONDS)
    try:
        with _launching(flowgraph, _edges(top_block)):
            _gnuradio["unlock"](top_block)
    finally:
        flowgraph.locks = max(flowgraph.locks - 1, 0)
        if not flowgraph.locks:
            flowgraph.unlocked.set()


def _lock_from_inside(block: gr.hier_block2) -> None:
    """Pauses the flowgraph that holds this block."""
    Flowgraph.inner_locks += 1
    block._impl.lock()


def _unlock_from_inside(block: gr.hier_block2) -> None:
    """Lets the flowgraph that holds this block go on."""
    try:
        with _launching(None):
            native.unlock(block._impl)  # GNU Radio's own holds the GIL, and waits for Python blocks
    finally:
        Flowgraph.inner_locks = max(Flowgraph.inner_locks - 1, 0)


@functools.wraps(_gnuradio["wait"])
def _wait(top_block: gr.top_block) -> None:
    flowgraph = _flowgraph_of(top_block)
    flowgraph.waiters += 1
    try:
        _gnuradio["wait"](top_block)
    finally:
        flowgraph.waiters -= 1
    if (error := faults.take(top_block)) is not None:
        raise error


def _at_exit() -> None:
    """Stops what still runs, which would crash Python's exit, and fails if a fault went unseen."""
    for top_block, flowgraph in list(_known.items()):
        _halt(top_block._impl, flowgraph)
    if (error := faults.take()) is not None:
        native.fail_at_exit()
        traceback.print_exception(error)


native.observe_starts(_checked, _failed)
gr.top_block.start, gr.top_block.wait = _start, _wait
gr.top_block.lock, gr.top_block.unlock = _lock, _unlock
gr.hier_block2.lock, gr.hier_block2.unlock = _lock_from_inside, _unlock_from_inside
atexit.register(_at_exit)
