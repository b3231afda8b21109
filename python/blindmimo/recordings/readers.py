"""Whether another program has opened a file that is being written, by Linux's inotify."""

import ctypes
import os
import select
import weakref
from pathlib import Path

IN_OPEN = 0x20


class ReaderWatch:
    """It sees no reader on another machine, and none at all if the system has no watch to spare."""

    def __init__(self, path: Path) -> None:
        self._events = select.poll()
        libc = ctypes.CDLL(None)
        if (handle := libc.inotify_init1(os.O_CLOEXEC)) >= 0:
            weakref.finalize(self, os.close, handle)
            libc.inotify_add_watch(handle, os.fsencode(path), IN_OPEN)
            self._events.register(handle, select.POLLIN)

    @property
    def opened(self) -> bool:
        """At any time since the watch began: a reader may open the file anew for each piece."""
        return bool(self._events.poll(0))
