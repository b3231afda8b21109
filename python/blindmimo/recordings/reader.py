"""Opens a recording in any supported form."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, whole_number
from ..limits import MAX_ANTENNAS
from . import matrices, meta_sink, sigmf
from .datatypes import Datatype
from .folders import DiskFolder
from .metadata import load_json
from .recording import Recording
from .source import Interleaved, Source, checked_rate
from .storage import Blob, FileError, reading

PathLike = str | os.PathLike[str]

# The names that radios' own tools give to raw files.
RAW_SUFFIXES = {
    ".cf32": "cf32_le",
    ".fc32": "cf32_le",
    ".cfile": "cf32_le",
    ".cs16": "ci16_le",
    ".sc16": "ci16_le",
    ".cs8": "ci8",
    ".cu8": "cu8",
}


class ChannelCountError(FileError):
    """The recording's channels are not the array's antennas."""

    def __init__(
        self, name: str, channels: int, antennas: int, array: str = "", files: int = 1
    ) -> None:
        self.name, self.channels, self.antennas, self.files = name, channels, antennas, files
        side = math.isqrt(channels)
        fitting = f"{side}x{side}" if side * side == channels else f"1x{channels}"
        if array.startswith("--array 1x"):
            fitting = f"1x{channels}"
        remedy = f"Try {'--array' if array else 'an array of'} {fitting}."
        if channels == 1:
            remedy = "Give one file for each antenna, or state core:num_channels."
        elif files == channels:
            remedy = f"Give one file for each antenna: these are {files}."
        super().__init__(
            f"{name} holds {channels} channel{'s' * (channels != 1)}, but "
            f"{array or 'the array'} needs {antennas}. {remedy}"
        )

    def __reduce__(self) -> tuple[type, tuple[str, int, int, str, int]]:
        return type(self), (self.name, self.channels, self.antennas, "", self.files)


@dataclass(frozen=True)
class _Hints:
    """What the user knows and some files do not say."""

    datatype: Datatype | None
    channels: int | None
    variable: str | None


def _describes(meta: Path, data: Path) -> bool:
    """Whether SigMF metadata names this file as its core:dataset."""
    if not meta.is_file():
        return False
    with reading(str(meta)):
        fields = load_json(Blob.of_file(meta)).get("global")
    return isinstance(fields, dict) and fields.get("core:dataset") == data.name


def _main_file(path: Path, raw: bool) -> Path:
    """The file to open, for a recording named by its stem or by any of its files."""
    name = str(path)
    if name.endswith(sigmf.DATA):
        meta = Path(name.removesuffix(sigmf.DATA) + sigmf.META)
        if meta.exists() or not path.exists():
            return meta
        if not raw:
            raise FileError(
                f"{meta} does not exist. Put it beside {path.name}, or read that as raw samples "
                "with --format and --array."
            )
        return path
    if name.endswith(meta_sink.DETACHED) and path.exists():
        return Path(name.removesuffix(meta_sink.DETACHED))
    if path.is_file():
        if name.endswith((sigmf.META, sigmf.COLLECTION, *sigmf.ARCHIVES)):
            return path
        beside = (Path(name + sigmf.META), path.with_suffix(sigmf.META))
        if not raw and beside[0].is_file():  # a stem that happens to be a file's name too
            return beside[0]
        return next((meta for meta in beside if _describes(meta, path)), path)
    # The shell completes a pair's name as far as "capture.sigmf-".
    stems = [name, name.removesuffix(".sigmf-"), name.removesuffix("."), str(path / path.name)]
    suffixes = (sigmf.COLLECTION, sigmf.META, *sigmf.ARCHIVES, sigmf.DATA)
    candidates = (Path(stem + suffix) for stem in stems for suffix in suffixes)
    found = next((candidate for candidate in candidates if candidate.is_file()), None)
    return path if found is None else _main_file(found, raw)


def _open_raw(blob: Blob, hints: _Hints) -> Source:
    usual = RAW_SUFFIXES.get(blob.path.suffix.lower())
    datatype = hints.datatype or (Datatype.named(usual) if usual else None)
    if datatype is None:
        raise InputError(
            "It is no SigMF, File Meta Sink, .npy or .mat file. If it holds raw samples, give "
            "their datatype, such as --format cf32_le or --format ci16_le."
        )
    if hints.channels is None:
        raise InputError("A raw file does not say how many antennas it holds. Give --array.")
    samples = Interleaved(blob, datatype, hints.channels, [(0, blob.size)])
    return Source(blob.name, samples, leftover_bytes=samples.leftover_bytes)


def _open(path: Path, hints: _Hints) -> list[Source]:
    blob, name = Blob.of_file(path), path.name.lower()
    if name.endswith(sigmf.META):
        return [sigmf.open_pair(DiskFolder(path.parent), path.name)]
    if name.endswith(sigmf.COLLECTION):
        return sigmf.open_collection(DiskFolder(path.parent), path.name)
    if name.endswith(sigmf.ARCHIVES):
        return sigmf.open_archive(blob)
    if name.endswith(matrices.SUFFIXES):
        return [matrices.open_matrix(blob, hints.channels, hints.variable)]
    headers = Path(f"{path}{meta_sink.DETACHED}")
    if headers.exists():
        detached = Blob.of_file(headers)
        if meta_sink.starts_with_header(detached) or hints.datatype is None:
            return [meta_sink.open_meta_sink(blob, detached, hints.datatype)]
    if meta_sink.starts_with_header(blob):
        return [meta_sink.open_meta_sink(blob, None, hints.datatype)]
    return [_open_raw(blob, hints)]


def _main_files(paths: list[Path], raw: bool) -> list[Path]:
    """One file a recording. A pattern such as capture.* names each one more than once."""
    files: dict[Path, set[Path]] = {}
    for path in paths:
        with reading(str(path)):
            names = files.setdefault(_main_file(path, raw), set())
        if path in names:
            raise FileError(f"{path} is given twice. Give each antenna's file once.")
        names.add(path)
    return list(files)


def _without_members(opened: dict[Path, list[Source]]) -> dict[Path, list[Source]]:
    """Leaves out recordings whose collection is given too, as by a pattern such as capture*."""
    members = {
        source.samples.blob.path.resolve()
        for file, sources in opened.items()
        if file.name.endswith(sigmf.COLLECTION)
        for source in sources
    }
    return {
        file: sources
        for file, sources in opened.items()
        if not file.name.endswith(sigmf.META)
        or sources[0].samples.blob.path.resolve() not in members
    }


def _name_of(files: list[Path]) -> str:
    return str(files[0]) if len(files) == 1 else f"{files[0]} … {files[-1]}"


def _order_warnings(files: list[Path]) -> list[str]:
    names = [str(file) for file in files]
    natural = sorted(names, key=sigmf.natural_key)
    if names == natural or names != sorted(names):
        return []
    given, expected = next(pair for pair in zip(names, natural, strict=True) if pair[0] != pair[1])
    return [
        f"The files look to be in alphabetical order: {given} comes before {expected}. They are "
        "taken as the antennas in the order given; list them by number if that is not meant."
    ]


def _datatype_warnings(sources: list[Source], given: Datatype | None) -> list[str]:
    for source in sources:
        own = source.samples.datatype if isinstance(source.samples, Interleaved) else None
        if given and own and own != given:
            return [f"{source.name} says that it holds {own.name}, so {given.name} is ignored."]
    return []


def open_recording(
    paths: PathLike | Sequence[PathLike],
    *,
    datatype: str | None = None,
    antennas: int | None = None,
    sample_rate: float | None = None,
    variable: str | None = None,
    ignore_times: bool = False,
) -> Recording:
    """Opens SigMF, raw, File Meta Sink, .npy, .npz or .mat files. Reads no samples yet.

    Several files are the antennas in the order given.

    datatype: the SigMF name of a raw file's samples, such as "ci16_le".
    antennas: how many a single raw file interleaves. For other files it is checked.
    sample_rate: in hertz, in place of the files' own.
    variable: the array to read from a .npz or .mat file.
    ignore_times: use no time stamps. Gaps and starts then follow from core:global_index alone.
    """
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given or not all(given):
        raise InputError("No recording is named. Give the path of a file.")
    whole_number("The number of files", len(given), 1, 2 * MAX_ANTENNAS)
    if antennas is not None:
        antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
    if sample_rate is not None:
        sample_rate = checked_rate("sample_rate", sample_rate)
    files = _main_files([Path(os.path.expanduser(path)) for path in given], bool(datatype))
    with reading(_name_of(files)):
        known = Datatype.named(datatype) if datatype else None
    hints = _Hints(known, antennas if len(files) == 1 else 1, variable)
    opened = {}
    for file in files:
        with reading(str(file)):
            opened[file] = _open(file, hints)
    opened = _without_members(opened)
    files, sources = list(opened), [source for own in opened.values() for source in own]
    name = _name_of(files)
    if ignore_times:
        for source in sources:
            source.marks = [mark._replace(time=None) for mark in source.marks]
    with reading(name):
        recording = Recording(name, sources, sample_rate)
    if antennas not in (None, recording.antennas):
        raise ChannelCountError(name, recording.antennas, antennas or 0, files=len(files))
    recording.warnings += _order_warnings(files) + _datatype_warnings(sources, known)
    return recording
