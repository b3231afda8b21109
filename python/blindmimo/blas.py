"""Keeps BLAS to one thread. On small matrices its helpers only spin, and on a busy machine a
product waits for them many times as long as it computes.

The libraries are found in the process's memory map. threadpoolctl's older releases list them in a
Python callback, under the loader's lock. That deadlocks with any thread that holds the GIL and
wants the lock, as numpy and C++ exceptions do.
"""

import ctypes
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

_MAPS = Path("/proc/self/maps")
_FILES = re.compile(rb"/.*/lib(?:scipy_)?(?:openblas|blas|blis|flexiblas|mkl_rt)[^/\n]*$", re.M)
# What gets and sets each library's threads, and names its processor. The OpenBLAS in PyPI's numpy
# and scipy has a prefix or a suffix on each name.
_CALLS = [
    *(
        ("openblas", *(f"{prefix}openblas_{call}{suffix}" for call in calls))
        for calls in [("get_num_threads", "set_num_threads", "get_corename")]
        for prefix in ("", "scipy_")
        for suffix in ("", "64_")
    ),
    ("mkl", "MKL_Get_Max_Threads", "MKL_Set_Num_Threads", ""),
    ("blis", "bli_thread_get_num_threads", "bli_thread_set_num_threads", ""),
    ("flexiblas", "flexiblas_get_num_threads", "flexiblas_set_num_threads", ""),
]


@dataclass(frozen=True)
class Blas:
    name: str
    get_threads: Any
    set_threads: Any


_lock = threading.Lock()
_before: list[tuple[Blas, int]] = []
_inside = 0


def loaded() -> list[Blas]:
    """The libraries with threads that are loaded now."""
    found: dict[int | None, Blas] = {}
    for path in dict.fromkeys(_FILES.findall(_MAPS.read_bytes()) if _MAPS.exists() else ()):
        with suppress(OSError):  # such as a file that an upgrade has replaced
            library = ctypes.PyDLL(os.fsdecode(path), os.RTLD_NOLOAD)
            for name, getter, setter, core in _CALLS:
                if hasattr(library, getter) and hasattr(library, setter):
                    if core and hasattr(library, core):
                        name += f" {ctypes.PYFUNCTYPE(ctypes.c_char_p)((core, library))().decode()}"
                    # A library also shows the calls of those that it links to.
                    address = ctypes.cast(library[setter], ctypes.c_void_p).value
                    found[address] = Blas(name, library[getter], library[setter])
    return list(found.values())


_libraries = cache(loaded)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the last thread to leave lifts it."""
    global _inside
    with _lock:
        if not _inside:
            _before[:] = [(each, each.get_threads()) for each in _libraries()]
            for each, _ in _before:
                each.set_threads(ctypes.c_int64(1))
        _inside += 1
    try:
        yield
    finally:
        with _lock:
            _inside -= 1
            for each, threads in () if _inside else _before:
                each.set_threads(ctypes.c_int64(threads))
