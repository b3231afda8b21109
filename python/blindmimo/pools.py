"""Finds the thread pools of the loaded libraries, such as BLAS."""

import os
from pathlib import Path

import threadpoolctl

_MAPS = Path("/proc/self/maps")
_POOLED = tuple(threadpoolctl._ALL_PREFIXES)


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
