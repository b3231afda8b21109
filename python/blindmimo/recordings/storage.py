"""Where bytes lie: in a file, in part of one, or unpacked from one into a temporary file."""

import errno
import hashlib
import lzma
import mmap
import os
import shutil
import stat
import struct
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from ..errors import InputError

# What is mapped or copied at once. It bounds memory, and is large enough to hide the system calls.
WINDOW_BYTES = 2**23

# What the standard library's decompressors and unpackers raise on damaged input.
_DAMAGE = (
    EOFError,
    NotImplementedError,
    OverflowError,
    RuntimeError,
    ValueError,
    lzma.LZMAError,
    struct.error,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)


class FileError(InputError):
    """A file that cannot be used. The message opens with its name."""


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turns whatever a bad file causes inside into one error that names the file."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{name}: {error}") from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # not the input's fault
            raise
        raise FileError(f"{name} cannot be read: {error.strerror or error}.") from None
    except _DAMAGE as error:
        raise FileError(
            f"{name} is damaged or cut short ({str(error):.120}). Copy or record it again."
        ) from None


class _Scratch:
    """A temporary file that lasts as long as this object. A pickled copy does not own it."""

    def __init__(self) -> None:
        handle, name = tempfile.mkstemp(prefix="blindmimo-")
        os.close(handle)
        self.path = Path(name)
        weakref.finalize(self, self.path.unlink, missing_ok=True)


@dataclass(frozen=True)
class Blob:
    """`size` bytes of a file, from `offset`. It keeps nothing open, and can be pickled."""

    name: str  # for messages
    path: Path
    size: int
    offset: int = 0
    scratch: _Scratch | None = None

    @classmethod
    def of_file(cls, path: Path) -> "Blob":
        """The whole of a regular file that is not empty."""
        with reading(str(path)):
            try:  # from Python 3.14, `exists` is False whatever the error
                status = path.stat()
            except (FileNotFoundError, NotADirectoryError):
                raise FileError(f"{path} does not exist. Check the name and the folder.") from None
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise FileError(f"{path} is {kind}. Name a file.")
        if status.st_size == 0:
            raise FileError(f"{path} is empty. Copy or record it again.")
        return cls(str(path), path.absolute(), status.st_size)

    @classmethod
    def unpacked(cls, name: str, pieces: Iterable[bytes], size: int | None = None) -> "Blob":
        """A decompressed stream, or its first `size` bytes, in a file that we name ourselves."""
        scratch = _Scratch()
        folder = scratch.path.parent
        if size and size > shutil.disk_usage(folder).free:
            raise FileError(
                f"{name} unpacks to {size} bytes, more than {folder} has room for. "
                "Set TMPDIR to a larger disk."
            )
        done = 0
        try:
            with scratch.path.open("wb") as file:
                for piece in pieces:
                    done += file.write(piece if size is None else piece[: size - done])
                    if done == size:
                        break
        except OSError as error:
            error.filename = error.filename or str(scratch.path)
            raise
        return cls(name, scratch.path, done, scratch=scratch)

    def part(self, start: int, size: int) -> "Blob":
        """Some of these bytes, all of which must be there."""
        if not 0 <= start <= start + size <= self.size:
            raise FileError(
                f"{self.name} is cut short: it has {self.size} bytes, but describes "
                f"{start + size}. Copy or record it again."
            )
        return replace(self, offset=self.offset + start, size=size)

    def read(self, start: int, size: int) -> bytes:
        """Up to `size` bytes from `start`."""
        size = min(size, self.size - start)
        if size <= 0:
            return b""
        with reading(self.name), self.path.open("rb", buffering=0) as file:
            return os.pread(file.fileno(), size, self.offset + start)

    def map(self, start: int, size: int) -> np.ndarray:
        """Bytes mapped into memory. They leave it when the array and its views are dropped."""
        slack = (self.offset + start) % mmap.ALLOCATIONGRANULARITY
        with reading(self.name), self.path.open("rb", buffering=0) as file:
            window = mmap.mmap(
                file.fileno(),
                slack + size,
                access=mmap.ACCESS_READ,
                offset=self.offset + start - slack,
            )
        return np.frombuffer(window, np.uint8)[slack:]

    def pieces(self, size: int = WINDOW_BYTES) -> Iterator[bytes]:
        for start in range(0, self.size, size):
            yield self.read(start, size)

    def sha512(self, progress: Callable[[int], object] = int) -> str:
        digest = hashlib.sha512()
        for piece in self.pieces():
            digest.update(piece)
            progress(len(piece))
        return digest.hexdigest()


def pieces_of(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: stream.read(WINDOW_BYTES), b"")
