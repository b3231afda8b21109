"""Output files: never overwritten unasked, never left half written, and named in their errors."""

import errno
import json
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_STANDARD_OUTPUT = ("-", "/dev/stdout", "/dev/fd/1")


def output_name(name: str | os.PathLike[str]) -> str:
    """The name of a file or a folder to write, with ~ expanded, as shells do not in --out=~/a."""
    if os.fspath(name) in _STANDARD_OUTPUT:
        raise InputError(
            f"{name} stands for standard output, but this output needs a name on disk. Give one."
        )
    return os.path.expanduser(name)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Puts the file's name, and for a full disk the remedy, into an OSError."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or str(error)
        if error.errno in _NO_ROOM and "disk is full" not in cause:
            cause += ": the disk is full. Make room, or write somewhere else"
        raise OSError(error.errno, cause, error.filename or str(path)) from None


def _identity(path: str | Path) -> object:
    """The same for all names of one file, hard links included."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def claim(
    paths: Iterable[Path],
    force: bool,
    inputs: Iterable[str | Path] = (),
    remedy: str = "Use --force to overwrite it.",
) -> None:
    """Checks that these files may be written, before any of them is, and makes their folders."""
    read = {_identity(path) for path in inputs}
    paths = list(paths)
    for path in paths:
        if _identity(path) in read:
            raise InputError(f"{path} is both an input and an output. Write somewhere else.")
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder, so it cannot be written. Write somewhere else.")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path} exists already. {remedy}")
    for folder in {path.parent for path in paths}:
        try:
            with writing(folder):
                folder.mkdir(parents=True, exist_ok=True)
                if not os.access(folder, os.W_OK):
                    raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        except OSError as error:
            if error.errno in _NO_ROOM:
                raise
            cause = "it is a file" if error.errno == errno.EEXIST else error.strerror
            raise InputError(
                f"{folder} cannot be used as a folder for the output: {cause}. "
                "Write somewhere else."
            ) from None


def make_way(path: Path) -> None:
    """Removes a file that is to be written anew. Emptying it would cut off whoever reads it."""
    if path.is_file():
        with suppress(PermissionError):  # the file may be writable where its folder is not
            path.resolve().unlink()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` in one step, so a failure leaves what was there."""
    draft = path.with_name(f".blindmimo-{os.getpid()}-{threading.get_native_id()}.part")
    try:
        with writing(path):
            with draft.open("wb") as file:
                yield file
            draft.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def replace_file(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{value!r} cannot be written as JSON.")


def write_json(path: Path, document: dict[str, Any]) -> None:
    text = json.dumps(document, indent=2, allow_nan=False, default=_plain)
    replace_file(path, f"{text}\n".encode())
