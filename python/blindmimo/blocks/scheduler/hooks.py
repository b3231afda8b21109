"""Follows a flowgraph through its start, pauses and end, on behalf of this module's blocks.

GNU Radio tells no block which flowgraph it is in, and has no way to fail one: it logs a block's
error and lets the thread die, so the flowgraph hangs. So `install` wraps `start`, `lock`, `unlock`
and `wait`. A flowgraph is adopted when GNU Radio checks the topology of one of this module's blocks
in it. For any other, each wrapper comes down to GNU Radio's own method.
"""

import atexit
import functools
import re
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import MethodType
from typing import Any

from gnuradio import gr

from ...errors import InputError
from ..memory import Needs
from . import faults, flowgraphs
from .flowgraphs import Flowgraph, InnerLock, flowgraph_of, native

# GNU Radio's `unlock` frees the old threads even if a `wait` is still joining them, which crashes.
# Nothing tells when that is done, so it gets many times what it needs on a busy machine.
JOIN_SECONDS = 0.05
NO_ROOM = "The buffers do not fit in memory"
UNCHECKED = (
    "gr-blindmimo was not checked against this GNU Radio ({}), and leaves its buffers alone. So "
    "lock() and unlock() lose the items on their way, and a stream that bypasses a block may need "
    "set_min_output_buffer. The releases 3.10.5 to 3.10.12 have neither limit."
)


@dataclass
class _Launch:
    """A `start` or an `unlock` that is under way. All but the first two are set on adoption."""

    top_block: gr.top_block | None = None  # None if the call was a hierarchical block's
    unlocking: bool = False
    flowgraph: Flowgraph | None = None
    edges: str | None = None  # as they were before the `unlock`
    handover: Any = None
    largest: Needs | None = None


class _Thread(threading.local):
    launch: _Launch | None = None


_thread = _Thread()
_blocks: dict[str, tuple[Flowgraph, Needs]] = {}  # by alias, as of their latest start
_gnuradio: dict[str, Callable[..., Any]] = {}  # the methods of `top_block` that are wrapped
_installing = threading.Lock()


def install() -> None:
    """Each block calls this when it is made, so that an import alone changes nothing."""
    with _installing:
        if _gnuradio:
            return
        native.check_release(gr.version())
        if not native.uses_protected_fields():
            gr.logger("blindmimo").warn(UNCHECKED.format(gr.version()))
        native.observe_starts(_checked, _failed)
        for name, wrapper in (("start", _start), ("unlock", _unlock), ("wait", _wait)):
            _gnuradio[name] = getattr(gr.top_block, name)
            setattr(gr.top_block, name, functools.wraps(_gnuradio[name])(wrapper))
        gr.hier_block2.lock = _Forwarded("lock", _lock)
        gr.hier_block2.unlock = _Forwarded("unlock", _unlock_from_inside)
        atexit.register(_at_exit)


def starting(alias: str) -> tuple[Flowgraph, Needs]:
    """The flowgraph of a block that is starting, and what the block needs."""
    return _blocks[alias]


class _Forwarded:
    """Wraps a method that `hier_block2` does not have, but forwards to its C++ half.

    Newer releases copy such methods to each object, which would hide a plain one. Anything else of
    that name, in the object or in one of its other classes, keeps its place.
    """

    def __init__(self, name: str, wrapper: Callable[[Any], None]) -> None:
        self._name, self._wrapper = name, wrapper

    def __get__(self, block: Any, owner: type | None = None) -> Any:
        if block is None and owner in (gr.hier_block2, gr.top_block):
            return self._wrapper
        if block is None:  # or a dataclass would take this for the default of a field `lock`
            return getattr(super(gr.hier_block2, owner), self._name)
        own = vars(block).get(self._name)
        copied = isinstance(getattr(own, "__self__", None), gr.hier_block2_pb)
        if self._name in vars(block) and not copied:
            return own
        return getattr(super(gr.hier_block2, block), self._name, MethodType(self._wrapper, block))

    def __set__(self, block: Any, value: Any) -> None:
        vars(block)[self._name] = value

    def __delete__(self, block: Any) -> None:
        vars(block).pop(self._name, None)


@contextmanager
def _launching(launch: _Launch) -> Iterator[None]:
    outer, _thread.launch = _thread.launch, launch
    try:
        yield
    except MemoryError as error:
        if isinstance(error, InputError) or launch.largest is None:
            raise
        raise launch.largest.error(NO_ROOM) from None
    finally:
        _thread.launch, launch.handover = outer, None
    if launch.flowgraph is None and (before := flowgraph_of(launch.top_block)) and before.at_rest:
        flowgraphs.release(launch.top_block)


def _checked(alias: str, block: Any, frame_bytes: int, buffer_bytes: int) -> bool:
    """One of this module's blocks is about to start. `block` is None if it is written in C++.

    Returns whether it is being added to a running flowgraph.
    """
    needs = Needs(max(buffer_bytes, 2 * frame_bytes), frame_bytes, alias)  # or in its own queue
    needs.check()
    launch = _thread.launch or _Launch()
    flowgraph = launch.flowgraph = launch.flowgraph or _adopt(launch, alias)
    launch.largest = max(needs, launch.largest or needs)
    _blocks[alias] = flowgraph, needs
    if block is not None:
        block.flowgraph = flowgraph  # before any block starts, so that all can see it
    return launch.edges is not None and not flowgraphs.holds(launch.edges, alias)


def _adopt(launch: _Launch, alias: str) -> Flowgraph:
    if launch.top_block is None:
        launch.top_block = flowgraphs.top_block_around(alias)
    if launch.top_block is None:
        return Flowgraph()
    if launch.unlocking:  # a new block may be joining streams that had none of ours
        launch.edges = flowgraphs.edges_of(launch.top_block)
        writers = re.findall(r"^(.+?):\d+->.*:\d+$", launch.edges, re.MULTILINE)
        launch.handover = native.note_streams(writers)
    return flowgraphs.adopt(launch.top_block)


def _failed(alias: str, message: str, out_of_memory: bool) -> None:
    """A block could not get a buffer large enough at its input."""
    flowgraph, needs = starting(alias)
    error = needs.error(NO_ROOM) if out_of_memory else InputError(message)
    gr.logger(alias).error(str(error))
    flowgraph.fail(error)


def _start(self: gr.top_block, *arguments: Any, **keywords: Any) -> Any:
    with _launching(_Launch(self)):
        return _gnuradio["start"](self, *arguments, **keywords)


def _lock(self: gr.hier_block2) -> None:
    """Pauses the flowgraph until `unlock`, so that its connections can be changed."""
    if not isinstance(self, gr.top_block):
        _lock_from_inside(self)
    elif flowgraph := flowgraph_of(self):
        flowgraph.set_locks(flowgraph.locks + 1)
        self._impl.lock()
        flowgraph.await_pause()  # or a block would still be sending messages to ports being changed
    else:
        self._impl.lock()


def _unlock(self: gr.top_block) -> Any:
    flowgraph = flowgraph_of(self)
    # Each `wait` has a thread of its own, also one that began before the flowgraph was adopted.
    if flowgraph and any(vars(each).get("tb") is self._impl for each in threading.enumerate()):
        time.sleep(JOIN_SECONDS)
    with _launching(_Launch(self, unlocking=True)):
        try:
            return _gnuradio["unlock"](self)
        finally:
            if flowgraph:
                flowgraph.set_locks(flowgraph.locks - 1)


def _lock_from_inside(block: gr.hier_block2) -> None:
    lock = InnerLock(block._impl.unique_id(), threading.Event())
    for flowgraph in flowgraphs.adopted():
        flowgraph.inner_locks.append(lock)
    block._impl.lock()
    lock.taken.set()


def _unlock_from_inside(self: gr.hier_block2) -> None:
    """Lets the flowgraph that holds this block go on."""
    block = self._impl.unique_id()
    try:
        with _launching(_Launch(unlocking=True)):
            native.unlock(self._impl)  # GNU Radio's own holds the GIL, and waits for Python blocks
    finally:
        for flowgraph in flowgraphs.adopted():
            if own := [each for each in flowgraph.inner_locks if each.block == block]:
                flowgraph.drop_inner_lock(own[0])


def _wait(self: gr.top_block, *arguments: Any, **keywords: Any) -> Any:
    result = _gnuradio["wait"](self, *arguments, **keywords)
    if (error := faults.take(self)) is not None:
        raise error
    return result


def _at_exit() -> None:
    """Stops what still runs, which would crash Python's exit, and fails if a fault went unseen."""
    flowgraphs.halt_all()
    if (error := faults.take()) is not None:
        native.fail_at_exit()
        traceback.print_exception(error)
