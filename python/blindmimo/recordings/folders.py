"""The place where metadata looks for the files it names: a folder on disk, or an archive."""

import posixpath
import tarfile
import unicodedata
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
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


class Folder(ABC):
    @abstractmethod
    def file(self, name: str) -> Blob:
        """A file whose name the user gave, or that follows from such a name."""

    def named(self, name: str) -> Blob:
        """A file whose name came out of another file, and so is not trusted."""
        return self.file(_contained(name))


class DiskFolder(Folder):
    def __init__(self, path: Path) -> None:
        self._path = path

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

    def __init__(self, blob: Blob) -> None:
        self.name = blob.name
        self.members: dict[str, Blob] = {}
        with reading(blob.name):
            is_zip = blob.read(0, 2) == b"PK" and zipfile.is_zipfile(blob.path)
            for name, member in _zip_members(blob) if is_zip else _tar_members(blob):
                if not posixpath.basename(name).startswith("._"):  # macOS adds these
                    self.members[unicodedata.normalize("NFC", name)] = member
        self._by_base_name: dict[str, list[str]] = {}
        for name in self.members:
            self._by_base_name.setdefault(posixpath.basename(name), []).append(name)

    def file(self, name: str) -> Blob:
        name = unicodedata.normalize("NFC", name)
        # A collection gives base names, while each recording may have a folder of its own.
        base = posixpath.basename(name)
        found = [name] if name in self.members else self._by_base_name.get(base, [])
        if len(found) != 1:
            raise FileError(f"{self.name} holds {len(found)} files named {base!r}, but needs one.")
        member = self.members[found[0]]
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
