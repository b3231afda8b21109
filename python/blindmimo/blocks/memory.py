"""Says what a block needs, where its frames do not fit in memory."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError

REMEDY = "Use shorter frames or fewer antennas, or allow the program more memory."
# Where a container shows its limit, with control groups of version 2 and 1.
LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class FrameMemoryError(InputError, MemoryError):
    """The settings ask for more memory than there is."""


class Needs(NamedTuple):
    """The memory that one block needs, in bytes."""

    buffers: int
    frame: int
    block: str

    def error(self, cause: str) -> FrameMemoryError:
        frames = f" for frames of {_size(self.frame)}" if self.frame else ""
        return FrameMemoryError(
            f"{cause}: {self.block} needs {_size(self.buffers)} of buffers{frames}, which take "
            f"twice that of address space, and room for a few frames to work on. {REMEDY}"
        )

    def check(self) -> None:
        """Refuses more than the machine has. The system would grant it, and kill us on its use."""
        installed = _installed()
        if self.buffers > installed:
            raise self.error(f"This machine has only {_size(installed)} of memory")


def _installed() -> int:
    """The bytes of memory of the machine, or of the container that the program runs in."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in LIMIT_FILES:
        with suppress(OSError, ValueError):  # no such file, or "max"
            limits.append(int(Path(path).read_text()))
    return min(limits)


def _size(count: int) -> str:
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{count / 2**20:.3g} MiB"
