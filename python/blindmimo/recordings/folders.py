"""The place where metadata looks for the files it names: a folder on disk, or an archive."""

import os
import posixpath
import tarfile
import unicodedata
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path, PureWindowsPath

from ..errors import InputError
from ..limits import MAX_ANTENNAS
from .storage import Blob, FileError, pieces_of, reading

MAX_MEMBERS = 4 * MAX_ANTENNAS  # a folder, metadata and data for each antenna, and some to spare
MAX_NAME_LEN = 1024  # longer than any file system's names


def _contained(name: str) -> str:
    """`name`, normalised, if it cannot lead out of its folder on any system."""
    path = PureWindowsPath(name)
    if name.startswith(("/", "\\")) or ":\\" in name or ".." in path.parts:
        raise InputError(
            f"The name {name!r:.200} points outside its folder, which is not allowed. "
            "Put the file beside the metadata, and give its name alone."
        )
    if "\0" in name or len(name) > MAX_NAME_LEN:
        raise InputError(f"{name!r:.60} cannot be the name of a file.")
    return posixpath.normpath(name)


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _is_litter(name: str) -> bool:
    return posixpath.basename(name).startswith("._")  # macOS adds these


class Folder(ABC):
    name: str  # for messages
    kind: str

    @property
    @abstractmethod
    def names(self) -> Collection[str]:
        """Its files, those in folders within it too."""

    @abstractmethod
    def holds(self, name: str) -> bool: ...

    @abstractmethod
    def file(self, name: str) -> Blob:
        """A file whose name the user gave, or that follows from such a name."""

    def named(self, name: str) -> Blob:
        """A file whose name came out of another file, and so is not trusted."""
        return self.file(_contained(name))

    def find(self, name: str) -> list[str]:
        """The file of that name, or in a folder named after it; or else all of its base name."""
        name = _contained(name)
        base = posixpath.basename(name)
        for usual in (name, posixpath.join(posixpath.splitext(name)[0], base)):
            if self.holds(usual):
                return [usual]
        return self._by_base_name.get(_composed(base), [])

    @cached_property
    def _by_base_name(self) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for name in sorted(self.names):
            index.setdefault(_composed(posixpath.basename(name)), []).append(name)
        return index


class DiskFolder(Folder):
    kind = "a folder"

    def __init__(self, path: Path) -> None:
        self.name, self._path = str(path), path

    @cached_property
    def names(self) -> list[str]:
        """Links to folders are not followed, and no more is listed than an archive may hold."""
        paths = (Path(top, name) for top, _, names in os.walk(self._path) for name in names)
        names = (path.relative_to(self._path).as_posix() for path in islice(paths, MAX_MEMBERS))
        return [name for name in names if not _is_litter(name)]

    def holds(self, name: str) -> bool:
        return self._find(name).exists()

    def _find(self, name: str) -> Path:
        """Copying between systems can change how a name's accents are encoded."""
        spellings = [name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))]
        paths = [self._path / spelling for spelling in spellings]
        return next((path for path in paths if path.exists()), paths[0])

    def file(self, name: str) -> Blob:
        return Blob.of_file(self._find(name))

    def named(self, name: str) -> Blob:
        path = self._find(_contained(name))
        if not path.resolve().is_relative_to(self._path.resolve()):
            raise InputError(
                f"{name!r} is a link that points outside its folder, which is not allowed. "
                "Put the file itself beside the metadata."
            )
        if not path.exists():
            raise InputError(f"It names {name!r}, which does not exist. Put that file beside it.")
        return Blob.of_file(path)


class Archive(Folder):
    """The files in a tar or zip archive. No member's name is ever used as a path on disk."""

    kind = "an archive"

    def __init__(self, blob: Blob) -> None:
        self.name = blob.name
        with reading(blob.name):
            is_zip = blob.read(0, 2) == b"PK" and zipfile.is_zipfile(blob.path)
            members = _zip_members(blob) if is_zip else _tar_members(blob)
            self._members = {_composed(name): one for name, one in members if not _is_litter(name)}

    @property
    def names(self) -> Collection[str]:
        return self._members

    def holds(self, name: str) -> bool:
        return _composed(name) in self._members

    def file(self, name: str) -> Blob:
        found = self.find(name)
        if len(found) != 1:
            base = posixpath.basename(name)
            raise FileError(f"{self.name} holds {len(found)} files named {base!r}, but needs one.")
        member = self._members[_composed(found[0])]
        if member.size == 0:
            raise FileError(f"{member.name} is empty. Copy or record it again.")
        return member


def _check_count(count: int) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"It has more than {MAX_MEMBERS} members, which is the limit.")


def _tar_members(blob: Blob) -> Iterator[tuple[str, Blob]]:
    """Members are read where they lie, unless they are compressed."""
    with blob.path.open("rb") as file:
        try:
            archive = tarfile.open(fileobj=file)  # noqa: SIM115
        except tarfile.ReadError:
            raise InputError("It is no tar or zip archive, or is damaged. Copy it again.") from None
        for count, member in enumerate(archive, start=1):
            _check_count(count)
            name = _contained(member.name)
            label = f"{name} in {blob.name}"
            if member.issym() or member.islnk():
                raise InputError(
                    f"The member {name!r} is a link, which could point outside the archive. "
                    "Pack the file itself."
                )
            if member.size < 0:
                raise tarfile.ReadError("negative size")
            if not member.isfile():
                continue
            if archive.fileobj is file and not member.issparse():
                yield name, replace(blob.part(member.offset_data, member.size), name=label)
            elif stream := archive.extractfile(member):
                yield name, Blob.unpacked(label, pieces_of(stream), member.size)


def _zip_members(blob: Blob) -> Iterator[tuple[str, Blob]]:
    with zipfile.ZipFile(blob.path) as archive:
        _check_count(len(archive.infolist()))
        for member in archive.infolist():
            name = _contained(member.filename)
            if not member.filename.endswith("/"):
                yield name, unzipped(archive, member, f"{name} in {blob.name}")


def unzipped(archive: zipfile.ZipFile, member: zipfile.ZipInfo, label: str) -> Blob:
    with archive.open(member) as stream:
        return Blob.unpacked(label, pieces_of(stream), member.file_size)
