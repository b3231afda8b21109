"""Makes an error inside a Python block end its flowgraph, and reach whoever waits for it.

GNU Radio only logs such an error and lets the block's thread die, so the flowgraph hangs. It
tells no block which flowgraph it is in, and has no way to fail one. So `top_block.wait` is
wrapped here, to raise what a block has reported. Flowgraphs without a fault see no difference.
"""

import atexit
import contextlib
import functools
import gc
import os
import re
import sys
import threading
import traceback
import weakref
from dataclasses import dataclass, field

from gnuradio import gr

# The blocks downstream get this long to finish the frames done, before all are stopped.
GRACE_SECONDS = 0.5


@dataclass(eq=False)
class _Fault:
    flowgraph: gr.top_block | None
    error: BaseException
    raised: threading.Event = field(default_factory=threading.Event)


_faults: list[_Fault] = []
_gnuradio_wait = gr.top_block.wait
running: "weakref.WeakSet[gr.basic_block]" = weakref.WeakSet()


def report(block: gr.basic_block, error: BaseException) -> None:
    """Ends the flowgraph that holds `block`. Its `run` or `wait` will raise `error`."""
    block.logger.error(f"{type(error).__name__}: {error}")
    fault = _Fault(flowgraph_of(block), error)
    _faults.append(fault)
    threading.Thread(target=_shut_down, args=(fault,), daemon=True).start()


def flowgraph_of(block: gr.basic_block) -> gr.top_block | None:
    """The flowgraph that holds `block`, once that has started."""
    for graph in gc.get_objects():
        if issubclass(type(graph), gr.top_block) and "_impl" in vars(graph) and holds(graph, block):
            return graph
    return None


def holds(flowgraph: gr.top_block, block: gr.basic_block) -> bool:
    # Both lists are of the flattened graph, and empty before it starts.
    edges = flowgraph.edge_list() + flowgraph.msg_edge_list()
    return bool(re.search(rf"(^|->){re.escape(block.alias())}:", edges, re.MULTILINE))


def _shut_down(fault: _Fault) -> None:
    """Stops the branches that the failed block's end does not reach, and a Qt window."""
    if fault.flowgraph is None or fault.raised.wait(GRACE_SECONDS):
        return
    fault.flowgraph.stop()
    qt = sys.modules.get("PyQt5.QtCore")
    if qt is not None and isinstance(fault.flowgraph, qt.QObject):
        application = qt.QCoreApplication.instance()
        qt.QMetaObject.invokeMethod(application, "quit", qt.Qt.QueuedConnection)


@functools.wraps(_gnuradio_wait)
def _wait(flowgraph: gr.top_block) -> None:
    _gnuradio_wait(flowgraph)
    own = [fault for fault in _faults if fault.flowgraph is flowgraph]
    for fault in own:
        _faults.remove(fault)
        fault.raised.set()
    if own:
        raise own[0].error


def _at_exit() -> None:
    """Stops what still runs, which would crash Python's exit, and fails if a fault went unseen."""
    for block in list(running):
        if block in running and (flowgraph := flowgraph_of(block)) is not None:
            flowgraph.stop()
            _gnuradio_wait(flowgraph)
    if _faults:
        traceback.print_exception(_faults[0].error)
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
        os._exit(1)  # an exit handler has no other way to set the status


gr.top_block.wait = _wait
atexit.register(_at_exit)
