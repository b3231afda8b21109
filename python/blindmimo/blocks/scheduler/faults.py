"""Errors of blocks that nobody has seen yet. Each ends its flowgraph, and waits to be raised."""

import sys
import threading
from contextlib import suppress

from gnuradio import gr

# The blocks downstream get this long to finish the frames done, before all are stopped.
GRACE_SECONDS = 0.5


class _Fault:
    """One error, and the thread that ends its flowgraph."""

    def __init__(
        self, top_block: gr.top_block | None, unlocked: threading.Event, error: BaseException
    ) -> None:
        self.top_block, self.error = top_block, error
        self._unlocked, self._settled = unlocked, threading.Event()
        self._thread = threading.Thread(target=self._shut_down, daemon=True)
        with suppress(RuntimeError):  # no thread starts at exit, or without memory
            self._thread.start()

    def settle(self) -> None:
        """Forgets it. Its traceback could otherwise keep the program's files open at exit."""
        with suppress(ValueError):  # two threads may have waited
            _unseen.remove(self)
        self._settled.set()
        if self._thread.is_alive():
            self._thread.join()

    def _shut_down(self) -> None:
        """Stops the branches that the failed block's end does not reach, and a Qt window."""
        if self.top_block is None or self._settled.wait(GRACE_SECONDS):
            return
        while not self._unlocked.wait(GRACE_SECONDS):  # `wait` would miss a stop during a lock
            if self._settled.is_set():
                return
        self.top_block.stop()
        qt = sys.modules.get("PyQt5.QtCore")
        if qt is not None and isinstance(self.top_block, qt.QObject):
            application = qt.QCoreApplication.instance()
            qt.QMetaObject.invokeMethod(application, "quit", qt.Qt.QueuedConnection)


_unseen: list[_Fault] = []


def report(top_block: gr.top_block | None, unlocked: threading.Event, error: BaseException) -> None:
    """Keeps `error` for `take`, and stops the flowgraph once that is `unlocked`."""
    _unseen.append(_Fault(top_block, unlocked, error))


def take(top_block: gr.top_block | None = None) -> BaseException | None:
    """The first unseen error of one flowgraph, or of any. All its errors then count as seen."""
    faults = [each for each in _unseen if top_block is None or each.top_block is top_block]
    for fault in faults:
        fault.settle()
    return faults[0].error if faults else None
