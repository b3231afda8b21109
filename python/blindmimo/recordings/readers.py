"""Whether another program has opened a file that is being written, by Linux's inotify."""

import ctypes
import os
import select
import weakref
from collections.abc import Callable
from pathlib import Path

IN_OPEN = 0x20


class ReaderWatch:
    """It sees no reader on another machine, and none at all if the system has no watch to spare."""

    def __init__(self, path: Path) -> None:
        self._path, self._was_opened = path, False
        self._events = select.poll()
        self._close: Callable[[], object] = object
        self.resume()

    @property
    def opened(self) -> bool:
        """At any time while it watched: a reader may open the file anew for each piece."""
        return self._was_opened or bool(self._events.poll(0))

    def pause(self) -> None:
        self._was_opened, self._events = self.opened, select.poll()
        self._close()

    def resume(self) -> None:
        """Watches the file that now has the name."""
        self._close()
        self._events, libc = select.poll(), ctypes.CDLL(None)
        if (handle := libc.inotify_init1(os.O_CLOEXEC)) >= 0:
            self._close = weakref.finalize(self, os.close, handle)
            libc.inotify_add_watch(handle, os.fsencode(self._path), IN_OPEN)
            self._events.register(handle, select.POLLIN)
